"""The rule that orders where no tuned policy can: a newsvendor for the stock left on arrival.

It is the myopic policy for lost sales, with stock and demand taken as normal. It has no parameter
to tune, so it needs no history beyond a forecast.
"""

import math
from collections.abc import Sequence
from statistics import NormalDist

from invevolve.cohort.terms import Terms
from invevolve.orders.supply import Supply
from invevolve.shop.purchase_order import placeable

_NORMAL = NormalDist()


def stand_in_order(
    supply: Supply, expected: Sequence[float], dispersion: float, terms: Terms
) -> int:
    """`expected` runs until the next order can arrive; `dispersion` is its variance per unit.

    >>> stand_in_order(Supply(0, [0, 0], []), [9, 9, 9], 1.0, Terms(2, 1, 10))
    13
    """
    left, variance = left_on_arrival(supply, expected, dispersion, terms.lead_time)
    rate, (delay, spread, fill) = sum(expected) / len(expected), supply.outlook
    asked = sum(expected[terms.lead_time :]) + delay * rate
    variance += dispersion * asked + (spread * rate) ** 2
    wanted = (asked + terms.service_z * math.sqrt(variance) - left) / max(fill, 0.5)
    if wanted <= 0:
        return 0
    batch = max(terms.smallest_order, economic_batch(rate, terms))
    if terms.shelf_life:
        wanted, batch = (min(size, rate * terms.shelf_life) for size in (wanted, batch))
    if wanted < batch:
        # Rounding to the nearest batch would never buy a slow seller that comes in large packs.
        shortage, _ = _positive_part(asked - left, variance)
        holding = terms.holding_cost * (len(expected) - terms.lead_time) * batch / 2
        pays = terms.lost_sale_cost * shortage > holding or left < asked / 2 > 1 / 2
        wanted = max(batch, terms.smallest_order) if pays else wanted * (batch <= 1)
    return accepted(wanted, terms)


def accepted(quantity: float, terms: Terms) -> int:
    """The nearest order that the supplier takes."""
    return int(placeable(quantity, terms.pack_size, terms.smallest_order, terms.largest_order))


def left_on_arrival(
    supply: Supply, expected: Sequence[float], dispersion: float, lead_time: int
) -> tuple[float, float]:
    """The mean and variance of the stock that today's order will find."""
    stock, variance = supply.on_hand - supply.spoiling + sum(supply.arrivals[lead_time:]), 0.0
    for arriving, asked in zip(supply.arrivals, expected[:lead_time], strict=False):
        stock += arriving
        if stock > 0:
            stock, variance = _positive_part(stock - asked, variance + dispersion * asked, stock)
    return stock, variance


def economic_batch(rate: float, terms: Terms) -> float:
    """Harris's economic order quantity, for at most a hundred periods' demand."""
    if not terms.order_cost:
        return 0.0
    return min(math.sqrt(2 * terms.order_cost * rate / (terms.holding_cost or 1e-12)), 100 * rate)


def _positive_part(mean: float, variance: float, most: float = math.inf) -> tuple[float, float]:
    """The mean and variance of max(X, 0) for a normal X."""
    if variance <= 0:
        return max(mean, 0.0), 0.0
    spread = math.sqrt(variance)
    above, density = _NORMAL.cdf(mean / spread), _NORMAL.pdf(mean / spread)
    first = mean * above + spread * density
    second = (mean**2 + variance) * above + mean * spread * density
    return min(first, most), max(second - first**2, 0.0)
