"""The yearly season: the cohort's, then each group's and each SKU's as far as it has repeated.

A pattern counts by how well one year's deviations predicted the next's. Until a second year can
show that, only the cohort's pattern is trusted, and only in part.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.cohort.forecast import FeatureModel
from invevolve.forecasters.multipliers import multipliers_of, season_scale, season_slots
from invevolve.forecasters.pooling import group_sums, shrink
from invevolve.forecasters.regression import telling_periods

_YEARS = 5
# The share of the cohort's first-year pattern taken to repeat, and the years of proof it is worth.
_REPEATS, _PRIOR_YEARS = 0.8, 0.5
_SWELL = 2
_TYPICAL_VARIANCE = 0.05
_FLAT = 0.02
_TINY = 1e-9


def with_season(cohort: Cohort, model: FeatureModel, groupings: Sequence[Ints]) -> FeatureModel:
    """The same model if there is not a year of sales before its day."""
    (width, _, year), period = season_scale(cohort.calendar), model.day
    count = min(period // width, _YEARS * year)
    if count < year:
        return model
    start = period - count * width
    telling = telling_periods(cohort, start, period)

    def by_slot(table: Floats) -> Floats:
        return (table[:, start:period] * telling).reshape(len(table), count, width).sum(axis=2)

    sold, exposure = by_slot(cohort.history.demand), by_slot(multipliers_of(cohort, model, period))
    season_start = cohort.history.date_of(period + width // 2)
    slots = season_slots(cohort, season_start, period)[start + width // 2 :: width]
    season, everyone = np.ones((len(sold), year)), np.zeros(len(sold), np.int64)
    for _ in range(2):  # a SKU that was not sold all year needs the season to tell its level
        mean = _yearly_level(sold, exposure * season[:, slots], year) * exposure
        season = _pattern(sold, mean, everyone, slots, year, 0, _REPEATS)[everyone]
    usual = _yearly_level(sold, exposure * season[:, slots], year) * exposure
    season = _amplified(sold, usual, season, slots, groupings)
    # Broad swells show in few sales, and sharp peaks only in many, so each is judged on its own.
    reaches = (0,) if cohort.calendar.period == "month" else (_SWELL, 0)
    for groups in (*groupings, np.arange(len(sold))) if count > year else ():
        usual = _yearly_level(sold, exposure * season[:, slots], year) * exposure
        for reach in reaches:
            season *= _pattern(sold, usual * season[:, slots], groups, slots, year, reach)[groups]
    season = _without_ripples(season)
    season = (season / season.mean(axis=1, keepdims=True)).round(2).clip(0.02)
    return replace(model, season=season, shared=replace(model.shared, season_start=season_start))


def _without_ripples(season: Floats) -> Floats:
    """Peaks repeat, but a departure no larger than a slot's from its neighbours is noise."""
    logs = np.log(season)
    logs -= np.median(logs, axis=1, keepdims=True)
    bends = logs - (np.roll(logs, 1, axis=1) + np.roll(logs, -1, axis=1)) / 2
    usual = np.median(np.abs(bends), axis=1, keepdims=True)
    return np.exp(logs * logs**2 / (logs**2 + usual**2 + _TINY))


def _amplified(
    sold: Floats, usual: Floats, season: Floats, slots: Ints, groupings: Sequence[Ints]
) -> Floats:
    """The cohort's season, raised to a power that says how strongly each SKU follows it."""
    shape, power = np.log(season[0]), np.zeros(len(sold))
    if (size := float(shape.std())) < _FLAT:
        return season
    for _ in range(3):
        mean = usual * np.exp(np.outer(1 + power, shape))[:, slots]
        mean *= (sold.sum(axis=1) / np.maximum(mean.sum(axis=1), _TINY))[:, None]
        total = np.maximum(mean.sum(axis=1), _TINY)
        x = (shape[slots] - (mean @ shape[slots] / total)[:, None]) / size
        information, gradient = (mean * x * x).sum(axis=1), ((sold - mean) * x).sum(axis=1)
        dispersion = np.maximum(((sold - mean) ** 2).sum(axis=1) / total, 1)
        estimates = power * size + np.clip(gradient / np.maximum(information, _TINY), -0.5, 0.5)
        precision = information / dispersion / 2  # neighbouring slots err together
        power = (
            shrink(estimates[:, None], precision[:, None], groupings, 0.01, size / 4)[:, 0] / size
        )
        power = np.clip(power, -1, 1)
    return np.exp(np.outer(1 + power, shape))


def _yearly_level(sold: Floats, exposure: Floats, year: int) -> Floats:
    """The mean over the year around each column. At the ends, the cohort's growth carries it on."""
    count = sold.shape[1]
    starts = np.clip(np.arange(count) - year // 2, 0, count - year)
    totals = [np.pad(table, ((0, 0), (1, 0))).cumsum(axis=1) for table in (sold, exposure)]
    units, periods = (total[:, starts + year] - total[:, starts] for total in totals)
    level = units / np.maximum(periods, _TINY)
    both = (exposure[:, year:] > 0) & (exposure[:, :-year] > 0)
    rates = sold / np.maximum(exposure, _TINY)
    later, earlier = (rates[:, year:] * both).sum(), (rates[:, :-year] * both).sum()
    growth = np.log((later + 10) / (earlier + 10)) * (count - year) / (count - year + year / 8)
    return level * np.exp(growth * (np.arange(count) - starts - year // 2) / year)


def _pattern(
    sold: Floats, mean: Floats, groups: Ints, slots: Ints, year: int, reach: int, repeats: float = 0
) -> Floats:
    """Each group's multiplier for each slot of the year, pooled over `reach` slots either way."""
    # A lumpy SKU's units are worth less, and no SKU may speak for its whole group.
    dispersion = ((sold - mean) ** 2).sum(axis=1) / np.maximum(mean.sum(axis=1), _TINY)
    worth = 1 / np.maximum(dispersion, 1)[:, None]
    excess, weight = (_blurred(group_sums(groups, t * worth), reach) for t in (sold - mean, mean))
    deviation = excess / np.maximum(weight, _TINY)
    # Sampling noise is 1 / weight. What is left is the pattern, and shocks that will not repeat.
    trust = weight / (1 + weight * _TYPICAL_VARIANCE)
    surplus = trust**2 * (deviation**2 - 1 / np.maximum(weight, _TINY))
    variance = max(float(surplus.sum() / max((trust**2).sum(), _TINY)), 0)
    pairs = trust[:, year:] * trust[:, :-year]
    repeated = (pairs * deviation[:, year:] * deviation[:, :-year]).sum()
    prior = _PRIOR_YEARS * year * len(trust) * float((trust**2).mean())
    lasting = (repeated + prior * repeats * variance) / max(pairs.sum() + prior, _TINY)
    lasting = max(float(lasting), 0)
    precision = weight / (1 + weight * max(variance - lasting, 0))
    is_slot = np.eye(year)[slots]
    score, evidence = (precision * deviation) @ is_slot, precision @ is_slot
    return np.maximum(1 + lasting * score / (1 + lasting * evidence), 0.05)


def _blurred(table: Floats, reach: int) -> Floats:
    padded, count = np.pad(table, ((0, 0), (reach, reach))), table.shape[1]
    return sum((padded[:, shift : shift + count] for shift in range(2 * reach + 1)), np.zeros(1))
