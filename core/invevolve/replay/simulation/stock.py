"""The state that one replay hands to the next."""

from dataclasses import dataclass
from typing import Self

from invevolve.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Stock:
    """Inventory on a morning, before that day's delivery.

    The last column of `past_orders` is yesterday's order, the one before it the day before's, and
    so on; anything older counts as 0. They give both the pipeline and the age of what is on hand.
    """

    on_hand: Floats
    past_orders: Floats

    def select(self, rows: Ints) -> Self:
        return type(self)(self.on_hand[rows], self.past_orders[rows])
