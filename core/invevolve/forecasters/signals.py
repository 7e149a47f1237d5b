"""Running statistics for every SKU and day, so that a policy need not pass over its history.

Column `t` of each table uses demand before day `t` only. `output.export` writes the same
recurrences into exported files.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from weakref import WeakKeyDictionary, proxy

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.forecasters.discounting import discounted_sums
from invevolve.forecasters.feature_model import FeatureModel

HALF_LIVES = {"level_fast": 4.0, "level_medium": 14.0, "level_slow": 56.0}
FORECAST_LEVEL = "level_medium"
DISPERSION_HALF_LIFE = 56.0
MAX_LOG_EFFECT = 3.0
FLOOR = 1e-9
# SKU-days worked on together: few enough that their tables stay in the processor's cache.
_BLOCK = 400_000


@dataclass(frozen=True, eq=False)
class Forecasts:
    """The multipliers as known on day `t` start at column `offsets[t]` of `multipliers`."""

    daily: Mapping[str, Floats]
    multipliers: Floats
    offsets: Floats


class Signals:
    """Each table is worked out when first asked for."""

    def __init__(self, cohort: Cohort) -> None:
        self._cohort = cohort

    @cached_property
    def moments(self) -> Mapping[str, Floats]:
        history = self._cohort.history
        days = np.maximum(np.arange(history.days + 1) - history.first_day[:, None], 1)
        totals, squares = (np.pad(history.demand**k, ((0, 0), (1, 0))).cumsum(1) for k in (1, 2))
        mean = totals / days
        return {"demand_mean": mean, "demand_sd": np.sqrt(np.maximum(squares / days - mean**2, 0))}

    @cached_property
    def forecasts(self) -> Forecasts:
        cohort = self._cohort
        count, horizon = min(cohort.history.demand.size // _BLOCK, len(cohort.skus)), cohort.horizon
        if count < 2:
            return _forecasts_of(cohort, horizon)
        parts = map(cohort.select, np.array_split(cohort.rows, count))
        blocks = [_forecasts_of(part, horizon) for part in parts]
        return Forecasts(
            {name: np.vstack([block.daily[name] for block in blocks]) for name in blocks[0].daily},
            np.vstack([block.multipliers for block in blocks]),
            blocks[0].offsets,
        )


_cache: WeakKeyDictionary[Cohort, Signals] = WeakKeyDictionary()


def signals_of(cohort: Cohort) -> Signals:
    """The cohort's signals, kept for as long as the cohort is."""
    return _cache.setdefault(cohort, Signals(proxy(cohort)))


def weekdays(cohort: Cohort, stop: int) -> Ints:
    return (cohort.history.start.weekday() + np.arange(stop)) % 7


def multipliers_of(cohort: Cohort, model: FeatureModel, stop: int) -> Floats:
    total = np.zeros((len(cohort.skus), stop))
    for name, effect in model.effects.items():
        values = np.clip(cohort.feature(name, stop), effect.low[:, None], effect.high[:, None])
        total += effect.slope[:, None] * (values - effect.centre[:, None])
    lift = np.exp(np.clip(total, -MAX_LOG_EFFECT, MAX_LOG_EFFECT))
    return model.weekday[:, weekdays(cohort, stop)] * lift


def _forecasts_of(cohort: Cohort, horizon: int) -> Forecasts:
    models = list(cohort.models)
    if not models or models[0].day > 0:
        models.insert(0, FeatureModel(0, np.ones((len(cohort.skus), 7)), {}))
    daily = {n: np.empty((len(cohort.skus), cohort.days + 1)) for n in [*HALF_LIVES, "dispersion"]}
    offsets, pieces, width = np.empty((1, cohort.days + 1)), [], 0
    edges = pairwise([*(model.day for model in models), cohort.days + 1])
    for model, (start, stop) in zip(models, edges, strict=True):
        multipliers = multipliers_of(cohort, model, stop + horizon)
        for name, table in _levels(cohort, multipliers[:, : stop - 1]).items():
            daily[name][:, start:stop] = table[:, start:]
        offsets[0, start:stop] = width + np.arange(stop - start)
        pieces.append(multipliers[:, start:].copy())
        width += pieces[-1].shape[1]
    return Forecasts(daily, np.ascontiguousarray(np.hstack(pieces)), offsets)


def _levels(cohort: Cohort, multipliers: Floats) -> dict[str, Floats]:
    days = multipliers.shape[1]
    demand = cohort.history.demand[:, :days]
    exposure = multipliers * (np.arange(days) >= cohort.history.first_day[:, None])

    def ratio(top: Floats, bottom: Floats, half_life: float) -> Floats:
        return discounted_sums(top, half_life) / np.maximum(
            discounted_sums(bottom, half_life), FLOOR
        )

    tables = {name: ratio(demand, exposure, half_life) for name, half_life in HALF_LIVES.items()}
    expected = tables[FORECAST_LEVEL][:, :-1] * exposure
    # With nothing sold yet there is no forecast, and so no error to learn from.
    errors = (demand - expected) * (expected > 0)
    tables["dispersion"] = ratio(
        errors * errors, demand * (expected > 0) / 2 + expected / 2, DISPERSION_HALF_LIFE
    )
    return tables
