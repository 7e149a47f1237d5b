"""How long the stock on hand keeps: by its dates, or else by the deliveries that brought it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.shop.lots import steady_lots, take_freshest


class Ages:
    """Lists of lots are oldest first: entry `k` can be sold for `k` more periods after `today`."""

    def __init__(self, sales: SalesHistory, today: int) -> None:
        self._sales, self._today = sales, today

    def of_undated(self, sku: str, units: float, terms: Terms) -> list[float]:
        """They are what is left of the latest receipts, and beyond those of steady deliveries."""
        life, lots = terms.shelf_life, [0.0] * terms.shelf_life
        row, first = self._sales.row_of.get(sku, -1), self._today - life + 1
        if received := self._received.get(row):
            for at in range(life):
                lots[at] = received.get(first + at, 0.0)
                if terms.lifo_share and 0 <= first + at < self._sales.periods:
                    picked = terms.lifo_share * self._sales.sales[row, first + at]
                    take_freshest(lots, 0, at + 1, picked)
        for at in reversed(range(life)):
            lots[at] = min(lots[at], units)
            units -= lots[at]
        sales, weekday = self._sales, self._sales.date_of(self._today).weekday()
        sold = sales.sales[row, sales.first_period[row] :][-14:].tolist() if row >= 0 else []
        order_days = terms.cover_periods[weekday:] + terms.cover_periods[:weekday]
        rest = steady_lots(units, sold, life, terms.lead_time, order_days)
        return [known + guessed for known, guessed in zip(lots, rest, strict=True)]

    @cached_property
    def _received(self) -> dict[int, dict[int, float]]:
        """By row and period."""
        found: dict[int, dict[int, float]] = {}
        if receipts := self._sales.receipts:
            came = np.flatnonzero(receipts.arrived <= self._today)
            columns = receipts.rows, receipts.arrived, receipts.received
            for row, period, units in zip(*(c[came].tolist() for c in columns), strict=True):
                its = found.setdefault(row, {})
                its[period] = its.get(period, 0.0) + units
        return found


def spoiling(
    lots: Sequence[float], arrivals: Sequence[float], demand: Sequence[float], lifo_share: float
) -> float:
    """The units of these lots that expire unsold under that demand. The last lot keeps.

    >>> spoiling([5, 5, 0], [0, 9], [3, 3], lifo_share=0), spoiling([5, 5, 0], [0, 9], [3, 3], 1)
    (4.0, 7.0)
    """
    shelf, spoilt = list(lots), 0.0
    for period, asked in enumerate(demand[: len(lots) - 1]):
        shelf[-1] += arrivals[period] if period < len(arrivals) else 0
        take_freshest(shelf, 0, len(shelf), lifo_share * asked)
        shelf.reverse()
        take_freshest(shelf, 0, len(shelf), (1 - lifo_share) * asked)
        shelf.reverse()
        spoilt += shelf.pop(0)
    return spoilt
