"""Past purchase-order lines, which are evidence about supply."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from invevolve.arrays import Flags, Floats, Ints

NOT_YET = 2**31 - 1
"""The period in which a line that is still open arrived."""


@dataclass(frozen=True, eq=False)
class Receipts:
    """Columns of equal length. Periods are those of the sales, and are negative before them.

    A line for `quantity` of SKU `rows` was `ordered` and promised for `due`, and `received` of
    it `arrived`.
    """

    rows: Ints
    ordered: Ints
    due: Ints
    arrived: Ints
    quantity: Floats
    received: Floats

    def where(self, kept: Flags) -> Self:
        return type(self)(*(column[kept] for column in vars(self).values()))

    def before(self, period: int) -> Self:
        """As known on that period's morning, once its deliveries are in."""
        came = self.arrived <= period
        known = replace(
            self, arrived=np.where(came, self.arrived, NOT_YET), received=self.received * came
        )
        return known.where(self.ordered < period)

    def select(self, rows: Ints, count: int) -> Self:
        """For some of `count` SKUs."""
        places = np.full(count, -1)
        places[rows] = np.arange(len(rows))
        return replace(self, rows=places[self.rows]).where(places[self.rows] >= 0)
