"""The inventory model, written once: CPython runs this file, and the compiler translates it."""

from typing import Any


def placeable(quantity: float, pack_size: float, smallest: float, largest: float) -> float:
    """The nearest order that the supplier accepts. Halves round up.

    >>> [placeable(quantity, 6, 12, 24) for quantity in (-1, 5.9, 6, 15, 99)]
    [0, 0, 12, 18.0, 24]
    """
    packs = (quantity / pack_size + 0.5) // 1
    if smallest == pack_size:  # the usual case, in fewer steps
        return min(max(packs * pack_size, 0), largest)
    # A product, as a branch here would be mispredicted on every day without an order.
    return min(max(packs * pack_size, smallest), largest) * (quantity >= smallest / 2)


def run_days(
    decide: Any, terms: Any, days: Any, demand: Any, orders: Any, on_hand: float, ledger: Any
) -> float:
    """Replay one SKU, fill in `orders`, and return the cost from `days["scored_from"]` on.

    `orders[days["origin"] + day]` is that day's order; the entries before the first day hold
    earlier ones. `decide(day, slot, weekday, on_hand)` is the quantity wanted. Demand after the
    last known day counts as 0, which lets a replay end with today's order.
    """
    lead_time, shelf_life = terms["lead_time"], terms["shelf_life"]
    # With the stock's type from the start, the compiler need not translate the loop twice.
    total = unexpired = 0.0 * on_hand
    # Stock sells oldest first, so whatever exceeds the last few deliveries has expired.
    if shelf_life > 0:
        for age in range(1, shelf_life):
            unexpired += orders[days["origin"] + days["start"] - lead_time - age]
    weekday = (days["first_weekday"] + days["start"]) % 7
    for day in range(days["start"], days["stop"]):
        slot = days["origin"] + day
        orders[slot] = 0.0
        on_hand += orders[slot - lead_time]
        order = 0.0
        if terms["cover_on"](weekday) > 0:
            wanted = decide(day, slot, weekday, on_hand)
            order = placeable(wanted, terms["pack_size"], terms["smallest"], terms["largest"])
        orders[slot] = order
        if lead_time == 0:
            on_hand += order
        available = on_hand
        asked = demand[day] if day < len(demand) else 0.0
        lost = max(asked - on_hand, 0.0)
        on_hand = max(on_hand - asked, 0.0)
        wasted = 0.0
        if shelf_life > 0:
            unexpired += orders[slot - lead_time] - orders[slot - lead_time - shelf_life + 1]
            wasted = max(on_hand - unexpired, 0.0)
            on_hand -= wasted
        cost = terms["holding_cost"] * on_hand + terms["lost_sale_cost"] * lost
        cost += terms["waste_cost"] * wasted + (terms["order_cost"] if order > 0 else 0.0)
        if day >= days["scored_from"]:
            total += cost
        if ledger is not None:
            ledger(day, available, on_hand, lost, cost)
        weekday = 0 if weekday == 6 else weekday + 1
    return total
