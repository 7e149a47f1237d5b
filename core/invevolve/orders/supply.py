"""What is on hand and on its way, placed in the periods that today's order looks at."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from invevolve.cohort.calendar import Calendar
from invevolve.cohort.history import SalesHistory
from invevolve.orders.dating import first_day_of
from invevolve.orders.line import Remark, quantity_text
from invevolve.shop.state import StockLine
from invevolve.shop.step import serve

_GIVEN_UP_AFTER_DAYS = 60
_FRESH_COUNT_DAYS = 2


@dataclass(frozen=True)
class Supply:
    """`arrivals[i]` is counted as arriving in `i` periods. The last precedes today's order.

    Both are what is left once waiting customers are served, who are then still `owed` some.
    """

    on_hand: float
    arrivals: list[float]
    remarks: list[Remark]
    owed: float = 0.0

    @property
    def on_order(self) -> float:
        return sum(self.arrivals)

    @property
    def position(self) -> float:
        return self.on_hand + self.on_order

    @property
    def line(self) -> StockLine:
        """As a policy is told of it."""
        return StockLine(self.on_hand + self.arrivals[0], tuple(self.arrivals[1:]))

    def shortfall(self, demand: Sequence[float]) -> float:
        """How much of this demand, from today on, finds no stock."""
        stock, lost = self.on_hand, 0.0
        for period, asked in enumerate(demand):
            arriving = self.arrivals[period] if period < len(self.arrivals) else 0
            stock, unmet = serve(stock + arriving, asked)
            lost += unmet
        return lost


def supply_of(
    line: StockLine,
    lead_time: int,
    expected: Sequence[float],
    history: SalesHistory,
    today: date | None,
) -> Supply:
    """`expected` is the demand from today until the order after today's can arrive."""
    calendar, now = history.calendar, first_day_of(history, today)
    arrivals = [0.0] * max(lead_time, 1)
    last, remarks = len(arrivals) - 1, [Remark(note) for note in line.notes]
    due = [(periods, quantity) for periods, quantity in enumerate(line.pipeline, 1) if quantity]
    undated = overdue = given_up = 0.0
    for delivery in line.deliveries:
        late = (now - delivery.due).days if delivery.due else 0
        if late > max(_GIVEN_UP_AFTER_DAYS, lead_time * calendar.days):
            given_up += delivery.quantity
        elif late > 0 or delivery.overdue:
            overdue += delivery.quantity
        elif delivery.due is None:
            undated += delivery.quantity
        else:
            due.append(
                (history.period_of(delivery.due) - history.period_of(now), delivery.quantity)
            )

    far: list[tuple[int, float]] = []
    far_counted = 0.0
    for periods, quantity in sorted(due, reverse=True):
        if periods > lead_time:
            # It can only serve what is asked for after it arrives, and before the next order does.
            far.append((periods, quantity))
            quantity = min(quantity, max(round(sum(expected[periods:])) - far_counted, 0))
            far_counted += quantity
        arrivals[min(periods, last)] += quantity
    if far:
        remarks.append(_far_off(far, far_counted, now, calendar))
    if undated:
        # Piled on the last period, a steady stream of orders would look like a glut.
        for period in (spread := range(min(1, last), last + 1)):
            arrivals[period] += undated / len(spread)
        text = "on order without a date, counted as arriving evenly within the lead time"
        remarks.append(Remark(f"{quantity_text(undated)} {text}"))
    if overdue:
        arrivals[min(1, last)] += overdue
        text = f"overdue, counted as arriving within a {calendar.period}"
        remarks.append(Remark(f"{quantity_text(overdue)} {text}", "overdue"))
    if given_up:
        text = f"overdue by more than {_GIVEN_UP_AFTER_DAYS} days, not counted: cancel or redate it"
        remarks.append(Remark(f"{quantity_text(given_up)} {text}", "overdue"))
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
    return Supply(stock[0], stock[1:], remarks, owed)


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
