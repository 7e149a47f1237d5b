"""The default forecaster: a level times weekday, season, holiday and plan effects."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.cohort.forecast import FeatureModel, SharedModel
from invevolve.forecasters.multipliers import multipliers_of
from invevolve.forecasters.past_errors import SAMPLE, PastErrors, calibrated, stacked
from invevolve.forecasters.pooling import groupings_of
from invevolve.forecasters.regression import fit_effects, telling_periods
from invevolve.forecasters.season import with_season
from invevolve.forecasters.signals import LEVELS, RUNNING
from invevolve.forecasters.smoothing import follow
from invevolve.threads import LARGE, SMALL, side_by_side

# A season pays in a few weeks of the year, so the first months without it say little.
_USUAL_SEASON = 0.9
# It is shrunk already, and a missed peak costs more than its error shows. So it counts in full
# from the second of these earned shares, and not at all below the first.
_SEASON_FROM_TO = 0.2, 0.7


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


def with_models(cohort: Cohort) -> Cohort:
    """Add a model for each of `refit_periods`, fitted on earlier periods only.

    A replay then sees forecasts as poor as the real ones would have been.
    """
    groupings = groupings_of(cohort.history)
    each = side_by_side if SMALL < cohort.history.demand.size <= LARGE else map
    models = each(
        lambda period: _with_level(cohort, fit_effects(cohort, period, groupings)),
        refit_periods(cohort),
    )
    return calibrated(_with_seasons(replace(cohort, models=tuple(models)), groupings))


def _with_seasons(cohort: Cohort, groupings: Sequence[Ints]) -> Cohort:
    """Each model with a year of sales before it gets as much of the season as has paid so far."""
    seasonal = [with_season(cohort, model, groupings) for model in cohort.models]
    if seasonal[-1].season is None:
        return cohort
    seasonal = [m if m.season is None else _with_level(cohort, m) for m in seasonal]
    in_full = replace(cohort, models=tuple(seasonal))
    shares = PastErrors(cohort).shares_of(
        [in_full], np.array([_USUAL_SEASON]), cohort.calendar.year // 3
    )
    models = []
    for plain, model, (earned,) in zip(cohort.models, seasonal, shares, strict=True):
        share = float(np.interp(earned, _SEASON_FROM_TO, (0, 1)))
        if model.season is not None:
            shared = model.shared if share >= 0.5 else plain.shared
            shared = replace(shared, season_start=model.shared.season_start)
            model = replace(model, season=(1 + share * (model.season - 1)).round(2), shared=shared)
        models.append(model if share else plain)
    return replace(cohort, models=tuple(models))


def _with_level(cohort: Cohort, model: FeatureModel) -> FeatureModel:
    """Fit how closely the level follows recent sales, and how noisy a typical SKU is."""
    period, shared, reach = model.day, model.shared, cohort.horizon
    rows = np.flatnonzero(cohort.history.demand[:, :period].any(axis=1))
    if not len(rows := rows[:: max(-(-len(rows) // SAMPLE), 1)]):
        return model
    start = max(period - cohort.calendar.memory, min(cohort.calendar.periods(14, least=4), period))
    sample = replace(cohort, models=()).select(rows)
    lifts = multipliers_of(sample, model.select(rows), period)
    running = {name: np.zeros((len(rows), period + 1)) for name in RUNNING}
    follow(sample, shared, lifts, start, period + 1, running)
    telling = telling_periods(sample, start, period)
    # Neighbouring sums share most of their periods.
    firsts = np.arange(0, period - start - reach + 1, max(reach // 2, 1))

    def over_lead_time(table: Floats) -> Floats:
        totals = np.pad(table[:, start:period] * telling, ((0, 0), (1, 0))).cumsum(axis=1)
        return totals[:, firsts + reach] - totals[:, firsts]

    sold, exposure = over_lead_time(sample.history.demand), over_lead_time(lifts)
    *others, slow = (running[name][:, start + firsts] * exposure for name in LEVELS)
    leads = np.column_stack([(level - slow)[slow > 0] for level in others])
    usual = np.array([shared.fast_weight, shared.medium_weight, shared.adaptive_weight])
    fast, medium, adaptive = stacked((sold - slow)[slow > 0], leads, usual, 0.01)
    base, slope = _typical_noise(running["level"][:, period], running["dispersion"][:, period])
    shared = replace(shared, fast_weight=fast, medium_weight=medium, adaptive_weight=adaptive)
    return replace(model, shared=replace(shared, base_noise=base, level_noise=slope))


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
