"""Marks the periods in which sales stopped at the stock that was counted for an order.

Each count is followed forward, with its deliveries and the sales, until the next one. No mark
depends on a later count or sale, so a replay sees what an order saw on that day.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np
from scipy.special import gammainc

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort.history import SalesHistory
from invevolve.stockouts import flags
from invevolve.stockouts.counts import Counts, reach, widened

_EXACT = 1e-6
_PERIODS_ALIKE = 8
_SURELY_MORE = 0.9
# These three are log odds that the stock limits the sales.
_SHOP_BELIEVED, _SKU_DOUBTED, _MOST_BELIEF = 4.6, -2.0, 7.0
# How often wrong counts may let sales pass the stock, as a share of how often demand would.
_MISCOUNTED = 0.25
_CONTRADICTED = (
    "sales keep exceeding the stock that was given for orders, so it marks no stock-outs. That is "
    "right if the table has unmet demand too. If not, count before the first sale and list that "
    "morning's deliveries, or add a stock_out column to the sales"
)


def marked(history: SalesHistory, counts: Iterable[Counts]) -> SalesHistory:
    """With the marks as a feature, for `reconstruct`. `counts` go by date, and then as made."""
    marks: Flags | None = None
    belief = _Belief(len(history.skus))
    for period, shelves in _followed(history, counts):
        stopped, passed, stalled = shelves.sell(period, history.demand[:, period])
        if len(rows := np.flatnonzero(stopped | passed | stalled)):
            more = _chance_of_more(history, rows, period)
            believed = belief.update(rows, stopped[rows], passed[rows], more)
            empty = stopped[rows] | (stalled[rows] & (more >= _SURELY_MORE))
            if len(rows := rows[empty & believed]):
                marks = np.zeros(history.demand.shape, bool) if marks is None else marks
                marks[rows, period] = True
    if belief.shop <= -_SHOP_BELIEVED and not set(flags.COLUMNS) & set(history.features):
        history = replace(history, warnings=(*history.warnings, _CONTRADICTED))
    if marks is None:
        return history
    return replace(history, features={**history.features, flags.COUNTED: marks.astype(float)})


class _Shelves:
    """Each SKU's latest count, and what it has sold since."""

    def __init__(self, history: SalesHistory) -> None:
        count, self._row_of = len(history.skus), history.row_of
        self._reach = reach(history.calendar)
        self._supply, self._sold = np.full((count, 1), np.nan), np.zeros(count)
        self._since = np.full(count, -self._reach)
        self._skus: tuple[str, ...] = ()
        self._rows = np.zeros(0, np.int64)

    def count(self, period: int, counts: Counts) -> None:
        """Of several dates in one period, the first is nearest to its start."""
        if counts.skus != self._skus:
            self._skus = counts.skus
            self._rows = np.array([self._row_of.get(sku, -1) for sku in counts.skus], np.int64)
        new = (self._rows >= 0) & (self._since[self._rows] < period)
        if (width := counts.supply.shape[1]) > self._supply.shape[1]:
            self._supply = widened(self._supply, width)
        rows, supply = self._rows[new], widened(counts.supply[new], self._supply.shape[1])
        if (undated := counts.undated[new]).any():
            supply = self._dated(rows, period, supply, undated)
        self._supply[rows] = supply
        self._since[rows], self._sold[rows] = period, 0

    def _dated(self, rows: Ints, period: int, supply: Floats, undated: Floats) -> Floats:
        """What is on order without a date comes when the count before expected it, if it did."""
        last = supply.shape[1] - 1
        columns = np.minimum((period - self._since[rows])[:, None] + np.arange(last + 1), last)
        before = np.nan_to_num(self._supply[rows[:, None], columns])
        awaited = before[:, -1:] - before
        # If today's delivery is still on order, the stock was counted before it came.
        is_early = np.abs(awaited[:, :1] - undated[:, None]) <= _EXACT
        supply[:, 1:2] += is_early * (awaited[:, :1] - awaited[:, 1:2])
        supply[:, 2:] -= np.minimum(awaited[:, 2:], undated[:, None])
        return supply

    def sell(self, period: int, sales: Floats) -> tuple[Flags, Flags, Flags]:
        """Whose sales stopped at all their supply, passed it, or stalled short of a delivery."""
        age, rows = period - self._since, np.arange(len(sales))
        self._sold += sales
        left = self._supply - self._sold[:, None]
        left[age >= self._reach] = np.nan
        in_all = left[rows, np.minimum(age + 1, left.shape[1] - 1)]
        passed = in_all < -_EXACT
        self._sold[passed] = np.nan  # the count was wrong, or something else came
        stalled = (in_all > _EXACT) & (np.abs(left) <= _EXACT).any(axis=1)
        return np.abs(in_all) <= _EXACT, passed, stalled


class _Belief:
    """Whether the stock limits these sales: a sequential test, for the shop and for each SKU.

    A table of true demand meets the stock by chance, and passes it about as often. So do sales
    beside counts that are wrong. The odds are bounded, so that a change is soon noticed.
    """

    def __init__(self, count: int) -> None:
        self.shop, self._skus = 0.0, np.zeros(count)

    def update(self, rows: Ints, stopped: Flags, passed: Flags, more: Floats) -> Flags:
        """Take in a period, and return which of `rows` are believed."""
        more, before = np.minimum(more, _SURELY_MORE), self._skus[rows]
        odds = stopped * np.log((1 - _MISCOUNTED * more) / (1 - more))
        odds += passed * np.log(_MISCOUNTED)
        # A few SKUs that sell without stock must not speak for the shop.
        shop = self.shop + odds[before > _SKU_DOUBTED].sum()
        self.shop = float(np.clip(shop, -_MOST_BELIEF, _MOST_BELIEF))
        self._skus[rows] = np.clip(before + odds, -_MOST_BELIEF, _MOST_BELIEF)
        return (self._skus[rows] > _SKU_DOUBTED) & (self.shop >= _SHOP_BELIEVED)


def _followed(history: SalesHistory, counts: Iterable[Counts]) -> Iterator[tuple[int, _Shelves]]:
    """Each open period within reach of a count, with the shelves as on its morning."""
    shelves, closed, last = None, np.zeros(0, bool), 0

    def until(stop: int) -> Iterator[tuple[int, _Shelves]]:
        for period in range(last, min(stop, last + reach(history.calendar))):
            if shelves and not closed[period]:
                yield period, shelves

    usable = (each for each in counts if each.period == history.period)
    for day, made in groupby(usable, lambda each: each.today):
        if (period := history.period_of(day)) >= history.periods:
            break
        if period >= 0:
            yield from until(period)
            if shelves is None:
                shelves, closed = _Shelves(history), flags.closures(history)
            *earlier, latest = made
            shelves.count(last := period, latest.over(earlier) if earlier else latest)
    yield from until(history.periods)


def _chance_of_more(history: SalesHistory, rows: Ints, period: int) -> Floats:
    """P(D > sales | D ≥ sales), for a Poisson D with the mean of recent periods like this one."""
    cycle = history.calendar.cycle
    alike = np.arange(period - cycle, -1, -cycle)[:_PERIODS_ALIKE]
    mean = history.demand[rows[:, None], alike].sum(axis=1) / max(len(alike), 1)
    sales = history.demand[rows, period]
    at_least = np.where(sales > 0, gammainc(np.maximum(sales, _EXACT), mean), 1)
    return gammainc(sales + 1, mean) / np.maximum(at_least, 1e-300)
