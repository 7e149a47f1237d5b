"""What a forecaster hands to a cohort: white-box models, and perhaps means from elsewhere."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Self

import numpy as np

from invevolve.arrays import Floats, Ints, table_of

PLAIN = "plain"
"""The white-box forecast, which every cohort has."""
TERM = "term:"
"""Begins the name of a forecast term's effect, which no feature's can."""

NORMAL_SCORES = (-2.054, -1.282, -0.674, 0.0, 0.674, 1.282, 2.054)
"""The standard normal's quantiles at 2%, 10%, 25%, 50%, 75%, 90% and 98%."""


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
class SharedModel:
    """The part of a model that all of a cohort's SKUs share.

    The level is the slow average, moved by the three weights towards the other levels. A typical
    SKU's dispersion is `base_noise + level_noise * level`. The season's first slot is centred on
    `season_start`. `events` names the holiday or closure on each ISO date. A model that takes
    `demand_as_it_is` neither caps spikes nor skips launches and stock-outs.

    `members` has the share of each other forecaster that is blended in. `scores` are the quantiles
    of past errors, standardised, that stand where a normal law has `NORMAL_SCORES`. `terms` names
    a policy's own forecast terms.
    """

    fast_weight: float = 0.0
    medium_weight: float = 0.1
    adaptive_weight: float = 0.8
    base_noise: float = 1.0
    level_noise: float = 0.0
    season_start: date | None = None
    events: Mapping[str, str] = field(default_factory=dict)
    demand_as_it_is: bool = False
    members: Mapping[str, float] = field(default_factory=dict)
    scores: tuple[float, ...] = ()
    terms: tuple[str, ...] = ()

    def score_at(self, z: Floats) -> Floats:
        """The score that is as rare as a normal `z`. Past the last known, it grows in step.

        >>> SharedModel(scores=tuple(2 * z for z in NORMAL_SCORES)).score_at(np.array([1, 3.0]))
        array([2., 6.])
        """
        scores = self.scores or NORMAL_SCORES
        found, middle = np.interp(z, NORMAL_SCORES, scores), scores[3]
        return found + (found - middle) * np.maximum(np.abs(z) / NORMAL_SCORES[-1] - 1, 0)


@dataclass(frozen=True)
class SkuModel:
    """One SKU's part of a model. Each effect is its slope, centre, low and high."""

    weekday: tuple[float, ...] = (1.0,) * 7
    effects: Mapping[str, tuple[float, float, float, float]] = field(default_factory=dict)
    season: tuple[float, ...] = ()
    events: Mapping[str, float] = field(default_factory=dict)
    described: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class FeatureModel:
    """Multipliers of demand, a row per SKU, fitted on the periods before `period`.

    `weekday` starts with Monday, and `season` has a column per week or month of the year.
    `described` is what forecast terms were told of each item, so that they need no item table.
    """

    day: int
    weekday: Floats
    effects: Mapping[str, Effect]
    season: Floats | None = None
    events: Mapping[str, Floats] = field(default_factory=dict)
    shared: SharedModel = field(default_factory=SharedModel)
    described: Mapping[str, Floats] = field(default_factory=dict)

    def select(self, rows: Ints) -> Self:
        return replace(
            self,
            weekday=self.weekday[rows],
            effects={
                name: Effect(e.slope[rows], e.centre[rows], e.low[rows], e.high[rows])
                for name, e in self.effects.items()
            },
            season=None if self.season is None else self.season[rows],
            events={name: lifts[rows] for name, lifts in self.events.items()},
            described={name: flags[rows] for name, flags in self.described.items()},
        )

    def by_sku(self) -> list[SkuModel]:
        effects = {name: table_of(vars(e).values()).tolist() for name, e in self.effects.items()}
        events = {name: lifts.tolist() for name, lifts in self.events.items()}
        return [
            SkuModel(
                tuple(weekday),
                {name: tuple(table[row]) for name, table in effects.items()},
                () if self.season is None else tuple(self.season[row].tolist()),
                {name: lifts[row] for name, lifts in events.items()},
                {name: flags.item(row) for name, flags in self.described.items()},
            )
            for row, weekday in enumerate(self.weekday.tolist())
        ]

    @classmethod
    def from_skus(cls, models: Sequence[SkuModel], shared: SharedModel) -> Self:
        """A model that holds from the first period on. What a SKU lacks has no effect."""
        effects = {
            name: Effect(*np.array([model.effects.get(name, (0.0,) * 4) for model in models]).T)
            for name in dict.fromkeys(name for model in models for name in model.effects)
        }
        events = _columns([model.events for model in models], 1.0)
        described = _columns([model.described for model in models], 0.0)
        slots = max(len(model.season) for model in models)
        season = np.array([model.season or (1.0,) * slots for model in models]) if slots else None
        weekday = np.array([model.weekday for model in models])
        return cls(0, weekday, effects, season, events, shared, described)


def _columns(rows: Sequence[Mapping[str, float]], default: float) -> dict[str, Floats]:
    names = dict.fromkeys(name for row in rows for name in row)
    return {name: np.array([row.get(name, default) for row in rows]) for name in names}


@dataclass(frozen=True, eq=False)
class GroupSales:
    """`demand` has a row per group, with its SKUs' mean; `members` has each SKU's row in it.

    `plans` has the like for each feature that is known ahead.
    """

    members: Ints
    demand: Floats
    plans: Mapping[str, Floats] = field(default_factory=dict)

    def select(self, rows: Ints) -> Self:
        kept, members = np.unique(self.members[rows], return_inverse=True)
        return type(self)(members, self.demand[kept], {n: t[kept] for n, t in self.plans.items()})

    def until(self, period: int, ahead: int) -> Self:
        plans = {name: table[:, : period + ahead] for name, table in self.plans.items()}
        return replace(self, demand=self.demand[:, :period], plans=plans)


@dataclass(frozen=True, eq=False)
class TermValues:
    """What a policy's forecast terms gave, by their effects' names, and why they failed on a SKU.

    A table runs past today. Those that are `lagging` follow sales or notes, and know no more than
    the first order whose `forecast` has that period.
    """

    tables: Mapping[str, Floats]
    failures: Mapping[str, str] = field(default_factory=dict)
    lagging: tuple[str, ...] = ()

    def select(self, rows: Ints | slice) -> Self:
        return replace(self, tables={name: table[rows] for name, table in self.tables.items()})


@dataclass(frozen=True, eq=False)
class Means:
    """Expected demand as known in each period from `first` on, for `reach` periods ahead.

    A row of `table` holds one period's `reach` values after another's.
    """

    first: int
    reach: int
    table: Floats

    @property
    def by_period(self) -> Floats:
        """A view of the table, shaped (SKU, period from `first` on, period ahead)."""
        return self.table.reshape(len(self.table), -1, self.reach)

    def select(self, rows: Ints) -> Self:
        return replace(self, table=self.table[rows])

    def until(self, period: int) -> Self:
        return replace(self, table=self.table[:, : max(period + 1 - self.first, 0) * self.reach])
