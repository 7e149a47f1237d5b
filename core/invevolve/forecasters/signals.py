"""A cohort's forecast as causal tables, worked out once and shared by every candidate.

Column `t` of each table uses demand before period `t` only.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from weakref import WeakKeyDictionary, proxy

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.cohort.calendar import Calendar
from invevolve.cohort.forecast import FeatureModel, SharedModel
from invevolve.compiler.rows import over_rows
from invevolve.forecasters import recurrences
from invevolve.forecasters.multipliers import multipliers_of

RUNNING = ("level_fast", "level_medium", "level_slow", "level", "dispersion", "noise")
# Standard deviations above the forecast, from which sales count as a spike.
_SPIKE = 3.0
_NEVER = 1e30


def half_lives(calendar: Calendar) -> dict[str, int]:
    """In periods. Weeks and months need several each, however long they are."""
    spans = {"fast": (4, 2), "medium": (14, 6), "slow": (56, 18), "errors": (56, 26)}
    return {name: calendar.periods(days, least) for name, (days, least) in spans.items()}


def decay_of(half_life: float) -> float:
    return round(0.5 ** (1 / half_life), 4)


def smoothing(calendar: Calendar, shared: SharedModel | None) -> dict[str, float]:
    """The constants of `recurrences`."""
    lives, given = half_lives(calendar), shared or SharedModel(fast_weight=0, medium_weight=1)
    return {
        **{name: decay_of(life) for name, life in lives.items()},
        "fast_weight": given.fast_weight,
        "medium_weight": given.medium_weight,
        "slow_weight": round(1 - given.fast_weight - given.medium_weight, 6),
        "spike": _SPIKE if shared else _NEVER,
        "launch": float(lives["fast"]) if shared else _NEVER,
        "base_noise": given.base_noise,
        "level_noise": given.level_noise,
        "noise_periods": 4.0,
        "noise_units": 5.0,
    }


@dataclass(frozen=True, eq=False)
class Ahead:
    """The list known in period `t` starts at column `offsets[0, t]`, and is times `scale[:, t]`."""

    table: Floats
    offsets: Floats
    scale: Floats | None = None

    def known(self, days: Ints, reach: int) -> Floats:
        """Shaped (SKU, one of `days`, period ahead)."""
        values = self.table[:, self.offsets[0, days, None].astype(np.int64) + np.arange(reach)]
        return values if self.scale is None else values * self.scale[:, days, None]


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

    @property
    def running(self) -> Mapping[str, Floats]:
        return self._white_box[0]

    @property
    def multipliers(self) -> Ahead:
        return self._white_box[1]

    @cached_property
    def forecast(self) -> Ahead:
        if (means := self._cohort.means) is None:
            return Ahead(self.multipliers.table, self.multipliers.offsets, self.running["level"])
        days = np.maximum(np.arange(self._cohort.days + 1) - means.first, 0)
        return Ahead(np.ascontiguousarray(means.table), days[None, :] * float(means.reach))

    @cached_property
    def spread(self) -> Ahead:
        forecast, noise = self.forecast, self.running["noise"]
        if self._cohort.means is None:
            scale = np.sqrt(noise * self.running["level"])
            return Ahead(np.sqrt(forecast.table), forecast.offsets, scale)
        return Ahead(np.sqrt(forecast.table), forecast.offsets, np.sqrt(noise))

    @cached_property
    def _white_box(self) -> tuple[dict[str, Floats], Ahead]:
        cohort = self._cohort
        count, models = len(cohort.skus), list(cohort.models)
        if not models or models[0].day > 0:
            models.insert(0, FeatureModel(0, np.ones((count, 7)), {}, shared=SharedModel()))
        running = {name: np.zeros((count, cohort.days + 1)) for name in RUNNING}
        offsets, pieces, width = np.empty((1, cohort.days + 1)), [], 0
        edges = pairwise([*(model.day for model in models), cohort.days + 1])
        for model, (start, stop) in zip(models, edges, strict=True):
            lifts = multipliers_of(cohort, model, stop + cohort.horizon)
            follow(cohort, model.shared, lifts, start, stop, running)
            offsets[0, start:stop] = width + np.arange(stop - start)
            pieces.append(lifts[:, start:].copy())
            width += pieces[-1].shape[1]
        return running, Ahead(np.ascontiguousarray(np.hstack(pieces)), offsets)


def follow(
    cohort: Cohort,
    shared: SharedModel | None,
    lifts: Floats,
    start: int,
    stop: int,
    running: Mapping[str, Floats],
) -> None:
    """Fill columns `start` to `stop` of `running`, restating all earlier sales by these `lifts`."""
    history = cohort.history
    sales, cut_short = history.demand, np.zeros((1, history.days))
    if shared and history.shelf:
        skus = slice(1 if history.shelf.empty is None else None)
        sales, cut_short = history.sales, history.cut_short[skus].astype(float)
    over_rows(
        recurrences.follow,
        len(cohort.skus),
        sales=np.ascontiguousarray(sales),
        lifts=lifts,
        cut_short=np.ascontiguousarray(cut_short),
        span={"first": history.first_day.astype(float), "start": start, "stop": stop},
        smoothing=smoothing(cohort.calendar, shared),
        **running,
    )


_cache: WeakKeyDictionary[Cohort, Signals] = WeakKeyDictionary()


def signals_of(cohort: Cohort) -> Signals:
    """The cohort's signals, kept for as long as the cohort is."""
    return _cache.setdefault(cohort, Signals(proxy(cohort)))
