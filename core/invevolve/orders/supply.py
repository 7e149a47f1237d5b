"""What is on hand and on its way, placed in the periods that today's order looks at."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from invevolve.cohort.calendar import Calendar
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.supply import OUTLOOK, SHARES
from invevolve.cohort.terms import Terms
from invevolve.orders.ages import spoiling
from invevolve.orders.dating import first_day_of
from invevolve.orders.line import Remark, quantity_text
from invevolve.shop.state import StockLine
from invevolve.shop.step import serve

_GIVEN_UP = 0.1
_FRESH_COUNT_DAYS = 2


@dataclass(frozen=True)
class Supply:
    """`arrivals[i]` is counted as arriving in `i` periods. The last precedes today's order.

    Both are what is left once waiting customers are served, who are then still `owed` some.
    `outlook` is the supplier's. `dated` has lots with the periods that they keep after today, of
    which `spoiling` units are expected to expire before the next order can arrive.
    `far` has what is due after today's order, by the periods until then, of which the last arrival
    includes `far_counted`.
    """

    on_hand: float
    arrivals: list[float]
    remarks: list[Remark]
    owed: float = 0.0
    outlook: Sequence[float] = (0.0, 0.0, 1.0)
    dated: Sequence[tuple[int, float]] = ()
    spoiling: float = 0.0
    far: Sequence[tuple[int, float]] = ()
    far_counted: float = 0.0

    @property
    def on_order(self) -> float:
        return sum(self.arrivals)

    @property
    def position(self) -> float:
        return self.on_hand + self.on_order

    @property
    def undated(self) -> float:
        return max(self.on_hand - sum(units for _, units in self.dated), 0)

    @property
    def line(self) -> StockLine:
        """As a policy is told of it."""
        return StockLine(self.on_hand + self.arrivals[0], tuple(self.arrivals[1:]))

    def shortfall(self, demand: Sequence[float]) -> float:
        """How much of this demand, from today on, finds no stock."""
        stock, lost = self.on_hand - self.spoiling, 0.0
        for period, asked in enumerate(demand):
            arriving = self.arrivals[period] if period < len(self.arrivals) else 0
            stock, unmet = serve(stock + arriving, asked)
            lost += unmet
        return lost


def supply_of(
    line: StockLine,
    terms: Terms,
    outlook: Sequence[float],
    expected: Sequence[float],
    history: SalesHistory,
    today: date | None,
) -> Supply:
    """`expected` is the demand from today until the order after today's can arrive."""
    calendar, now = history.calendar, first_day_of(history, today)
    coming = _coming(line, terms.lead_time, outlook, expected, history, now)
    arrivals, remarks = coming.arrivals, [*map(Remark, line.notes), *coming.remarks]
    if is_old(line.counted_on, now, calendar):
        remarks.append(Remark(f"the stock was counted on {line.counted_on}", "old-count"))
    if expired := sum(lot.quantity for lot in line.lots if lot.expires_on < now):
        remarks.append(Remark(f"left out {quantity_text(expired)} past their date"))
    stock, owed = [max(line.on_hand - expired, 0.0), *arrivals], line.owed
    for at in range(len(stock) if owed else 0):
        stock[at], owed = serve(stock[at], owed)
    if line.owed:
        rest = f", and {quantity_text(owed)} of them from this order" if owed else ""
        text = f"owed to customers are taken from what is coming{rest}"
        remarks.append(Remark(f"{quantity_text(line.owed)} {text}"))
    far = coming.far, min(coming.far_counted, stock[-1])
    supply = Supply(stock[0], stock[1:], remarks, owed, outlook[: len(OUTLOOK)], (), 0.0, *far)
    if not (supply.on_hand and (lots := [lot for lot in line.lots if lot.expires_on >= now])):
        return supply
    dated = [(history.period_of(lot.expires_on) - history.period_of(now), lot) for lot in lots]
    return _with_dates(supply, [(left, lot.quantity) for left, lot in dated], terms, expected)


def _coming(
    line: StockLine,
    lead_time: int,
    outlook: Sequence[float],
    expected: Sequence[float],
    history: SalesHistory,
    now: date,
) -> Supply:
    """Each open order counts as it does in a replay: by its chance of coming in time."""
    calendar, shares = history.calendar, outlook[SHARES:]
    arrivals, remarks = [0.0] * max(lead_time, 1), []
    last, share = len(arrivals) - 1, shares[0]
    due = [(periods, quantity) for periods, quantity in enumerate(line.pipeline, 1) if quantity]
    undated = overdue = counted = 0.0
    for delivery in line.deliveries:
        periods = history.period_of(delivery.due or now) - history.period_of(now)
        if delivery.overdue or (delivery.due or now) < now:
            overdue += delivery.quantity
            if -periods < len(shares) - 1:
                counted += delivery.quantity * shares[max(-periods, 1)]
        elif delivery.due is None:
            undated += delivery.quantity
        else:
            due.append((periods, delivery.quantity))

    far: list[tuple[int, float]] = []
    far_counted = 0.0
    for periods, quantity in sorted(due, reverse=True):
        if periods > lead_time:
            # It can only serve what is asked for after it arrives, and before the next order does.
            far.append((periods, quantity))
            quantity = min(quantity, max(round(sum(expected[periods:])) - far_counted, 0))
            far_counted += quantity
        arrivals[min(periods, last)] += share * quantity
    if far:
        remarks.append(_far_off(far, far_counted, now, calendar))
    if undated:
        # Piled on the last period, a steady stream of orders would look like a glut.
        for period in (spread := range(min(1, last), last + 1)):
            arrivals[period] += share * undated / len(spread)
        text = "on order without a date, counted as arriving evenly within the lead time"
        remarks.append(Remark(f"{quantity_text(undated)} {text}"))
    if overdue:
        arrivals[min(1, last)] += counted
        text = f"counted as {counted:.0f} by the chance that it comes in time"
        text = text if counted > _GIVEN_UP * overdue else "hardly counted: cancel or redate it"
        remarks.append(Remark(f"{quantity_text(overdue)} overdue, {text}", "overdue"))
    if (delay := outlook[0]) >= 0.25 or share < 0.99:
        text = f"its supplier brings {share:.0%} of an order, {delay:.1f} {calendar.plural} late"
        remarks.append(Remark(f"{text} on average"))
    return Supply(0.0, arrivals, remarks, far=far, far_counted=share * far_counted)


def _with_dates(
    supply: Supply, dated: list[tuple[int, float]], terms: Terms, expected: Sequence[float]
) -> Supply:
    """A policy that knows of no shelf life is not told of what will expire unsold."""
    lots = [0.0] * (len(expected) + 1)
    for left, units in dated:
        lots[min(left, len(expected))] += units
    lots[-1] += max(supply.on_hand - sum(lots), 0)
    # What expires with the last of these periods is on sale for all of them.
    spoilt = spoiling(lots, supply.arrivals, expected[:-1], terms.lifo_share)
    if not (spoilt := min(round(spoilt), supply.on_hand)):
        return replace(supply, dated=dated)
    text = f"about {quantity_text(spoilt)} will expire unsold"
    if terms.shelf_life:
        return replace(
            supply, dated=dated, spoiling=spoilt, remarks=[*supply.remarks, Remark(text)]
        )
    remark = Remark(f"{text}, and are left out", "expiry")
    return replace(supply, on_hand=supply.on_hand - spoilt, remarks=[*supply.remarks, remark])


def is_old(counted_on: date | None, today: date, calendar: Calendar) -> bool:
    return bool(counted_on and (today - counted_on).days > max(_FRESH_COUNT_DAYS, calendar.days))


def _far_off(
    deliveries: list[tuple[int, float]], counted: float, today: date, calendar: Calendar
) -> Remark:
    total, first = sum(quantity for _, quantity in deliveries), min(deliveries)[0]
    when = f"{'from' if len(deliveries) > 1 else 'on'} {calendar.date_of(today, first)}"
    if calendar.period != "day":
        when = f"in {calendar.words(first)}{' or more' if len(deliveries) > 1 else ''}"
    treatment = "not counted"
    if counted:
        treatment = f"only the {quantity_text(counted)} that can sell by the next arrival counted"
    return Remark(f"{quantity_text(total)} due {when}, after today's order arrives: {treatment}")
