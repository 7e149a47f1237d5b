"""A policy's daily results on the days that count."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.shop.ledger import Costs, Ledger


@dataclass(frozen=True, eq=False)
class Outcome:
    """A row per SKU and a column per day; all 0 before a SKU's own `first` column."""

    first: Ints
    demand: Floats
    cost: Floats
    left: Floats
    lost: Floats
    ledger: Ledger | None = None

    @classmethod
    def of(cls, ledger: Ledger, first: Ints) -> Self:
        """Keep each SKU's days from the ledger's column `first` on."""
        periods = ledger.cost.shape[1]
        start = min(int(first.min()), periods)
        counted = np.arange(start, periods) >= first[:, None]
        tables = (ledger.demand, ledger.cost, ledger.left, ledger.lost)
        demand, cost, left, lost = (
            t[:, start:] if counted.all() else t[:, start:] * counted for t in tables
        )
        return cls(np.minimum(first, periods) - start, demand, cost, left, lost, ledger)

    def itemised(self) -> Costs:
        """What `cost` is the sum of."""
        assert self.ledger is not None
        return Costs(*map(self._counted, self.ledger.itemised()))

    def wasted(self) -> Floats:
        """In units."""
        assert self.ledger is not None
        return self._counted(self.ledger.wasted)

    def _counted(self, table: Floats) -> Floats:
        count = self.cost.shape[1]
        return table[:, table.shape[1] - count :] * (np.arange(count) >= self.first[:, None])

    @property
    def periods(self) -> Ints:
        return self.cost.shape[1] - self.first

    def mean(self, table: Floats, per_sku: bool) -> Floats:
        """A table's mean per SKU-day: for each SKU, or as a single figure for the cohort."""
        if per_sku:
            return table.sum(axis=1) / np.maximum(self.periods, 1)
        return np.array([table.sum() / max(self.periods.sum(), 1)])

    def fill_rate(self, per_sku: bool) -> Floats:
        """The share of demand that was served; 1 where there was none."""
        return 1 - self.mean(self.lost, per_sku) / np.maximum(
            self.mean(self.demand, per_sku), 1e-12
        )

    def effective_skus(self) -> float:
        """How many equal SKUs the cohort is worth; near 1 when one SKU makes most of the cost."""
        costs = self.cost.sum(axis=1)
        return float(costs.sum() ** 2 / (costs @ costs)) if costs.any() else 1.0

    def since(self, column: int) -> Self:
        """Its later periods, without the ledger."""
        tables = {
            name: getattr(self, name)[:, column:] for name in ("demand", "cost", "left", "lost")
        }
        return type(self)((self.first - column).clip(0), **tables)

    def condensed(self) -> Self:
        """With stock and lost sales summed into one column, which gives the same means."""
        left, lost = (table.sum(axis=1, keepdims=True) for table in (self.left, self.lost))
        return replace(self, left=left, lost=lost, ledger=None)

    def replaced(self, where: Flags, other: "Outcome") -> "Outcome":
        if where.all():
            return other
        tables = ("cost", "left", "lost")
        mixed = (np.where(where[:, None], getattr(other, t), getattr(self, t)) for t in tables)
        return Outcome(self.first, self.demand, *mixed)
