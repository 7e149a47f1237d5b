"""Orders that come late or short, and how they count meanwhile. The compiler translates this."""

from invevolve.shop.events import Events
from invevolve.shop.step_types import Books, Span, StepTerms


def delay_of(events: Events, period: int) -> float:
    """That of the period's order. Before the sales and after them, all come as promised."""
    return events["delay"][period] if 0 <= period < len(events["delay"]) else 0.0


def brought(events: Events, period: int, order: float) -> float:
    fill = events["fill"][period] if 0 <= period < len(events["fill"]) else 1.0
    return order if fill == 1 else (order * fill + 0.5) // 1


def share_counted(books: Books, period: int, overdue: int) -> float:
    """Of an open order, by its supplier's record on that morning."""
    return books["outlooks"][books["shares_at"][period] + overdue]


def receive(
    terms: StepTerms, events: Events, span: Span, books: Books, period: int, awaited: int
) -> tuple[float, float, int]:
    """The units that come, those that count of what is overdue, and how many orders that is.

    The first `awaited` of `books["late"]` are the periods of the orders that are overdue.
    """
    orders, late, due = books["orders"], books["late"], period - terms["lead_time"]
    came = counted = 0.0 * orders[0]
    late[awaited], kept = due, 0
    for at in range(awaited + 1):
        placed = late[at]
        order, overdue = orders[span["origin"] + placed], due - placed
        if delay_of(events, placed) <= overdue:
            came += brought(events, placed, order)
        elif overdue < terms["longest_wait"]:
            counted += order * share_counted(books, period, max(overdue, 1))
            late[kept] = placed
            kept += 1
    return came, counted, kept
