"""The default forecaster: a level times weekday, season, holiday and plan effects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.cohort import Cohort
from invevolve.cohort.forecast import FeatureModel, SharedModel
from invevolve.forecasters.multipliers import multipliers_of
from invevolve.forecasters.pooling import groupings_of
from invevolve.forecasters.regression import fit_effects, telling_periods
from invevolve.forecasters.season import with_season
from invevolve.forecasters.signals import RUNNING, follow
from invevolve.threads import LARGE, SMALL, side_by_side

_SAMPLE = 512
# The default weights of the level count for as much as this many independent periods of sales.
_PRIOR_PERIODS = 40


def refit_periods(cohort: Cohort) -> list[int]:
    """About every fourth week, less often in a long history, at the first full year and today."""
    span, periods, period = cohort.calendar.periods, [], 0
    year = cohort.calendar.year
    while period < cohort.periods:
        periods.append(period)
        step = span(14, least=2) if period < span(56) else max(span(28, least=2), period // 8)
        following = period + min(step, span(91))
        period = year if period < year < following + step // 2 else following
    return [*periods, cohort.periods]


def with_models(cohort: Cohort, holidays: str | None = None) -> Cohort:
    """Add a model for each of `refit_periods`, fitted on earlier periods only.

    A replay then sees forecasts as poor as the real ones would have been.
    """
    groupings = groupings_of(cohort.history)
    each = side_by_side if SMALL < cohort.history.demand.size <= LARGE else map
    models = each(
        lambda period: _with_level(cohort, fit_effects(cohort, period, groupings, holidays)),
        refit_periods(cohort),
    )
    return replace(cohort, models=tuple(models))


def with_seasons(cohort: Cohort) -> Cohort:
    """Add the yearly season to each model that has a year of sales before it."""
    groupings = groupings_of(cohort.history)
    seasonal = (with_season(cohort, model, groupings) for model in cohort.models)
    models = (m if m.season is None else _with_level(cohort, m) for m in seasonal)
    return replace(cohort, models=tuple(models))


def _with_level(cohort: Cohort, model: FeatureModel) -> FeatureModel:
    """Fit how closely the level follows recent sales, and how noisy a typical SKU is."""
    period, shared, reach = model.day, model.shared, cohort.horizon
    start = max(
        period - cohort.calendar.periods(364, least=36), cohort.calendar.periods(14, least=4)
    )
    if period - start <= reach:
        return model
    rows = np.flatnonzero(cohort.history.demand[:, :period].any(axis=1))
    if not len(rows := rows[:: max(-(-len(rows) // _SAMPLE), 1)]):
        return model
    sample = replace(cohort, models=()).select(rows)
    lifts = multipliers_of(sample, model.select(rows), period)
    running = {name: np.zeros((len(rows), period + 1)) for name in RUNNING}
    follow(sample, shared, lifts, start, period + 1, running)
    telling = telling_periods(sample, start, period)

    def over_lead_time(table: Floats) -> Floats:
        totals = np.pad(table[:, start:period] * telling, ((0, 0), (1, 0))).cumsum(axis=1)
        return totals[:, reach:] - totals[:, :-reach]

    sold, exposure = over_lead_time(sample.history.demand), over_lead_time(lifts)
    fast, medium, slow = (
        running[name][:, start : period - reach + 1] * exposure
        for name in ("level_fast", "level_medium", "level_slow")
    )
    weights = _blend(sold - slow, [fast - slow, medium - slow], slow > 0, reach)
    base, slope = _typical_noise(running["level"][:, period], running["dispersion"][:, period])
    shared = replace(
        shared, fast_weight=weights[0], medium_weight=weights[1], base_noise=base, level_noise=slope
    )
    return replace(model, shared=shared)


def _blend(errors: Floats, leads: Sequence[Floats], counted: Flags, reach: int) -> list[float]:
    """The weights of `leads` that best explain `errors`, by absolute error, as costs go."""
    default = np.array([SharedModel.fast_weight, SharedModel.medium_weight])
    step = max(reach // 2, 1)  # neighbouring sums share most of their periods
    y, *x = (table[:, ::step][counted[:, ::step]] for table in (errors, *leads))
    if len(y) < 2:
        return default.tolist()
    design, weights = np.column_stack(x), default
    floor = float(np.abs(y).mean()) / 2 + 1e-9
    for _ in range(4):
        weighted = design / np.maximum(np.abs(y - design @ weights), floor)[:, None]
        information = weighted.T @ design
        prior = (np.trace(information) / 2 + 1e-9) * (0.01 + _PRIOR_PERIODS / len(y))
        weights = np.linalg.solve(information + prior * np.eye(2), weighted.T @ y + prior * default)
        for edge in np.flatnonzero(weights < 0):
            free = 1 - edge
            weights[edge] = 0
            weights[free] = (weighted[:, free] @ y + prior * default[free]) / (
                information[free, free] + prior
            )
        weights = np.maximum(weights, 0)
        weights /= max(weights.sum(), 1)
    return (np.floor(weights * 100) / 100).tolist()


def _typical_noise(levels: Floats, dispersions: Floats) -> tuple[float, float]:
    """A line through the median dispersions of the slower and the faster half of the SKUs."""
    seen = (levels > 0) & (dispersions > 0)
    if not seen.any():
        return SharedModel.base_noise, SharedModel.level_noise
    order = np.argsort(levels[seen], kind="stable")
    halves = [half for half in np.array_split(order, 2) if len(half)]
    (low, high), (calm, rough) = (
        [float(np.median(values[seen][halves[at]])) for at in (0, -1)]
        for values in (levels, dispersions)
    )
    slope = min(max(rough - calm, 0) / max(high - low, low, 1e-9), calm / low)
    return round(calm - slope * low, 4) + 0.0, round(slope, 4)
