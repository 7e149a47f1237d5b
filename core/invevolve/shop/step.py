"""The inventory model, written once: CPython runs this file, and the compiler translates it."""

from invevolve.shop.events import Events
from invevolve.shop.purchase_order import placeable
from invevolve.shop.step_types import Amount, Decide, Prices, Record, Span, StepTerms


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


def step(
    decide: Decide,
    terms: StepTerms,
    events: Events,
    orders: list[float],
    period: int,
    slot: int,
    weekday: int,
    on_hand: float,
    unexpired: float,
) -> tuple[float, float, float, float, float, float]:
    """One period: a delivery, an order, the sales and the waste. `orders[slot]` is its order.

    Returns the units ordered, on sale, left, lost and wasted, and those delivered and unexpired.
    Demand after the last known period counts as 0, so that a replay can end with today's order.
    """
    due, demand = slot - terms["lead_time"], events["demand"]
    orders[slot] = order = 0.0
    on_hand += orders[due]
    if terms["cover_on"](weekday) > 0:
        wanted = decide(period, due, weekday, on_hand)
        order = placeable(
            wanted, terms["pack_size"], terms["smallest_order"], terms["largest_order"]
        )
    orders[slot] = order
    if terms["lead_time"] == 0:
        on_hand += order

    left, lost = serve(on_hand, demand[period] if period < len(demand) else 0.0)
    wasted = 0.0
    if terms["shelf_life"] > 0:
        # Stock sells oldest first, so whatever exceeds the last few deliveries has expired.
        unexpired += orders[due] - orders[due - terms["shelf_life"] + 1]
        wasted = max(left - unexpired, 0.0)
        left -= wasted
    return order, on_hand, left, lost, wasted, unexpired


def run(
    decide: Decide,
    terms: StepTerms,
    events: Events,
    span: Span,
    orders: list[float],
    on_hand: float,
    record: Record | None,
) -> float:
    """Step one SKU through its span, fill in `orders`, and return the cost that is scored."""
    # With the stock's type from the start, the compiler need not translate the loop twice.
    total = unexpired = 0.0 * on_hand
    if terms["shelf_life"] > 0:
        for age in range(1, terms["shelf_life"]):
            unexpired += orders[span["origin"] + span["start"] - terms["lead_time"] - age]
    weekday = (span["first_weekday"] + span["start"]) % 7
    for period in range(span["start"], span["stop"]):
        slot = span["origin"] + period
        order, on_sale, on_hand, lost, wasted, unexpired = step(
            decide, terms, events, orders, period, slot, weekday, on_hand, unexpired
        )
        placed = min(order, 1.0)  # an order is whole
        holding, lost_sales, waste, ordering = charges(terms, on_hand, lost, wasted, placed)
        cost = (holding + lost_sales) + (waste + ordering)
        if period >= span["scored_from"]:
            total += cost
        if record is not None:
            record(period, on_sale, on_hand, lost, cost, wasted)
        weekday = 0 if weekday == 6 else weekday + 1
    return total
