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
from invevolve.forecasters import sweeps
from invevolve.forecasters.events import CLOSED, closed_periods, holiday_events
from invevolve.forecasters.pooling import shrink
from invevolve.forecasters.smoothing import decay_of

_MEMORY_DAYS = 760
_SWEEPS = 6
# Prior standard deviations: of the cohort's effect, and of a SKU's around it.
_WEEKDAY = _PLAN = 0.3, 0.1
_ANY_HOLIDAY, _ONE_HOLIDAY = (0.4, 0.1), (0.4, 0.1)
_TINY = 1e-9


def fit_effects(cohort: Cohort, period: int, groupings: Sequence[Ints]) -> FeatureModel:
    """On the periods before `period`."""
    calendar, count = cohort.calendar, len(cohort.skus)
    if period < calendar.periods(7, least=4):
        return FeatureModel(period, np.ones((count, 7)), {})
    fit = _Fit(cohort, max(0, period - calendar.periods(_MEMORY_DAYS, least=48)), period, groupings)
    near = holiday_events(cohort, period)
    # Holidays say little about an ordinary period, and would blur its effects.
    ordinary = fit.telling & ~np.isin(fit.periods, list(near) if calendar.cycle > 1 else [])
    weekday, effects = fit.sweep(ordinary)
    events = fit.holidays(near)
    names = {column: name for column, (_, name) in near.items()}
    if closed := closed_periods(cohort, period):
        names |= dict.fromkeys(closed, CLOSED)
        events[CLOSED] = np.zeros(count)
    dated = {str(cohort.history.date_of(column)): names[column] for column in sorted(names)}
    return FeatureModel(period, weekday, effects, events=events, shared=SharedModel(events=dated))


def telling_periods(cohort: Cohort, start: int, stop: int) -> Flags:
    """Where sales say something about demand: from the first sale on, with the shop stocked."""
    history = cohort.history
    telling = np.logical_or.accumulate(history.demand[:, :stop] > 0, axis=1)[:, start:]
    return telling & (~history.cut_short[:, start:stop] | (history.sales[:, start:stop] > 0))


class _Fit:
    def __init__(self, cohort: Cohort, start: int, stop: int, groupings: Sequence[Ints]) -> None:
        self.cohort, self.groupings, self.periods = cohort, groupings, np.arange(start, stop)
        self.demand = cohort.history.demand[:, start:stop]
        self.telling = telling_periods(cohort, start, stop)
        self.dispersion = np.ones(len(cohort.skus))
        self._rate = {"decay": decay_of(cohort.calendar.periods(21, least=6))}

    def sweep(self, flags: Flags) -> tuple[Floats, dict[str, Effect]]:
        """The weekday and plan effects on the flagged periods."""
        cohort, count = self.cohort, len(self.demand)
        plans = {name: p for name in cohort.regressors if (p := self._plan(name, flags))}
        slopes = {name: np.zeros(count) for name in plans}
        self._active = active = np.ascontiguousarray(flags, float)
        sold, mean = np.ascontiguousarray(self.demand * active), np.empty(active.shape)
        self._smoothed, self._multiplier = self._smooth(sold.copy()), np.ones(active.shape)
        weekdays = cohort.history.weekdays(self.periods[-1] + 1)[self.periods]
        by_weekday, is_weekday = np.ones((count, 7)), np.eye(7)[weekdays]
        sold_by_weekday, totals = sold @ is_weekday, np.zeros((count, 3))
        for _ in range(_SWEEPS if plans else _SWEEPS // 2):
            over_rows(
                sweeps.fit_level,
                count,
                sold=sold,
                active=active,
                multiplier=self._multiplier,
                smoothed=self._smoothed,
                mean=mean,
                totals=totals,
                rate=self._rate,
            )
            self.dispersion = np.maximum(_ratio(totals[:, 0], totals[:, 1]), 0.1)
            for name, (_, _, scores) in plans.items():
                slopes[name] = self._next_slope(slopes[name], scores, sold, mean)
            if cohort.calendar.cycle > 1:
                exposure = mean @ is_weekday / by_weekday
                updated = self._lifts(sold_by_weekday, exposure, _WEEKDAY)
                updated /= updated.mean(axis=1, keepdims=True)
                over_rows(
                    sweeps.lift_by_weekday,
                    count,
                    multiplier=self._multiplier,
                    lifts=np.ascontiguousarray(updated / by_weekday),
                    weekdays=weekdays[None, :].astype(float),
                )
                by_weekday = updated
        effects = {
            name: _rounded(replace(effect, slope=slopes[name] / unit))
            for name, (effect, unit, _) in plans.items()
        }
        return by_weekday.round(3), effects

    def _next_slope(self, slope: Floats, scores: Floats, sold: Floats, mean: Floats) -> Floats:
        """One step of Newton's method, shrunk. The mean and the multipliers move with it."""
        count, totals = len(slope), np.zeros((len(slope), 3))
        over_rows(sweeps.weigh_plan, count, sold=sold, mean=mean, scores=scores, totals=totals)
        centre, information, gradient = totals.T
        estimates = slope + np.clip(_ratio(gradient, information), -0.5, 0.5)
        # Features hold for days on end, so their days are worth less than independent ones.
        precision = information / self.dispersion / (2 if self.cohort.calendar.cycle > 1 else 1)
        updated = shrink(estimates[:, None], precision[:, None], self.groupings, *_PLAN)[:, 0]
        over_rows(
            sweeps.lift_by_plan,
            count,
            mean=mean,
            multiplier=self._multiplier,
            scores=scores,
            change={"centre": centre, "slope": updated - slope},
        )
        return updated

    def holidays(self, near: dict[int, tuple[int, str]]) -> dict[str, Floats]:
        """After the sweep. A holiday that has not come yet borrows from all those that have."""
        if not near:
            return {}
        mean = _ratio(self._smoothed, self._smooth(self._multiplier * self._active))
        mean *= self._multiplier
        offsets = {name: offset for offset, name in near.values()}
        names, distances = list(offsets), sorted(set(offsets.values()))
        is_named = np.zeros((len(self.periods), len(names)))
        for column, (_, name) in near.items():
            if self.periods[0] <= column <= self.periods[-1]:
                is_named[column - self.periods[0], names.index(name)] = 1
        # Unlike a stock-out, a closure is what a holiday does to sales.
        shelf = self.cohort.history.shelf
        counted = self.telling | (shelf.closed[self.periods] if shelf else False)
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
        values = self.cohort.regressor(name, self.periods[-1] + 1)[:, self.periods[0] :]
        centre = _ratio(_dot(values, active), active.sum(axis=1))
        centre = np.where(active.any(axis=1), centre, values.mean(axis=1))
        deviation = np.ascontiguousarray(values - centre[:, None])
        seen = deviation * active
        # What is always positive, as a price is, acts through its change in percent.
        size = centre if (values > 0)[active].all() and (centre > 0).all() else np.ones(len(centre))
        spread = float(np.sqrt(_ratio((_dot(seen, seen) / size**2).sum(), active.sum())))
        if spread <= _TINY:
            return None
        # A SKU may not have had a promotion yet, so its range borrows the cohort's spread.
        unit = size * spread
        low = centre + np.minimum(seen.min(axis=1), -3 * unit)
        high = centre + np.maximum(seen.max(axis=1), 3 * unit)
        deviation /= unit[:, None]
        return Effect(unit, centre, low, high), unit, deviation

    def _smooth(self, values: Floats) -> Floats:
        """In place."""
        over_rows(sweeps.smooth, len(values), values=values, rate=self._rate)
        return values


def _dot(first: Floats, second: Floats | Flags) -> Floats:
    """Row by row, with no table of products in between."""
    return np.einsum("ij,ij->i", first, second)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.maximum(bottom, _TINY)


def _rounded(effect: Effect) -> Effect:
    """Six significant digits, which is what an exported policy shows."""
    parts = (part.tolist() for part in vars(effect).values())
    return Effect(*(np.array([float(f"{value:.6g}") for value in part]) for part in parts))
