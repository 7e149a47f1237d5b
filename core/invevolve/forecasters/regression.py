"""Fits weekday, plan and holiday effects: a Poisson regression per SKU, pooled over the cohort.

Each SKU's drifting level is fitted beside the multipliers, so that a trend is not mistaken for a
promotion. How hard to shrink is estimated from how much the SKUs really differ.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort import Cohort
from invevolve.cohort.forecast import Effect, FeatureModel, SharedModel
from invevolve.compiler.rows import over_rows
from invevolve.forecasters import recurrences
from invevolve.forecasters.events import CLOSED, closed_periods, holiday_events
from invevolve.forecasters.pooling import shrink
from invevolve.forecasters.signals import decay_of

_MEMORY_DAYS = 760
_SWEEPS = 6
# Prior standard deviations: of the cohort's effect, and of a SKU's around it.
_WEEKDAY = _PLAN = 0.3, 0.1
_ANY_HOLIDAY, _ONE_HOLIDAY = (0.4, 0.1), (0.4, 0.1)
_TINY = 1e-9


def fit_effects(
    cohort: Cohort, day: int, groupings: Sequence[Ints], holidays: str | None
) -> FeatureModel:
    """On the periods before `day`."""
    calendar, count = cohort.calendar, len(cohort.skus)
    if day < calendar.periods(7, least=4):
        return FeatureModel(day, np.ones((count, 7)), {}, shared=SharedModel())
    fit = _Fit(cohort, max(0, day - calendar.periods(_MEMORY_DAYS, least=48)), day, groupings)
    near = holiday_events(cohort, day, holidays)
    # Holidays say little about an ordinary period, and would blur its effects.
    ordinary = fit.telling & ~np.isin(fit.days, list(near) if calendar.cycle > 1 else [])
    weekday, effects, mean = fit.sweep(ordinary)
    events = fit.holidays(near, mean)
    names = {column: name for column, (_, name) in near.items()}
    if closed := closed_periods(cohort, day):
        names |= dict.fromkeys(closed, CLOSED)
        events[CLOSED] = np.zeros(count)
    dated = {str(cohort.history.date_of(column)): names[column] for column in sorted(names)}
    return FeatureModel(day, weekday, effects, events=events, shared=SharedModel(events=dated))


def telling_periods(cohort: Cohort, start: int, stop: int) -> Flags:
    """Where sales say something about demand: from the first sale on, with the shop stocked."""
    history = cohort.history
    telling = np.logical_or.accumulate(history.demand[:, :stop] > 0, axis=1)[:, start:]
    return telling & (~history.cut_short[:, start:stop] | (history.sales[:, start:stop] > 0))


class _Fit:
    def __init__(self, cohort: Cohort, start: int, stop: int, groupings: Sequence[Ints]) -> None:
        self.cohort, self.groupings, self.days = cohort, groupings, np.arange(start, stop)
        self.demand = cohort.history.demand[:, start:stop]
        self.telling = telling_periods(cohort, start, stop)
        self.dispersion = np.ones(len(cohort.skus))

    def sweep(self, active: Flags) -> tuple[Floats, dict[str, Effect], Floats]:
        """The weekday and plan effects on the `active` periods, and the mean in every period."""
        cohort, demand = self.cohort, self.demand * active
        weekdays = cohort.history.weekdays(self.days[-1] + 1)[self.days]
        by_weekday, is_weekday = np.ones((len(demand), 7)), np.eye(7)[weekdays]
        plans = {name: p for name in cohort.known_ahead if (p := self._plan(name, active))}
        slopes = {name: np.zeros(len(demand)) for name in plans}
        multiplier, smoothed = np.ones(demand.shape), self._smooth(demand.copy())
        for _ in range(_SWEEPS if plans else _SWEEPS // 2):
            exposure = multiplier * active
            mean = exposure * _ratio(smoothed, self._smooth(exposure.copy()))
            errors = demand - mean
            self.dispersion = np.maximum(_ratio(_dot(errors, errors), mean.sum(axis=1)), 0.1)
            for name, (_, _, scores) in plans.items():
                # Centring on the fitted mean leaves the SKU's overall level to the level.
                x = scores - _ratio(_dot(mean, scores), mean.sum(axis=1))[:, None]
                weighted = mean * x
                information = _dot(weighted, x)
                step = np.clip(_ratio(_dot(demand, x) - weighted.sum(1), information), -0.5, 0.5)
                # Features hold for days on end, so their days are worth less than independent ones.
                precision = information / self.dispersion / (2 if cohort.calendar.cycle > 1 else 1)
                estimates = (slopes[name] + step)[:, None]
                updated = shrink(estimates, precision[:, None], self.groupings, *_PLAN)[:, 0]
                x *= (updated - slopes[name])[:, None]
                lift = np.exp(np.clip(x, -3, 3, out=x), out=x)
                mean *= lift
                multiplier *= lift
                slopes[name] = updated
            if cohort.calendar.cycle > 1:
                exposure = mean @ is_weekday / by_weekday
                updated = self._lifts(demand @ is_weekday, exposure, _WEEKDAY)
                updated /= updated.mean(axis=1, keepdims=True)
                multiplier *= (updated / by_weekday)[:, weekdays]
                by_weekday = updated
        effects = {
            name: _rounded(replace(effect, slope=slopes[name] / unit))
            for name, (effect, unit, _) in plans.items()
        }
        level = _ratio(smoothed, self._smooth(multiplier * active))
        return by_weekday.round(3), effects, multiplier * level

    def holidays(self, near: dict[int, tuple[int, str]], mean: Floats) -> dict[str, Floats]:
        """A holiday that has not come yet borrows from all those that have."""
        if not near:
            return {}
        offsets = {name: offset for offset, name in near.values()}
        names, distances = list(offsets), sorted(set(offsets.values()))
        is_named = np.zeros((len(self.days), len(names)))
        for column, (_, name) in near.items():
            if self.days[0] <= column <= self.days[-1]:
                is_named[column - self.days[0], names.index(name)] = 1
        # Unlike a stock-out, a closure is what a holiday does to sales.
        shelf = self.cohort.history.shelf
        counted = self.telling | (shelf.closed[self.days] if shelf else False)
        sold, expected = (table * counted @ is_named for table in (self.demand, mean))
        is_distant = np.array([[offsets[name] == d for d in distances] for name in names], float)
        usual = self._lifts(sold @ is_distant, expected @ is_distant, _ANY_HOLIDAY) @ is_distant.T
        lifts = usual * self._lifts(sold, expected * usual, _ONE_HOLIDAY)
        return dict(zip(names, lifts.round(3).T, strict=True))

    def _lifts(self, sold: Floats, expected: Floats, priors: tuple[float, float]) -> Floats:
        precision = expected / self.dispersion[:, None]
        return np.maximum(
            1 + shrink(_ratio(sold, expected) - 1, precision, self.groupings, *priors), 0.01
        )

    def _plan(self, name: str, active: Flags) -> tuple[Effect, Floats, Floats] | None:
        """A feature's range, the unit that makes SKUs comparable, and its values in that unit."""
        values = self.cohort.feature(name, self.days[-1] + 1)[:, self.days[0] :]
        centre = _ratio((values * active).sum(axis=1), active.sum(axis=1))
        centre = np.where(active.any(axis=1), centre, values.mean(axis=1))
        deviation = values - centre[:, None]
        # What is always positive, as a price is, acts through its change in percent.
        size = centre if (values > 0)[active].all() and (centre > 0).all() else np.ones(len(centre))
        spread = float(
            np.sqrt(_ratio(((deviation / size[:, None]) ** 2)[active].sum(), active.sum()))
        )
        if spread <= _TINY:
            return None
        # A SKU may not have had a promotion yet, so its range borrows the cohort's spread.
        unit, seen = size * spread, deviation * active
        low = centre + np.minimum(seen.min(axis=1), -3 * unit)
        high = centre + np.maximum(seen.max(axis=1), 3 * unit)
        return Effect(unit, centre, low, high), unit, deviation / unit[:, None]

    def _smooth(self, values: Floats) -> Floats:
        """In place. SciPy's filter does the same, but takes over a second to import."""
        values = np.ascontiguousarray(values)
        rate = {"decay": decay_of(self.cohort.calendar.periods(21, least=6))}
        over_rows(recurrences.smooth, len(values), values=values, rate=rate)
        return values


def _dot(first: Floats, second: Floats) -> Floats:
    """Row by row, with no table of products in between."""
    return np.einsum("ij,ij->i", first, second)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.maximum(bottom, _TINY)


def _rounded(effect: Effect) -> Effect:
    """Six significant digits, which is what an exported policy shows."""
    return Effect(*(np.char.mod("%.6g", part).astype(float) for part in vars(effect).values()))
