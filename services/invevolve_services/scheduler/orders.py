"""Today's orders. Only the project's own reference policies ever run in this process."""

import logging
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from invevolve.cohort import Cohort
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import MAX_LEAD_TIME, MAX_QUANTITY
from invevolve.epoch.reference import NAMED_REFERENCES
from invevolve.epoch.result import EpochResult
from invevolve.errors import InputError
from invevolve.orders.today import OrderLine, orders_today
from invevolve.replay.runner import LocalRunner
from invevolve.seams import PolicyRunner, Replay, Trial
from invevolve.tables import StockLine
from invevolve_services import metrics
from invevolve_services.errors import RefusedError, ServiceError
from invevolve_services.limits import MAX_MESSAGE_BYTES, MAX_ORDER_LINES
from invevolve_services.scheduler.snapshots import Snapshot
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import require

SOURCES = ("policy", "reference", "fallback", "none")
# Judged by their text: a label that says "baseline" or "builtin" came over the wire.
_OWN = frozenset(NAMED_REFERENCES.values())
_UNAVAILABLE = "the sandbox is unavailable"
_RESTING_SECONDS = 2.0
_log = logging.getLogger(__name__)


class GuardedRunner:
    """Reports a sandbox that is down as the policy's failure, which makes the reference order."""

    def __init__(self, sandbox: PolicyRunner) -> None:
        self._sandbox, self._resting_until = sandbox, 0.0

    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        foreign = iter(self._in_sandbox(cohort, [t for t in trials if t.source not in _OWN]))
        own = iter(LocalRunner().run(cohort, [t for t in trials if t.source in _OWN]))
        return [next(own if trial.source in _OWN else foreign) for trial in trials]

    def _in_sandbox(self, cohort: Cohort, trials: list[Trial]) -> list[Replay]:
        if trials and time.monotonic() >= self._resting_until:
            try:
                return self._sandbox.run(cohort, trials)
            except (ServiceError, InputError) as error:
                # One caller waits out a silent sandbox; those behind it are answered at once.
                self._resting_until = time.monotonic() + _RESTING_SECONDS
                _log.warning("%s: %s", _UNAVAILABLE, error)
        return [Replay.failed(trial, _UNAVAILABLE) for trial in trials]


def answer(
    snapshot: Snapshot, request: pb.GetOrdersRequest, runner: PolicyRunner
) -> pb.GetOrdersResponse:
    stock, today = _stock(request), snapshot.cohort.today
    if request.date and request.date != today:
        raise RefusedError(
            f"date: the stored sales give orders for {today}, not {request.date!r:.40}; "
            "submit the days that are missing"
        )
    if snapshot.result is None:
        raise RefusedError(f"cohort: no epoch of {snapshot.cohort.name!r} has succeeded yet")

    def lines(result: EpochResult) -> dict[str, OrderLine]:
        found: dict[str, OrderLine] = {}
        step = _skus_per_call(snapshot.history)
        for start in range(0, len(result.skus), step):
            some = replace(result, skus=result.skus[start : start + step])
            sales = snapshot.history.select([snapshot.rows[sku.sku] for sku in some.skus])
            found |= {line.sku: line for line in orders_today(some, sales, stock, runner)}
        return found

    used = lines(snapshot.in_use(list(stock)))
    shadows = lines(snapshot.chosen(list(stock))) if snapshot.in_shadow else {}
    orders = [_order(snapshot, sku, used.get(sku), shadows.get(sku)) for sku in stock]
    for source, count in Counter(map(_source, orders)).items():
        metrics.ORDERS.labels(source).inc(count)
    return pb.GetOrdersResponse(date=today, epoch_id=snapshot.epoch_id, orders=orders)


def _skus_per_call(history: SalesHistory) -> int:
    """As many as fill half a message to the sandbox."""
    days = history.days + sum(values.shape[1] for values in history.features.values())
    return max(MAX_MESSAGE_BYTES // 2 // (8 * (days + 2 * MAX_LEAD_TIME)), 1)


def _stock(request: pb.GetOrdersRequest) -> dict[str, StockLine]:
    count = len(request.stock)
    require(0 < count <= MAX_ORDER_LINES, "stock", f"must have 1 to {MAX_ORDER_LINES:,} lines")
    stock: dict[str, StockLine] = {}
    quantity = f"must be from 0 to {MAX_QUANTITY:g}"
    for at, line in enumerate(request.stock):
        pipeline = tuple(line.pipeline)
        require(line.sku not in stock, f"stock[{at}].sku", "is listed twice")
        require(0 <= line.on_hand <= MAX_QUANTITY, f"stock[{at}].on_hand", quantity)
        require(len(pipeline) <= MAX_LEAD_TIME, f"stock[{at}].pipeline", "is over a year long")
        require(all(0 <= q <= MAX_QUANTITY for q in pipeline), f"stock[{at}].pipeline", quantity)
        stock[line.sku] = StockLine(line.on_hand, pipeline)
    return stock


def _order(
    snapshot: Snapshot, sku: str, line: OrderLine | None, shadow: OrderLine | None
) -> pb.Order:
    if line is None:
        why = "no policy: it is newer than the epoch" if sku in snapshot.rows else "no such SKU"
        return pb.Order(sku=sku, status="skipped", error=why)
    if line.order is None:
        return pb.Order(sku=sku, status=line.status, error=line.reason)
    order = pb.Order(sku=sku, quantity=line.order, status=line.status, note=line.reason)
    order.fallback = line.status == "fallback"
    reference = snapshot.decided[sku].reference
    if line.reason.endswith(_UNAVAILABLE) and reference and reference.source not in _OWN:
        order.note = f"a newsvendor rule ordered: {_UNAVAILABLE}, and the reference needs it too"
    if shadow and shadow.order is not None and shadow.status != "fallback":
        order.shadow_quantity = shadow.order
    return order


def _source(order: pb.Order) -> str:
    if order.error:
        return "none"
    return order.status if order.status in SOURCES else "policy"
