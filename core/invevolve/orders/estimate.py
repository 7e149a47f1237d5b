"""The demand to expect of a SKU that has no forecast, borrowed from others while it is new."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.cohort.history import SalesHistory
from invevolve.forecasters.smoothing import latest_level
from invevolve.orders.life import Lives

_GROUPS = (
    *("item", "subcategory", "product_group", "category", "group"),
    *("family", "class", "department", "cohort"),
)
"""Labels that name SKUs alike, the narrowest first. An item is alike in other stores."""
_RECENT_DAYS = 56
_MOST_DONORS = 50
_LEAST_UNITS, _UNITS_TO_FOLLOW = 10, 50
# What a borrowed rate weighs against a SKU's own sales: so many days or units, whichever is less.
_PREDECESSOR_WEIGHT, _GROUP_WEIGHT = (7, 50), (2, 2)


@dataclass(frozen=True)
class Estimate:
    """Demand per period from today on, its variance per unit, and where it comes from."""

    expected: list[float]
    dispersion: float
    source: str


class Estimator:
    def __init__(self, history: SalesHistory, lives: Lives) -> None:
        self._history, self._lives, self._periods = history, lives, history.calendar.periods
        self._peers: dict[str, dict[str, list[int]]] = {}
        self._rates: dict[int, float] = {}
        self._estimates: dict[tuple[str, int, int, bool], Estimate | None] = {}

    def estimate(self, sku: str, today: int, periods: int, sold_out: bool) -> Estimate | None:
        """The SKU's own rate of sale, pulled towards a borrowed one while it has few sales."""
        if (key := (sku, today, periods, sold_out)) not in self._estimates:
            self._estimates[key] = self._estimate(*key)
        return self._estimates[key]

    def _estimate(self, sku: str, today: int, periods: int, sold_out: bool) -> Estimate | None:
        history, row = self._history, self._history.row_of.get(sku)
        donors, (prior_days, units), source = self._donors(sku)
        pattern = self._pattern([*donors, *([] if row is None else [row])])
        sold, exposure = self._selling_periods(row, pattern)
        if sold_out and len(sold):
            # A launch that sells out leaves zeros that no column marks.
            stop = np.flatnonzero(sold)[-1] + 1
            if sold.sum() * exposure[stop:].sum() > _LEAST_UNITS * exposure[:stop].sum():
                sold, exposure = sold[:stop], exposure[:stop]
        if not donors and not len(sold):
            return None
        borrowed = float(np.median(list(map(self._rate, donors)))) if donors else 0.0
        weight = min(prior_days / history.calendar.days, units / borrowed) if borrowed else 0.0
        total = sold.sum()
        if len(sold) >= history.calendar.least_for_a_policy and total >= _UNITS_TO_FOLLOW:
            total = latest_level(sold, exposure, history.calendar) * exposure.sum()
        rate = (total + weight * borrowed) / max(exposure.sum() + weight, len(sold) / 7)
        own = f"its sales on {history.calendar.words(len(sold))}"
        if len(sold):
            source = f"{own} and {source}" if weight > 0.05 * exposure.sum() else own
        # A short history hides its own variance, and leaves the rate itself in doubt.
        errors = float(((sold - rate * exposure) ** 2).sum())
        dispersion = (errors + 3 * rate * (1 + rate / 10)) / ((exposure.sum() + 3) * rate)
        expected = rate * pattern[np.arange(today, today + periods) % len(pattern)]
        return Estimate(expected.tolist(), max(dispersion, 1.0), source)

    def _selling_periods(self, row: int | None, pattern: Floats) -> tuple[Floats, Floats]:
        """Recent sales while the SKU was on offer, and each period's weight in the week."""
        history = self._history
        if row is None or not len(sales := np.flatnonzero(history.sales[row])):
            return np.zeros(0), np.zeros(0)
        demand = np.where(history.sales[row] > 0, history.demand[row], 0)
        stop = sales[-1] + 1 if self._lives.silence(history.skus[row]) else history.periods
        # A slow seller needs a longer look than a fast one.
        enough = stop - np.searchsorted(demand[:stop][::-1].cumsum(), _LEAST_UNITS) - 1
        start = max(min(stop - self._periods(_RECENT_DAYS, least=4), enough), sales[0])
        periods = start + np.flatnonzero(~self._lives.empty_shelf(row)[start:stop])
        return demand[periods], pattern[periods % len(pattern)]

    def _rate(self, row: int) -> float:
        if row not in self._rates:
            self._rates[row] = float(self._selling_periods(row, np.ones(1))[0].mean())
        return self._rates[row]

    def _pattern(self, rows: list[int]) -> Floats:
        """Each weekday's share of these SKUs' sales, by column, with a mean of 1."""
        history, cycle = self._history, self._history.calendar.cycle
        weeks = min(history.periods // cycle, 13)
        if not weeks:
            return np.ones(cycle)
        start = history.periods - weeks * cycle
        sold = history.demand[rows, start:].reshape(len(rows), weeks, cycle)
        # A week in which a SKU began or ended would pass for a pattern.
        selling = sold.any(axis=2)
        whole = selling & np.roll(selling, 1, axis=1) & np.roll(selling, -1, axis=1)
        is_open = self._lives.open[start:].reshape(weeks, cycle).any(axis=0)
        totals = np.roll(sold[whole].sum(axis=0) + 20.0 * is_open, start)
        return totals / totals.mean() if totals.any() else np.ones(cycle)

    def _donors(self, sku: str) -> tuple[list[int], tuple[int, int], str]:
        history, item = self._history, self._history.item(sku)
        row, note = history.row_of.get(sku), ""
        if name := item.predecessor:
            stores = [
                other
                for other in self._alike("item", name, selling=False)
                if history.item(history.skus[other]).store == item.store
            ]
            found = history.row_of.get(name, stores[0] if stores else None)
            if found is not None and found != row and history.sales[found].any():
                return [found], _PREDECESSOR_WEIGHT, f"the sales of its predecessor {name}"
            note = f" (its predecessor {name} has no sales)"
        own = item.groups
        for key in (*(key for key in _GROUPS if own.get(key)), ""):
            if donors := [other for other in self._alike(key, own.get(key, "")) if other != row]:
                group = f"{key.replace('_', ' ')} {own[key]}" if key else "all SKUs"
                sample = donors[:: 1 + len(donors) // _MOST_DONORS]
                return sample, _GROUP_WEIGHT, f"the median of {group}{note}"
        return [], _GROUP_WEIGHT, ""

    def _alike(self, key: str, value: str, selling: bool = True) -> list[int]:
        """The rows with this attribute; all of them for an empty key."""
        if key not in self._peers:
            peers: dict[str, list[int]] = {}
            for row, sku in enumerate(self._history.skus):
                peers.setdefault(self._history.item(sku).groups.get(key, ""), []).append(row)
            self._peers[key] = peers  # only once it is whole, since threads share a desk
        rows = np.array(self._peers[key].get(value, []), dtype=np.int64)
        return (rows[self._selling[rows]] if selling else rows).tolist()

    @cached_property
    def _selling(self) -> Flags:
        return self._history.sales[:, -self._periods(_RECENT_DAYS, least=4) :].sum(axis=1) > 0
