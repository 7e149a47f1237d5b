"""Today's orders, by the same code as on a laptop, from whichever epoch each SKU is on."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date

from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import MAX_LEAD_TIME, MAX_QUANTITY
from invevolve.errors import InputError
from invevolve.orders import dating
from invevolve.orders.current_terms import CurrentTerms
from invevolve.orders.purchase_list import count_warnings
from invevolve.orders.today import OrderLine, orders_today
from invevolve.replay.simulation.dynamics import placeable
from invevolve.seams import PolicyRunner
from invevolve.tables import StockLine
from invevolve_services.errors import RefusedError
from invevolve_services.limits import MAX_MESSAGE_BYTES, MAX_ORDER_LINES, MAX_REASON
from invevolve_services.scheduler.guarded_runner import OWN, UNAVAILABLE
from invevolve_services.scheduler.snapshots import Policies, Snapshot, Source, override_text
from invevolve_services.store import cohorts
from invevolve_services.store.settings import CohortSettings
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import require
from invevolve_services.wire.codec import decode

_MOST_DELIVERIES = 1_000
_MOST_NOTES = 20


def read_stock(request: pb.GetOrdersRequest) -> dict[str, StockLine]:
    count = len(request.stock)
    require(0 < count <= MAX_ORDER_LINES, "stock", f"must have 1 to {MAX_ORDER_LINES:,} lines")
    stock: dict[str, StockLine] = {}
    for at, message in enumerate(request.stock):
        place = f"stock[{at}]"
        require(message.sku not in stock, f"{place}.sku", "is listed twice")
        for field, most in (("pipeline", MAX_LEAD_TIME), ("deliveries", _MOST_DELIVERIES)):
            fits = len(getattr(message, field)) <= most
            require(fits, f"{place}.{field}", f"has over {most:,} entries")
        texts = (*message.notes, message.problem)
        short = len(message.notes) <= _MOST_NOTES and max(map(len, texts)) <= MAX_REASON
        require(short, f"{place}.notes", f"must be {_MOST_NOTES} or fewer short texts")
        line = stock[message.sku] = decode(message, StockLine, place)
        for field, quantities in (
            ("on_hand", [line.on_hand]),
            ("pipeline", line.pipeline),
            ("deliveries", [delivery.quantity for delivery in line.deliveries]),
        ):
            fits = all(0 <= quantity <= MAX_QUANTITY for quantity in quantities)
            require(fits, f"{place}.{field}", f"must be from 0 to {MAX_QUANTITY:g}")
    return stock


def answer(
    snapshot: Snapshot,
    stock: Mapping[str, StockLine],
    asked_for: str,
    runner: PolicyRunner,
    instead: Policies | None = None,
) -> pb.GetOrdersResponse:
    """`asked_for` is the caller's date, if any. With `instead`, every SKU orders by that epoch."""
    cohort = snapshot.cohort
    cohorts.require_active(cohort)
    today = _today(snapshot.history, asked_for)
    if snapshot.live is None:
        raise RefusedError(f"cohort: no epoch of {cohort.name!r} has succeeded yet")
    desk = _Ordering(snapshot, stock, today, CohortSettings.load(cohort.settings).terms, runner)
    groups = defaultdict(list)
    for sku in stock:
        overridden = sku in snapshot.overrides
        groups[Source(instead) if instead and not overridden else snapshot.source(sku)].append(sku)
    orders = {
        line.sku: desk.order(line, source)
        for source, skus in groups.items()
        for line in desk.lines(source, skus)
    }
    on_trial = [] if instead else [sku for sku in stock if snapshot.is_on_trial(sku)]
    for line in desk.lines(Source(snapshot.live), on_trial):
        if line.order is not None and line.status != "fallback":
            orders[line.sku].shadow_quantity = line.order
    leading = instead or snapshot.live
    return pb.GetOrdersResponse(
        date=str(today or cohort.today),
        epoch_id=leading.epoch_id,
        orders=[orders[sku] for sku in stock],
        warnings=[*leading.warnings(today), *count_warnings(snapshot.history, stock, today)],
    )


@dataclass(frozen=True, eq=False)
class _Ordering:
    snapshot: Snapshot
    stock: Mapping[str, StockLine]
    today: date | None
    terms: Mapping[str, object]
    runner: PolicyRunner

    def lines(self, source: Source, skus: Sequence[str]) -> list[OrderLine]:
        policies, lines = source.policies, []
        step = _skus_per_call(policies.sales)
        for start in range(0, len(skus), step):
            some = skus[start : start + step]
            result, sales = policies.to_order_by(some, source.held_back)
            lines += orders_today(
                result,
                sales,
                self.stock,
                self.runner,
                skus=some,
                terms=self.terms,
                today=self.today,
            )
        return lines

    def order(self, line: OrderLine, source: Source) -> pb.Order:
        sku, policies = line.sku, source.policies
        if override := self.snapshot.overrides.get(sku):
            line = self._overridden(line, policies, override)
        order = pb.Order(
            sku=sku,
            status=line.status,
            epoch_id=policies.epoch_id,
            flags=line.flags,
            supplier=line.supplier,
        )
        if line.order is None:
            order.error = line.reason
            return order
        figures = pb.Order(
            quantity=line.order,
            note=line.reason,
            fallback=line.status == "fallback",
            packs=line.packs,
            value=line.value,
            arrives_on=str(line.arrives_on) if line.arrives_on else None,
            days_of_cover=line.days_of_cover,
            forecast=line.forecast,
        )
        order.MergeFrom(figures)
        reference = (decided := policies.decided.get(sku)) and decided.reference
        if line.reason.endswith(UNAVAILABLE) and reference and reference.source not in OWN:
            order.note = f"a newsvendor rule ordered: {UNAVAILABLE}, and the reference needs it too"
        return order

    def _overridden(self, line: OrderLine, policies: Policies, override: cohorts.Row) -> OrderLine:
        """A fixed quantity keeps to the supplier's terms, like any other."""
        why = override_text(override)
        if override.kind == "reference":
            return replace(line, reason=f"{why}; {line.reason}")
        plain = OrderLine(line.sku, line.date, 0, "stopped", why, supplier=line.supplier)
        if override.kind == "retired":
            return plain
        history, calendar = policies.sales, policies.sales.calendar
        try:
            current = CurrentTerms((), history, self.terms)
            terms = current.of(line.sku, policies.decided.get(line.sku))
        except InputError as error:
            why = f"{why}, but {error}"
            return replace(plain, order=None, status="skipped", reason=why, flags=("unanswered",))
        limits = terms.pack_size, terms.smallest_order, terms.largest_order
        can_order = history.period != "day" or line.date.weekday() in terms.order_days
        quantity = int(placeable(override.quantity, *limits)) * can_order
        if quantity != override.quantity:
            why += f"; the supply terms make that {quantity}"
        unit_cost = line.value / line.order if line.value and line.order else None
        first = dating.first_day_of(history, self.today)
        return replace(
            plain,
            order=quantity,
            status="overridden",
            reason=why,
            packs=quantity // terms.pack_size,
            value=unit_cost and round(unit_cost * quantity, 2),
            arrives_on=calendar.date_of(first, terms.lead_time) if quantity else None,
        )


def _today(history: SalesHistory, asked_for: str) -> date | None:
    """Any date in the period after the sales, or later if the shop was closed until then."""
    if not asked_for:
        return None
    try:
        today = date.fromisoformat(asked_for)
    except ValueError:
        today = date.min
    gap = history.day_of(today) - history.days
    if not 0 <= gap < history.calendar.cycle or dating.unseen_periods(history, today).any():
        raise RefusedError(
            f"date: the stored sales give orders for {dating.next_date(history)}, not "
            f"{asked_for!r:.40}; submit the {history.calendar.plural} that are missing"
        )
    return today


def _skus_per_call(history: SalesHistory) -> int:
    """As many as fill half a message to the sandbox."""
    days = history.days + sum(values.shape[1] for values in history.features.values())
    return max(MAX_MESSAGE_BYTES // 2 // (8 * (days + 2 * MAX_LEAD_TIME)), 1)
