"""A request for orders, checked and put to the desk."""

import hashlib
from collections.abc import Mapping
from datetime import date
from typing import Any

from invevolve.cohort.history import SalesHistory
from invevolve.options import MAX_LEAD_TIME, MAX_QUANTITY
from invevolve.orders import dating
from invevolve.orders.desk import Source
from invevolve.orders.line import OrderLine
from invevolve.shop.state import StockLine
from invevolve_services.errors import RefusedError
from invevolve_services.limits import MAX_ORDER_LINES, MAX_REASON
from invevolve_services.scheduler.snapshot import Policies, Snapshot
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import require
from invevolve_services.wire.codec import decode
from invevolve_services.wire.orders import add_purchase_orders, order_message

_MOST_ENTRIES = {"pipeline": MAX_LEAD_TIME, "deliveries": 1_000, "lots": 1_000}
_MOST_NOTES = 20


def read_stock(
    request: Any, joint: Mapping[str, str], most: int = MAX_ORDER_LINES
) -> dict[str, StockLine]:
    """A `joint` supplier's lines cannot be split, so they may be over the limit on their own."""
    count = len(request.stock) + len(getattr(request, "uncounted", ()))
    if most < count == len(request.stock):
        first, *others = {joint.get(line.sku) for line in request.stock}
        count = 1 if first and not others else count
    require(0 < count <= most, "stock", f"must have 1 to {most:,} lines")
    stock: dict[str, StockLine] = {}
    for at, message in enumerate(request.stock):
        place = f"stock[{at}]"
        require(message.sku not in stock, f"{place}.sku", "is listed twice")
        for field, entries in _MOST_ENTRIES.items():
            fits = len(getattr(message, field)) <= entries
            require(fits, f"{place}.{field}", f"has over {entries:,} entries")
        texts = (*message.notes, message.problem)
        short = len(message.notes) <= _MOST_NOTES and max(map(len, texts)) <= MAX_REASON
        require(short, f"{place}.notes", f"must be {_MOST_NOTES} or fewer short texts")
        line = stock[message.sku] = decode(message, StockLine, place)
        for field, quantities in (
            ("on_hand", [line.on_hand]),
            ("pipeline", line.pipeline),
            ("deliveries", [delivery.quantity for delivery in line.deliveries]),
            ("owed", [line.owed]),
            ("lots", [lot.quantity for lot in line.lots]),
        ):
            fits = all(0 <= quantity <= MAX_QUANTITY for quantity in quantities)
            require(fits, f"{place}.{field}", f"must be from 0 to {MAX_QUANTITY:g}")
        dated = sum(lot.quantity for lot in line.lots)
        require(dated <= line.on_hand + 1e-6, f"{place}.lots", "add up to more than on_hand")
    return stock


def answer(
    snapshot: Snapshot, stock: Mapping[str, StockLine], request: pb.GetOrdersRequest
) -> tuple[pb.GetOrdersResponse, list[OrderLine]]:
    """The lines of the stock come first, in its order."""
    today, leading = ready(snapshot, request.date)
    desk, skus = snapshot.desks.on(today), list(dict.fromkeys([*stock, *request.uncounted]))
    found = desk.purchase_list(stock, skus, snapshot.source, snapshot.overrides)
    orders = {line.sku: order_message(line) for line in found.lines}
    if on_trial := [sku for sku in stock if snapshot.is_on_trial(sku)]:
        for line in desk.purchase_list(stock, on_trial, lambda _: Source(leading.epoch_id)).lines:
            if line.order is not None and line.status != "fallback":
                orders[line.sku].shadow_quantity = line.order
    listed = found.date, [(line.sku, line.order, line.status, line.value) for line in found.lines]
    response = pb.GetOrdersResponse(
        date=str(found.date),
        epoch_id=leading.epoch_id,
        orders=orders.values(),
        warnings=map(_with_our_remedy, found.warnings),
        list_ids=[hashlib.sha256(repr(listed).encode()).hexdigest()[:16]],
    )
    add_purchase_orders(response)
    return response, found.lines


def ready(snapshot: Snapshot, asked_for: str) -> tuple[date | None, Policies]:
    """Today if it is given, and the leading epoch, unless the cohort cannot order on that day."""
    snapshot.cohort.require_active()
    today = _today(snapshot.history, asked_for)
    if (leading := snapshot.leading) is None:
        raise RefusedError(f"cohort: no epoch of {snapshot.cohort.name!r} has succeeded yet")
    return today, leading


def order_date(history: SalesHistory) -> date:
    """Today, unless it is given."""
    return dating.today_of(history, None) or dating.next_date(history)


def _with_our_remedy(warning: str) -> str:
    """A date cannot leave stored sales out, as it does those of a file."""
    finding, asks, _ = warning.partition(dating.IF_NOT_OVER)
    return finding + (asks and f"{asks}retract its sales, and send them once it is")


def _today(history: SalesHistory, asked_for: str) -> date | None:
    """Any date in the period after the sales, or later if the shop was closed until then."""
    if not asked_for:
        return None
    try:
        today = date.fromisoformat(asked_for)
    except ValueError:
        today = date.min
    gap = history.period_of(today) - history.periods
    if not 0 <= gap < history.calendar.cycle or dating.unseen_periods(history, today).any():
        raise RefusedError(
            f"date: the stored sales give orders for {dating.next_date(history)}, not "
            f"{asked_for!r:.40}; add any sales that are missing"
        )
    return today
