"""The lines of a purchase list as `Order` messages, and those as the records that `order` gives."""

from typing import Any

from invevolve.orders.line import OrderLine, Working
from invevolve_services.v1 import scheduler_pb2 as pb

_OPTIONAL = ("packs", "value", "arrives_on", "days_of_cover", "freight")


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
