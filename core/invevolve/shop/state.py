"""What a shop holds and awaits: as a buyer reports it, and as the step carries it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Self

import numpy as np

from invevolve.arrays import Floats, Ints


@dataclass(frozen=True)
class Delivery:
    """An open order. It is also overdue if `due` lies before today."""

    quantity: float
    due: date | None = None
    overdue: bool = False


@dataclass(frozen=True)
class Lot:
    """`expires_on` is the last date on which it can be sold."""

    quantity: float
    expires_on: date


@dataclass(frozen=True)
class StockLine:
    """`on_hand` is after today's arrivals, and `pipeline[i]` arrives in `i + 1` periods.

    `deliveries` come on top of the pipeline, and `lots` are the part of `on_hand` that is dated.
    Customers are `owed` what no stock has been set aside for. `notes` go into the order's reason,
    and a line with a `problem` gets no order.
    """

    on_hand: float
    pipeline: tuple[float, ...] = ()
    deliveries: tuple[Delivery, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    problem: str = field(default="", repr=False)
    counted_on: date | None = field(default=None, repr=False)
    owed: float = field(default=0.0, repr=False)
    lots: tuple[Lot, ...] = field(default=(), repr=False)

    @property
    def on_order(self) -> float:
        return sum(self.pipeline) + sum(delivery.quantity for delivery in self.deliveries)


@dataclass(frozen=True, eq=False)
class Stock:
    """Many SKUs' inventory on a morning, before that period's delivery.

    The last column of `past_orders` is the last period's order, and so on back; anything older
    counts as 0. They give both the pipeline and the age of what is on hand.
    """

    on_hand: Floats
    past_orders: Floats

    @classmethod
    def empty(cls, count: int) -> Self:
        return cls(np.zeros(count), np.zeros((count, 0)))

    @classmethod
    def of(cls, lines: Sequence[StockLine]) -> Self:
        """Each pipeline must end in the period before the arrival of today's order.

        >>> Stock.of([StockLine(4, (1, 2))]).line(0, lead_time=3)
        StockLine(on_hand=4.0, pipeline=(1.0, 2.0))
        """
        width = 1 + max(len(line.pipeline) for line in lines)
        past_orders = [(0.0,) * (width - len(line.pipeline)) + line.pipeline for line in lines]
        return cls(np.array([line.on_hand for line in lines], float), np.array(past_orders, float))

    def line(self, row: int, lead_time: int) -> StockLine:
        """One SKU's, as a buyer would report it once today's delivery is in."""
        past = self.past_orders[row]
        arriving, *pipeline = past[len(past) - lead_time :].tolist() or [0.0]
        return StockLine(float(self.on_hand[row]) + arriving, tuple(pipeline))

    def retimed(self, before: Ints, after: Ints) -> Self:
        """For other lead times. What is under way keeps its date, or is there before today's order.

        >>> stock = Stock.of([StockLine(4, (1, 2))])
        >>> [stock.retimed(np.array([3]), np.array([n])).line(0, n).pipeline for n in (4, 2)]
        [(1.0, 2.0, 0.0), (3.0,)]
        """
        if not (shift := after - before).any():
            return self
        count, width = self.past_orders.shape
        ages = (np.arange(width, 0, -1) + shift[:, None]).clip(np.minimum(after, 1)[:, None])
        past = np.zeros((count, max(ages.max(initial=0), after.max()) + 1))
        np.add.at(past, (np.arange(count)[:, None], -1 - ages), self.past_orders)
        return type(self)(self.on_hand + past[:, -1], past[:, :-1])

    def select(self, rows: Ints) -> Self:
        return type(self)(self.on_hand[rows], self.past_orders[rows])
