"""What a shop holds and awaits: as a buyer reports it, and as the step carries it."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Self

import numpy as np

from invevolve.arrays import Floats, Ints, padded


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

    The last column of `past_orders` is the last period's order if it is still open, and so on back.
    If they are `counted` by their chance already, they are taken to come as they stand. Column `k`
    of `lots` can be sold for `k` more periods; stock that is in none came in the last period.
    """

    on_hand: Floats
    past_orders: Floats
    lots: Floats | None = None
    counted: bool = False

    @classmethod
    def empty(cls, count: int) -> Self:
        return cls(np.zeros(count), np.zeros((count, 0)))

    @classmethod
    def of(cls, lines: Sequence[StockLine], lots: Sequence[Sequence[float]] = ()) -> Self:
        """As counted at the desk. Each pipeline must end just before today's order arrives.

        >>> Stock.of([StockLine(4, (1, 2))]).past_orders
        array([[0., 1., 2.]])
        """
        width = 1 + max(len(line.pipeline) for line in lines)
        past_orders = [(0.0,) * (width - len(line.pipeline)) + line.pipeline for line in lines]
        on_hand, ages = np.array([line.on_hand for line in lines], float), padded(lots)
        return cls(on_hand, np.array(past_orders, float), ages if ages.size else None, True)

    def retimed(self, before: Ints, after: Ints) -> Self:
        """For other lead times. What is under way keeps its date, or is there before today's order.

        >>> stock = Stock.of([StockLine(4, (1, 2))])
        >>> [stock.retimed(np.array([3]), np.array([n])).past_orders[0, -n:] for n in (4, 2)]
        [array([0., 1., 2., 0.]), array([0., 3.])]
        """
        if not (shift := after - before).any():
            return self
        count, width = self.past_orders.shape
        ages = (np.arange(width, 0, -1) + shift[:, None]).clip(np.minimum(after, 1)[:, None])
        past = np.zeros((count, max(ages.max(initial=0), after.max()) + 1))
        np.add.at(past, (np.arange(count)[:, None], -1 - ages), self.past_orders)
        return replace(self, on_hand=self.on_hand + past[:, -1], past_orders=past[:, :-1])

    def select(self, rows: Ints) -> Self:
        lots = None if self.lots is None else self.lots[rows]
        return type(self)(self.on_hand[rows], self.past_orders[rows], lots, self.counted)
