"""Follows every SKU's demand day by day, filling in each censored day from the days before it.

A stored result has no demand, so its orders depend on these estimates staying as they are.
"""

from collections.abc import Sequence

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort.history import SalesHistory
from invevolve.forecasters.multipliers import MAX_LOG_EFFECT
from invevolve.stockouts.regression import fit_slopes
from invevolve.stockouts.tail import censored_moments

_FIT_BLOCKS, _FIT_SKUS = 13, 200
_LEVEL_BLOCKS = 5
_WEEKDAY_EFFECT = 0.15
# Until a SKU shows its own variance, it is taken to have had this many days of this much excess.
_PRIOR_DAYS, _PRIOR_EXCESS = 2, 0.05
_MAX_EXCESS = 4.0
_TINY = 1e-9


class Tracker:
    """`demand` and `censored` are final up to the last day observed."""

    def __init__(self, history: SalesHistory, known_ahead: Sequence[str]) -> None:
        self._history = history
        self._features = [history.features[name] for name in known_ahead]
        self.demand = history.demand.copy()
        self.censored = np.zeros(self.demand.shape, dtype=bool)
        count = len(history.skus)
        self._weekday = np.ones((count, 7))
        self._slopes = np.zeros(len(self._features))
        self._centre = np.zeros(count)
        self._sold, self._exposure = np.zeros(count), np.zeros(count)
        self._surplus, self._squares = np.zeros(count), np.zeros(count)
        periods = history.calendar.periods
        self._next_fit = self._week = periods(7, least=2)
        self._block = periods(28, least=8)
        self._level_decay = 0.5 ** (1 / periods(21, least=6))
        self._excess_decay = 0.5 ** (1 / periods(45, least=20))

    def multiplier(self, period: int) -> Floats:
        """Demand on `period` relative to an ordinary one. Call it for each day in turn."""
        if period == self._next_fit:
            self._refit(period)
            self._next_fit += self._week if period < self._block else max(self._block, period // 8)
        new = self._history.first_period == period
        self._centre[new] = self._feature_effect(period, period + 1)[new, 0]
        return self._multipliers(period, period + 1)[:, 0]

    def observe(self, period: int, multiplier: Floats, censored: Flags) -> Floats:
        """Take in a day's sales, and return the demand that was expected."""
        mean = multiplier * self._level()
        demand = self._history.demand[:, period].copy()
        squares, rows = demand**2, np.flatnonzero(censored)
        if len(rows):
            # A SKU that sells out on its first day has only that day to go by.
            likely = np.where(mean[rows] > 0, mean[rows], demand[rows])
            first, squares[rows] = censored_moments(demand[rows], likely, self._excess()[rows])
            demand[rows] += (first - demand[rows]).round(2)
            self.demand[rows, period], self.censored[rows, period] = demand[rows], True
        # A day with nothing on the shelf says nothing, and must not age what is known.
        informative = (self._history.first_period <= period) & ~(
            censored & (self._history.demand[:, period] == 0)
        )
        decay = np.where(informative, self._level_decay, 1)
        self._sold = decay * self._sold + demand * informative
        self._exposure = decay * self._exposure + multiplier * informative
        judged = informative & (mean > 0)
        error = squares - 2 * demand * mean + mean**2
        decay = np.where(judged, self._excess_decay, 1)
        self._surplus = decay * self._surplus + (error - mean) * judged
        self._squares = decay * self._squares + mean**2 * judged
        return mean

    def _level(self) -> Floats:
        return self._sold / np.maximum(self._exposure, _TINY)

    def _excess(self) -> Floats:
        prior = _PRIOR_DAYS * self._level() ** 2 + _TINY
        excess = (self._surplus + _PRIOR_EXCESS * prior) / (self._squares + prior)
        return np.clip(excess, 0, _MAX_EXCESS)

    def _weekdays(self, start: int, stop: int) -> Ints:
        return self._history.weekdays(stop)[start:]

    def _active(self, start: int, stop: int) -> Flags:
        return np.arange(start, stop) >= self._history.first_period[:, None]

    def _feature_effect(self, start: int, stop: int) -> Floats:
        total = np.zeros((len(self.demand), stop - start))
        for slope, values in zip(self._slopes, self._features, strict=True):
            total += slope * values[:, start:stop]
        return total

    def _multipliers(self, start: int, stop: int) -> Floats:
        effect = self._feature_effect(start, stop) - self._centre[:, None]
        lift = np.exp(np.clip(effect, -MAX_LOG_EFFECT, MAX_LOG_EFFECT))
        return self._weekday[:, self._weekdays(start, stop)] * lift

    def _refit(self, period: int) -> None:
        if not len(begun := np.flatnonzero(self._history.first_period < period)):
            return
        start = max(period - _FIT_BLOCKS * self._block, 0)
        rows = begun[:: -(-len(begun) // _FIT_SKUS)]
        periods = rows, slice(start, period)
        is_weekday = np.tile(np.eye(7)[self._weekdays(start, period)], (len(rows), 1, 1))
        slopes = fit_slopes(
            self._history.demand[periods],
            self.censored[periods],
            self.demand[periods],
            self._active(start, period)[rows],
            np.dstack([is_weekday, *(values[periods] for values in self._features)]),
            self._excess()[rows],
            self._block,
        )
        self._weekday[:], self._slopes = np.exp(slopes[:7] - slopes[:7].mean()), slopes[7:]
        self._restate(max(period - _LEVEL_BLOCKS * self._block, 0), period)

    def _restate(self, start: int, period: int) -> None:
        """Give each SKU its own weekly pattern, and put its level in the new model's terms."""
        active, weekdays = self._active(start, period), self._weekdays(start, period)
        effect = self._feature_effect(start, period) * active
        self._centre = effect.sum(axis=1) / np.maximum(active.sum(axis=1), 1)
        informative = active & ~(
            self.censored[:, start:period] & (self._history.demand[:, start:period] == 0)
        )
        demand = self.demand[:, start:period] * informative
        multipliers = self._multipliers(start, period) * informative
        scale = demand.sum(axis=1) / np.maximum(multipliers.sum(axis=1), _TINY)
        prior = (1 + self._excess() * scale)[:, None] / _WEEKDAY_EFFECT**2
        seen, expected = (table @ np.eye(7)[weekdays] for table in (demand, multipliers))
        own = (seen + prior) / (expected * scale[:, None] + prior)
        self._weekday *= own
        weights = self._level_decay ** np.arange(period - start)[::-1]
        self._sold, self._exposure = demand @ weights, (multipliers * own[:, weekdays]) @ weights
