"""What every layout is reduced to: quantities by SKU and period, and the columns beside them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.tables.cells.column import Codes, Column
from invevolve.tables.roles.periods import Timeline


@dataclass(frozen=True, eq=False)
class Placement:
    """Whom and which day each cell of a column is about.

    An owner is a SKU, or a store whose row holds the weather for all of its SKUs.
    """

    owner: Codes
    period: Codes
    owner_of_sku: Ints

    @cached_property
    def owners(self) -> int:
        return int(max(self.owner.max(), self.owner_of_sku.max())) + 1

    @cached_property
    def width(self) -> int:
        return int(self.period.max()) + 1

    @cached_property
    def position(self) -> Ints:
        return self.owner.astype(np.int64) * self.width + self.period

    @cached_property
    def present(self) -> Flags:
        """By owner and period, whether there is a row."""
        present = np.zeros((self.owners, self.width), dtype=bool)
        present.ravel()[self.position] = True
        return present

    @cached_property
    def has_repeats(self) -> bool:
        return bool(np.count_nonzero(self.present) < len(self.period))

    def backwards(self, today: int) -> "Placement":
        """With the periods before `today` reversed, so that the latest known is the earliest."""
        turned = np.where(self.period < today, today - 1 - self.period, self.period)
        return Placement(self.owner, turned.astype(np.int32), self.owner_of_sku)

    def earliest(self, ranks: Codes, known: Flags) -> tuple[Ints, Flags]:
        """Each owner's first known rank (or -1), and the cells that later differ from it.

        The least rank wins within a day, so the order of rows does not matter.
        """
        span, nothing = int(ranks.max()) + 1, np.iinfo(np.int64).max
        keys = self.period.astype(np.int64)
        keys *= span
        keys += ranks
        keys[~known] = nothing
        least = np.full(self.owners, nothing)
        np.minimum.at(least, self.owner, keys)
        first = np.where(least == nothing, -1, least % span)
        return first, known & (first.astype(np.int32)[self.owner] != ranks)


@dataclass(frozen=True, eq=False)
class Entries:
    """`quantity` is NaN where `cells` is empty. In a long table, there is one for each row."""

    skus: list[str]
    timeline: Timeline
    cells: Column
    quantity: Floats
    placement: Placement
    extras: list[tuple[Column, Placement]]
    attributes: dict[str, dict[str, str]]
    are_transactions: bool = False
    is_long: bool = False
    times: Column | None = None

    @cached_property
    def parts(self) -> dict[str, tuple[str, str]]:
        """Each SKU's item and store. The store is empty if the table has none."""
        described = self.attributes
        return {
            sku: (described[sku]["item"], described[sku]["store"]) if described else (sku, "")
            for sku in self.skus
        }
