"""The trusted step from what policies want to purchase orders: send, top up or wait."""

from dataclasses import dataclass

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.cohort.buying import Buying
from invevolve.shop.needs import Needs

_HALVINGS, _FARTHEST = 22, 10.0
_CENT = 1e-6


@dataclass(frozen=True, eq=False)
class Settlement:
    """By SKU, the orders that keep to its own `limited` stock, and the `orders` that go.

    By supplier, the value that an order was topped up to, and whether it is `due` and `sent`.
    """

    limited: Floats
    orders: Floats
    goals: Floats
    due: Flags
    sent: Flags


def settle(
    wanted: Floats, needs: Needs, fixed: Flags | None = None, urgent: Flags | None = None
) -> Settlement:
    """`wanted` is in whole packs. A `fixed` line is not changed, and an `urgent` one cannot wait."""
    buying, is_free = needs.buying, needs.cover > 0
    is_free = is_free if fixed is None else is_free & ~fixed
    limited = np.where(is_free, _within_limits(wanted, needs), wanted)
    due = needs.is_due if urgent is None else needs.is_due | (buying.by_supplier(urgent) > 0)
    due = due & (buying.by_supplier(limited) > 0)
    orders, goals = limited * due[buying.members], np.zeros(len(due))
    if not (buying.asks[due, 1:]).any():
        return Settlement(limited, orders, goals, due, due)
    freight, least, free_from = buying.asks.T
    value, is_free = value_of(orders, buying), is_free & (needs.position < needs.glut)
    prices = buying.unit_costs, needs.term("holding_cost")
    flow, holding = (buying.by_supplier(needs.rate * is_free * price) for price in prices)
    # What is bought early is held for longer, and about half of that is won back in the next cycle.
    early = (free_from - np.maximum(value, least)).clip(0) / flow.clip(1e-12)
    pays = holding * early * (early + value / flow.clip(1e-12)) / 2 < freight
    for goal in (np.maximum(free_from, least) * pays, least):
        if (short := due & (value < goal - _CENT) & (goals == 0)).any():
            topped = _topped_up(orders, needs, is_free & short[buying.members], goal)
            reached = short & (value_of(topped, buying) >= goal - _CENT)
            orders, goals = (
                np.where(reached[buying.members], topped, orders),
                goals + goal * reached,
            )
    sent = due & (value_of(orders, buying) >= least - _CENT)
    return Settlement(limited, np.where(sent[buying.members], orders, 0), goals, due, sent)


def value_of(orders: Floats, buying: Buying) -> Floats:
    """By supplier, and by period if the orders are."""
    return buying.by_supplier((orders.T * buying.unit_costs).T)


def taken(orders: Floats, buying: Buying) -> tuple[Floats, Floats]:
    """By SKU and period, the orders that suppliers accept, and each line's share of the freight."""
    freight, least, free_from = buying.asks.T[:, :, None]
    value, members = value_of(orders, buying), buying.members
    orders = orders * (value >= least - _CENT)[members]
    weights = np.where(value[members] > 0, orders * buying.unit_costs[:, None], orders)
    charged = freight * ((free_from == 0) | (value < free_from - _CENT))
    return orders, weights * (charged / buying.by_supplier(weights).clip(1e-12))[members]


def _within_limits(wanted: Floats, needs: Needs) -> Floats:
    """Enough for `min_stock` and for a closure, within `max_stock`, and nothing into a glut."""
    term, position = needs.term, needs.position
    orders = wanted * (position < needs.glut)
    if (is_bound := (term("min_stock") > 0) | (needs.gap > term("longest_cover"))).any():
        short = (needs.asked[0] + term("min_stock") - position) * is_bound
        short = np.where(term("shelf_life") > 0, np.minimum(short, _sellable(needs)), short)
        orders = np.maximum(orders, _raised(short.round(), needs))
    return _cut(orders, _room(needs), needs)


def _room(needs: Needs) -> Floats:
    most = np.where(needs.term("max_stock") > 0, needs.term("max_stock") - needs.position, np.inf)
    return np.minimum(most, needs.term("largest_order"))


def _sellable(needs: Needs) -> Floats:
    """The largest order that sells within its shelf life."""
    left = (needs.position - needs.rate * needs.term("lead_time")).clip(0)
    return np.maximum(needs.rate * needs.term("shelf_life"), needs.term("min_stock")) - left


def _raised(units: Floats, needs: Needs, rows: Flags | slice = slice(None)) -> Floats:
    pack, smallest = needs.term("pack_size")[rows], needs.term("smallest_order")[rows]
    return np.maximum(np.ceil(units / pack) * pack, smallest) * (units > 0)


def _cut(orders: Floats, room: Floats, needs: Needs) -> Floats:
    orders = np.minimum(
        orders, room.clip(0, 1e18) // needs.term("pack_size") * needs.term("pack_size")
    )
    return orders * (orders >= needs.term("smallest_order"))


def _topped_up(orders: Floats, needs: Needs, chosen: Flags, goal: Floats) -> Floats:
    """Raise the SKUs that would run out first, until all last equally long and the goal is met."""
    buying, room = needs.buying, _room(needs)
    room = np.where(needs.term("shelf_life") > 0, np.minimum(room, _sellable(needs)), room)
    rows = chosen & (needs.rate > 0) & (buying.unit_costs > 0)
    most, least = np.maximum(_cut(room, room, needs), orders)[rows], orders[rows]
    short, rate = (sum(needs.asked) - needs.usable)[rows], needs.rate[rows]
    members, costs = buying.members[rows], buying.unit_costs[rows]
    lacking = goal - value_of(orders * ~rows, buying) - _CENT

    def lasting(stretch: Floats) -> Floats:
        return _raised(short + rate * np.sinh(stretch)[members], needs, rows).clip(least, most)

    enough, step = np.full(len(goal), _FARTHEST), _FARTHEST
    for _ in range(_HALVINGS):
        is_met = np.bincount(members, lasting(enough - step) * costs, len(goal)) >= lacking
        enough, step = enough - step * is_met, step / 2
    topped = orders.copy()
    topped[rows] = lasting(enough)
    return topped
