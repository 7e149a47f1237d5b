"""Stock and a purchase list as messages, and those as the records that `order` gives."""

from collections.abc import Mapping
from typing import Any

from invevolve.errors import InputError
from invevolve.orders.line import OrderLine, Working
from invevolve.orders.purchase_list import purchase_orders
from invevolve.shop.state import StockLine
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.codec import encode

_OPTIONAL = ("packs", "value", "arrives_on", "days_of_cover", "freight")


def stock_messages(stock: Mapping[str, StockLine]) -> list[pb.StockLine]:
    messages = []
    for sku, line in stock.items():
        try:
            messages.append(encode(line, pb.StockLine(sku=sku)))
        except (TypeError, ValueError) as error:
            raise InputError(f"stock[{sku!r}]: {error}") from None
    return messages


def order_message(line: OrderLine) -> pb.Order:
    return pb.Order(
        sku=line.sku,
        status=line.status,
        epoch_id=line.epoch,
        flags=line.flags,
        supplier=line.supplier,
        quantity=line.order,
        error=line.reason if line.order is None else "",
        note="" if line.order is None else line.reason,
        fallback=line.status == "fallback",
        packs=line.packs,
        value=line.value,
        arrives_on=str(line.arrives_on) if line.arrives_on else None,
        days_of_cover=line.days_of_cover,
        forecast=line.forecast,
        working=pb.Working(**line.working._asdict()) if line.working else None,
        freight=line.freight,
        purchase_order=line.purchase_order,
    )


def purchase_lines(response: pb.GetOrdersResponse) -> list[dict[str, Any]]:
    return [{"date": response.date, **_line(order)} for order in response.orders]


def add_purchase_orders(response: pb.GetOrdersResponse) -> None:
    """Those of its lines, in place of any that it had."""
    del response.purchase_orders[:]
    for order in purchase_orders([_line(line) for line in response.orders if line.supplier]):
        response.purchase_orders.add(**order)


def _line(order: Any) -> dict[str, Any]:
    return {
        "sku": order.sku,
        "order": None if order.error else int(order.quantity),
        "status": order.status,
        "reason": order.error or order.note,
        "flags": list(order.flags),
        "supplier": order.supplier,
        "forecast": list(order.forecast) or None,
        "purchase_order": order.purchase_order,
        **{
            n: getattr(order.working, n) if order.HasField("working") else None
            for n in Working._fields
        },
        **{name: getattr(order, name) if order.HasField(name) else None for name in _OPTIONAL},
    }
