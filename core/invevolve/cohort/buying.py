"""When each SKU can be ordered and how long that order must last, and what its supplier asks."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort.supplier import PER_ORDER


@dataclass(frozen=True, eq=False)
class Buying:
    """`calendars` has each SKU's row in two tables, which have a column per period up to today.

    `gaps` are the periods until the next one in which an order is taken. `covers` are those that an
    order must last, and 0 where none is taken. Neither is over `longest`.

    `members` has each SKU's row in the tables of the suppliers who take one joint order. Row 0 is
    for the SKUs that are bought alone. `asks` has `PER_ORDER`, and `bars` the loss in one
    period from which an order is worth sending.
    """

    calendars: Ints
    gaps: Floats
    covers: Floats
    longest: int
    members: Ints
    unit_costs: Floats
    asks: Floats
    bars: Floats
    is_scheduled: bool = False

    @classmethod
    def apart(cls, calendars: Ints, gaps: Floats, covers: Floats) -> Self:
        count, longest = len(calendars), int(max(gaps.max(initial=1), covers.max(initial=1)))
        alone = np.zeros(count, np.int64), np.zeros(count), np.zeros((1, len(PER_ORDER)))
        return cls(calendars, gaps, covers, longest, *alone, np.zeros((1, gaps.shape[1])))

    @cached_property
    def is_joint(self) -> bool:
        return bool(self.members.any())

    @cached_property
    def usual_covers(self) -> Ints:
        """For each SKU. A closure is not usual, and nor is a cycle from a few days' sales."""
        usual = [np.quantile(row[row > 0], 0.75) if row.any() else 1 for row in self.covers]
        return np.ceil(usual).astype(np.int64)[self.calendars]

    def select(self, rows: Ints) -> Self:
        kept, calendars = np.unique(self.calendars[rows], return_inverse=True)
        part = replace(self, members=self.members[rows], unit_costs=self.unit_costs[rows])
        return replace(part, calendars=calendars, gaps=self.gaps[kept], covers=self.covers[kept])

    def until(self, period: int) -> Self:
        gaps, covers, bars = (t[:, : period + 1] for t in (self.gaps, self.covers, self.bars))
        return replace(self, gaps=gaps, covers=covers, bars=bars)

    def scheduled(self) -> Self:
        """With each order a cycle after the last, and no SKU bound to another."""
        covers = np.zeros(self.covers.shape)
        for row, its in zip(covers, self.covers.astype(int).tolist(), strict=True):
            period = 0
            while period < len(its):
                row[period] = its[period]
                period += its[period] or 1
        return replace(self, covers=covers, members=np.zeros_like(self.members), is_scheduled=True)

    def with_mates(self, rows: Ints) -> Ints:
        """Those SKUs, and all that share a purchase order with one of them."""
        return np.flatnonzero(np.isin(self.units, self.units[rows]))

    def sample(self, count: int) -> Ints:
        """About so many SKUs, spread over all, in whole purchase orders."""
        _, units, sizes = np.unique(self.units, return_inverse=True, return_counts=True)
        kept = np.linspace(0, len(sizes) - 1, max(round(count / sizes.mean()), 1)).astype(int)
        return np.flatnonzero(np.isin(units, kept))

    @property
    def units(self) -> Ints:
        """For each SKU, a number that only those on one purchase order share."""
        return np.where(self.members > 0, -self.members, np.arange(len(self.members)))

    def by_supplier(self, amounts: Floats | Flags) -> Floats:
        """The totals of a number for each SKU, or of a row."""
        if amounts.ndim == 1:
            return np.bincount(self.members, amounts, len(self.asks)).astype(float, copy=False)
        totals = np.zeros((len(self.asks), amounts.shape[1]))
        np.add.at(totals, self.members, amounts)
        return totals
