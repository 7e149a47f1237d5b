"""Fits the feature model: a ridge Poisson regression per SKU, shrunk towards the cohort.

Each SKU's drifting level is fitted beside the multipliers, so that a trend is not mistaken for a
promotion. How hard to shrink is estimated from how much the SKUs really differ.
"""

from dataclasses import replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.forecasters.discounting import discounted_sums
from invevolve.forecasters.feature_model import Effect, FeatureModel
from invevolve.forecasters.signals import weekdays
from invevolve.threads import WORTH_SHARING, side_by_side

_MEMORY = 730
_LEVEL_HALF_LIFE = 21.0
_SWEEPS = 6
# Prior standard deviations, per weekday or per standard deviation of a feature.
_COMMON_EFFECT = 0.3
_SKU_EFFECT = 0.1
_TINY = 1e-9


def with_models(cohort: Cohort) -> Cohort:
    """Add a model for about every fourth week, and for today, each fitted on earlier days only.

    A replay then sees forecasts as poor as the real ones would have been.
    """
    days, day = [], 0
    while day < cohort.days:
        days.append(day)
        day += 14 if day < 56 else max(28, day // 8)
    known = {model.day: model for model in cohort.models}
    each = side_by_side if cohort.history.demand.size > WORTH_SHARING else map
    models = each(
        lambda day: known.get(day) or fit_feature_model(cohort, day), [*days, cohort.days]
    )
    return replace(cohort, models=tuple(models))


def fit_feature_model(cohort: Cohort, day: int) -> FeatureModel:
    count, start = len(cohort.skus), max(0, day - _MEMORY)
    by_weekday = np.ones((count, 7))
    if day < 7:
        return FeatureModel(day, by_weekday, {})
    demand = cohort.history.demand[:, start:day]
    active = np.arange(start, day) >= cohort.history.first_day[:, None]
    weekday = weekdays(cohort, day)[start:]
    is_weekday = np.eye(7)[weekday]
    effects, deviations, spreads = {}, {}, {}
    for name in cohort.known_ahead:
        values = cohort.feature(name, day)[:, start:]
        centre = _ratio((values * active).sum(axis=1), active.sum(axis=1))
        deviation = (values - centre[:, None]) * active
        if (spread := float(np.sqrt(_ratio((deviation**2).sum(), active.sum())))) > _TINY:
            # A SKU may not have had a promotion yet, so its range borrows the cohort's spread.
            low = np.minimum(centre + deviation.min(axis=1), centre - 3 * spread)
            high = np.maximum(centre + deviation.max(axis=1), centre + 3 * spread)
            effects[name] = Effect(np.zeros(count), centre, low, high)
            deviations[name], spreads[name] = deviation, spread

    multiplier, smoothed_demand = active.astype(float), _smooth(demand)
    for _ in range(_SWEEPS):
        mean = multiplier * _ratio(smoothed_demand, _smooth(multiplier))
        errors = demand - mean
        dispersion = np.maximum(_ratio(_dot(errors, errors), mean.sum(axis=1)), 0.1)
        for name, deviation in deviations.items():
            effect, spread = effects[name], spreads[name]
            # Centring on the fitted mean leaves the SKU's overall level to the level.
            x = deviation - _ratio(_dot(mean, deviation), mean.sum(axis=1))[:, None]
            x *= active
            weighted = mean * x
            information = _dot(weighted, x) / spread**2
            score = (_dot(demand, x) - weighted.sum(axis=1)) / spread
            slope = effect.slope * spread
            step = np.clip(_ratio(score, information), -0.5, 0.5)
            # Features hold for days on end, so their days are worth less than independent ones.
            updated = _shrink(slope + step, information / dispersion / 2)
            x *= ((updated - slope) / spread)[:, None]
            lift = np.exp(np.clip(x, -3, 3, out=x), out=x)
            mean *= lift
            multiplier *= lift
            effects[name] = replace(effect, slope=updated / spread)
        exposure = mean @ is_weekday / by_weekday
        observed = _ratio(demand @ is_weekday, exposure)
        precision = exposure / dispersion[:, None]
        updated = np.column_stack([_shrink(observed[:, k] - 1, precision[:, k]) for k in range(7)])
        updated = np.maximum(1 + updated, 0.01)
        updated /= updated.mean(axis=1, keepdims=True)
        multiplier *= (updated / by_weekday)[:, weekday]
        by_weekday = updated
    rounded = {name: _rounded(effect) for name, effect in effects.items()}
    return FeatureModel(day, by_weekday.round(3), rounded)


def _shrink(estimates: Floats, precisions: Floats) -> Floats:
    """Posterior means under a normal prior whose mean and variance are fitted to the cohort."""
    variance = _SKU_EFFECT**2
    for _ in range(8):
        weights = precisions / (1 + precisions * variance)
        common = (weights * estimates).sum() / (weights.sum() + _COMMON_EFFECT**-2)
        own = weights * variance
        posterior = common + own * (estimates - common)
        variance = (((posterior - common) ** 2).sum() + _SKU_EFFECT**2) / (own.sum() + 1)
    return posterior


def _smooth(values: Floats) -> Floats:
    forward = discounted_sums(values, _LEVEL_HALF_LIFE)[:, 1:]
    return forward + discounted_sums(values[:, ::-1], _LEVEL_HALF_LIFE)[:, -2::-1]


def _dot(first: Floats, second: Floats) -> Floats:
    """Row by row, with no table of products in between."""
    return np.einsum("ij,ij->i", first, second)


def _ratio(top: Floats, bottom: Floats) -> Floats:
    return top / np.maximum(bottom, _TINY)


def _rounded(effect: Effect) -> Effect:
    """Six significant digits, which is what an exported policy shows."""

    def short(values: Floats) -> Floats:
        return np.char.mod("%.6g", values).astype(float)

    return Effect(short(effect.slope), short(effect.centre), short(effect.low), short(effect.high))
