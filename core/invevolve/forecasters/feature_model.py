"""Per-SKU demand multipliers for the weekday and for features that are known ahead."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from invevolve.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Effect:
    """One feature multiplies demand by `exp(slope * (value - centre))`.

    The value is first clipped to `low`..`high`, so that an odd plan cannot cause an absurd order.
    """

    slope: Floats
    centre: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class SkuModel:
    """One SKU's part of a model. Each effect is its slope, centre, low and high."""

    weekday: tuple[float, ...] = (1.0,) * 7
    effects: Mapping[str, tuple[float, float, float, float]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class FeatureModel:
    """Fitted on the days before `day`. `weekday` has seven multipliers per SKU, Monday first."""

    day: int
    weekday: Floats
    effects: Mapping[str, Effect]

    def select(self, rows: Ints) -> Self:
        effects = {
            name: Effect(e.slope[rows], e.centre[rows], e.low[rows], e.high[rows])
            for name, e in self.effects.items()
        }
        return replace(self, weekday=self.weekday[rows], effects=effects)

    def of_sku(self, row: int) -> SkuModel:
        effects = {
            name: (float(e.slope[row]), float(e.centre[row]), float(e.low[row]), float(e.high[row]))
            for name, e in self.effects.items()
        }
        return SkuModel(tuple(self.weekday[row].tolist()), effects)

    @classmethod
    def from_skus(cls, day: int, models: Sequence[SkuModel]) -> Self:
        names = dict.fromkeys(name for model in models for name in model.effects)
        effects = {
            name: Effect(*np.array([model.effects.get(name, (0.0,) * 4) for model in models]).T)
            for name in names
        }
        return cls(day, np.array([model.weekday for model in models]), effects)
