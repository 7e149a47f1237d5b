"""Two purchase lists for the same stock, side by side."""

import heapq
from collections.abc import Iterable, Mapping

import sqlalchemy as sa

from invevolve.cohort.history import SalesHistory
from invevolve.shop.state import StockLine
from invevolve_services.scheduler.snapshot import Snapshot
from invevolve_services.store.schema import orders
from invevolve_services.v1 import console_pb2 as pb
from invevolve_services.v1.scheduler_pb2 import GetOrdersResponse, Order, OrderRecord
from invevolve_services.wire.codec import decode

_CHANGES_LISTED = 100


def recorded_stock(
    connection: sa.Connection, snapshot: Snapshot
) -> tuple[str, dict[str, StockLine]]:
    """The latest date that has orders, and each SKU's last stock line of that date."""
    so_far = (orders.c.cohort == snapshot.cohort.name) & (orders.c.date <= snapshot.cohort.today)
    latest = connection.scalar(sa.select(sa.func.max(orders.c.date)).where(so_far)) or ""
    query = sa.select(orders.c.body).where(so_far, orders.c.date == latest)
    bodies = connection.scalars(query.order_by(orders.c.record))
    lines = (OrderRecord.FromString(body).stock for body in bodies)
    return latest, {line.sku: decode(line, StockLine, "stored") for line in lines}


def compare(
    live: GetOrdersResponse,
    candidate: GetOrdersResponse,
    stock: Mapping[str, StockLine],
    history: SalesHistory,
) -> pb.CompareOrdersResponse:
    position = {sku: line.on_hand + line.on_order for sku, line in stock.items()}
    costs = {sku: cost for sku in stock if (cost := history.item(sku).unit_cost) is not None}
    changes = [
        pb.OrderChange(stock=position[old.sku], live=old, candidate=new)
        for old, new in zip(live.orders, candidate.orders, strict=True)
        if (old.quantity, bool(old.error)) != (new.quantity, bool(new.error))
    ]
    return pb.CompareOrdersResponse(
        date=live.date,
        skus=len(stock),
        changed_skus=len(changes),
        valued_skus=len(costs),
        live=_totals(live.orders, position, costs),
        candidate=_totals(candidate.orders, position, costs),
        changes=heapq.nlargest(
            _CHANGES_LISTED, changes, lambda line: abs(line.candidate.quantity - line.live.quantity)
        ),
    )


def _totals(
    lines: Iterable[Order], position: Mapping[str, float], costs: Mapping[str, float]
) -> pb.OrderTotals:
    totals = pb.OrderTotals()
    for order in lines:
        cost, stock = costs.get(order.sku, 0), position[order.sku] + order.quantity
        totals.lines += order.quantity > 0
        totals.units += order.quantity
        totals.value += cost * order.quantity
        totals.stock_units += stock
        totals.stock_value += cost * stock
        totals.unanswered += bool(order.error)
        totals.fallbacks += order.fallback
        totals.large += "large" in order.flags
    return totals
