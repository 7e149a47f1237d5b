"""The inventory model, written once: CPython runs this file, and the compiler translates it."""

from invevolve.shop.deliveries import brought, delay_of, receive, share_counted
from invevolve.shop.events import Events
from invevolve.shop.lots import oldest_first, take_freshest
from invevolve.shop.primitives import view
from invevolve.shop.purchase_order import placeable
from invevolve.shop.step_types import Amount, Books, Decide, Prices, Record, Span, StepTerms


def serve(on_hand: float, demand: float) -> tuple[float, float]:
    """The stock that is left, and the demand that is lost."""
    return max(on_hand - demand, 0.0), max(demand - on_hand, 0.0)


def charges(
    prices: Prices[Amount], left: Amount, lost: Amount, wasted: Amount, placed: Amount
) -> tuple[Amount, Amount, Amount, Amount]:
    """What a period costs in holding, lost sales, waste and ordering. `placed` is 1 or 0."""
    return (
        prices["holding_cost"] * left,
        prices["lost_sale_cost"] * lost,
        prices["waste_cost"] * wasted,
        prices["order_cost"] * placed,
    )


def shown(
    terms: StepTerms, books: Books, period: int, slot: int, stock: tuple[float, float, float]
) -> tuple[float, list[float], list[float]]:
    """What a policy is told is on hand, on its way and expiring. It learns of no delay to come.

    `stock` has the units on hand, those in the lots, and those that count of overdue orders. These
    are expected in the next period, or now if today's order would be no later.
    """
    (on_hand, in_lots, overdue), lead_time = stock, terms["lead_time"]
    pipeline = view(books["orders"], slot - lead_time + 1, lead_time)
    expiring = view(books["lots"], slot, 0)
    if terms["ages_shown"] > 0:
        expiring = oldest_first(books["lots"], slot, terms["ages_shown"], in_lots - on_hand)
    if terms["longest_wait"] > 0:
        share = share_counted(books, period, 0)
        pipeline = [share * order for order in pipeline]
        if lead_time > 1:
            pipeline[0] += overdue
        else:
            on_hand += overdue
            if 0 < terms["ages_shown"] == terms["shelf_life"]:
                expiring = [units for units in expiring]  # noqa: C416 - `list` may share memory
                expiring[terms["ages_shown"] - 1] += overdue
    return on_hand, pipeline, expiring


def step(
    decide: Decide,
    terms: StepTerms,
    events: Events,
    span: Span,
    books: Books,
    period: int,
    state: tuple[float, float, int],
) -> tuple[tuple[float, float, int], tuple[float, float, float, float, float]]:
    """One period: the deliveries, an order, the sales and the waste.

    The state is the units on hand, those in the lots, and the number of orders overdue. Returns
    the next, with the units ordered, received, on sale, lost and wasted.
    Demand after the last known period counts as 0, so that a replay can end with today's order.
    """
    on_hand, in_lots, awaited = state
    orders, lots, demand = books["orders"], books["lots"], events["demand"]
    slot, life, cover = span["origin"] + period, terms["shelf_life"], terms["cover_on"](period)
    orders[slot] = order = overdue = 0.0
    came = orders[slot - terms["lead_time"]]
    if terms["longest_wait"] > 0:
        came, overdue, awaited = receive(terms, events, span, books, period, awaited)
    on_hand += came
    if life > 0:
        lots[slot + life - 1] += came
        in_lots += came

    if cover > 0:
        told = shown(terms, books, period, slot, (on_hand, in_lots, overdue))
        wanted = decide(period, cover, told[0], told[1], told[2])
        order = max(wanted, 0.0)
        if terms["pack_size"] > 0:
            order = placeable(
                wanted, terms["pack_size"], terms["smallest_order"], terms["largest_order"]
            )
    orders[slot] = order
    if terms["lead_time"] == 0:
        at_once = order
        if terms["longest_wait"] > 0:
            at_once = brought(events, period, order) if delay_of(events, period) == 0 else 0.0
        on_hand, came = on_hand + at_once, came + at_once
        if life > 0:
            lots[slot + life - 1] += at_once
            in_lots += at_once

    left, lost = serve(on_hand, demand[period] if period < len(demand) else 0.0)
    wasted = 0.0
    if life > 0:
        if terms["lifo_share"] > 0 and period < len(demand):
            picked = min(events["picky"][period], on_hand)
            take_freshest(lots, slot, life, picked)
            in_lots -= picked
        in_lots -= lots[slot]
        lots[slot + life] = 0.0
        wasted = max(left - max(in_lots, 0.0), 0.0)
        left -= wasted
    return (left, in_lots, awaited), (order, came, on_hand, lost, wasted)


def run(
    decide: Decide,
    terms: StepTerms,
    events: Events,
    span: Span,
    books: Books,
    on_hand: float,
    record: Record | None,
) -> float:
    """Step one SKU through its span, fill in the `books`, and return the cost that is scored."""
    late = books["late"]
    if terms["longest_wait"] > 0:
        for at in range(terms["longest_wait"]):
            late[at] = span["start"] - terms["lead_time"] - terms["longest_wait"] + at
    # With the stock's type from the start, the compiler need not translate the loop twice.
    total, state = 0.0 * on_hand, (on_hand, on_hand, terms["longest_wait"])
    for period in range(span["start"], span["stop"]):
        state, (order, came, on_sale, lost, wasted) = step(
            decide, terms, events, span, books, period, state
        )
        placed = min(order, 1.0)  # an order is whole
        holding, lost_sales, waste, ordering = charges(terms, state[0], lost, wasted, placed)
        cost = (holding + lost_sales) + (waste + ordering)
        if period >= span["scored_from"]:
            total += cost
        if record is not None:
            record(period, on_sale, state[0], lost, cost, wasted, came)
    return total
