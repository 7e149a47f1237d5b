"""Per-SKU demand multipliers for the weekday and for features that are known ahead."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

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
