"""A store that is simulated apart from InvEvolve's own shop, and talks to it in tables."""

from dataclasses import dataclass, field
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from invevolve.arrays import Floats, Ints
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms


class Line(NamedTuple):
    """A purchase-order line. Times are periods."""

    row: int
    placed: int
    quantity: float
    comes: int
    brings: float


@dataclass(frozen=True)
class World:
    """`delays` and `fills` are by SKU and period of ordering."""

    truth: SalesHistory
    terms: Terms
    suppliers: Ints
    delays: Ints
    fills: Floats

    @classmethod
    def of(cls, truth: SalesHistory, terms: Terms, late: bool, seed: int = 0) -> "World":
        """Four suppliers. If `late`, from punctual to three periods late, and at times short."""
        random, shape = np.random.default_rng(seed), (len(truth.skus), truth.periods + 1)
        suppliers = np.arange(shape[0]) % 4
        delays = random.geometric([[1], [0.7], [0.45], [0.25]], (4, shape[1])) - 1
        fills = np.where(random.random(shape) < 0.1 * late, 0.5, 1)
        return cls(truth, terms, suppliers, delays[suppliers] * late, fills)

    def line(self, row: int, placed: int, quantity: float) -> Line:
        comes = placed + self.terms.lead_time + int(self.delays[row, placed])
        return Line(row, placed, quantity, comes, (quantity * self.fills[row, placed] + 0.5) // 1)

    def steady_lines(self, stop: int) -> list[Line]:
        """A line of 100 for every SKU and period, which shows all that an order could meet."""
        rows = range(len(self.truth.skus))
        return [self.line(row, placed, 100) for row in rows for placed in range(stop)]

    def items(self) -> pd.DataFrame:
        names = [f"supplier {number}" for number in self.suppliers]
        return pd.DataFrame({"sku": self.truth.skus, "supplier": names})

    def sales(self, today: int) -> pd.DataFrame:
        dates = list(map(self.truth.date_of, range(today)))
        index = pd.MultiIndex.from_product([self.truth.skus, dates], names=["sku", "date"])
        table = pd.DataFrame({"demand": self.truth.demand[:, :today].ravel()}, index)
        return table[self.truth.recorded[:, :today].ravel()].reset_index()

    def receipts(self, lines: list[Line], today: int) -> pd.DataFrame:
        day, lead_time = self.truth.date_of, self.terms.lead_time
        rows = [
            (self.truth.skus[row], day(placed), quantity, day(placed + lead_time))
            + ((day(comes), brings) if comes <= today else (None, 0))
            for row, placed, quantity, comes, brings in lines
            if placed < today
        ]
        names = ["sku", "ordered_on", "quantity", "due_date", "received_on", "received"]
        return pd.DataFrame(rows, columns=names)


@dataclass
class Store:
    """Each SKU's shelf has its units by the period in which they came."""

    world: World
    today: int
    shelves: list[dict[int, float]]
    lines: list[Line] = field(default_factory=list)
    cost: float = 0.0

    def __post_init__(self) -> None:
        self._receive(self.lines)

    def stock(self, dated: bool) -> pd.DataFrame:
        skus, life = self.world.truth.skus, self.world.terms.shelf_life
        rows: list[tuple[str, float, date | None]] = [(sku, 0, None) for sku in skus]
        for sku, shelf in zip(skus, self.shelves, strict=True):
            for came, units in shelf.items():
                rows.append((sku, units, self.world.truth.date_of(came + life - 1)))
        table = pd.DataFrame(rows, columns=["sku", "on_hand", "expires_on"])
        return table if dated and life else table.groupby("sku", as_index=False).on_hand.sum()

    def open_orders(self) -> pd.DataFrame | None:
        """A line that is due today and has not come is dated yesterday, as it is overdue."""
        truth, rows = self.world.truth, []
        for line in self.lines:
            if line.comes > self.today:
                due = line.placed + self.world.terms.lead_time
                due_date = truth.date_of(due - (due == self.today))
                rows.append((truth.skus[line.row], line.quantity, due_date))
        return pd.DataFrame(rows, columns=["sku", "quantity", "due_date"]) if rows else None

    def trade(self, orders: Floats) -> None:
        """Place today's orders, sell, and go on to the next morning's deliveries."""
        world, terms = self.world, self.world.terms
        new = [world.line(row, self.today, units) for row, units in enumerate(orders) if units]
        self.lines += new
        self._receive(new)
        demand = world.truth.demand[:, self.today]
        picky = np.random.default_rng(self.today).binomial(demand.astype(int), terms.lifo_share)
        for shelf, asked, freshest in zip(self.shelves, demand, picky, strict=True):
            lost = _take(shelf, freshest, reverse=True) + _take(shelf, asked - freshest)
            wasted = shelf.pop(self.today - terms.shelf_life + 1, 0) if terms.shelf_life else 0
            self.cost += terms.lost_sale_cost * lost + terms.waste_cost * wasted
            self.cost += terms.holding_cost * sum(shelf.values())
        self.today += 1
        self._receive(self.lines)

    def _receive(self, lines: list[Line]) -> None:
        for line in lines:
            if line.comes == self.today:
                shelf = self.shelves[line.row]
                shelf[self.today] = shelf.get(self.today, 0) + line.brings


def _take(shelf: dict[int, float], wanted: float, reverse: bool = False) -> float:
    """Returns what could not be served."""
    for came in sorted(shelf, reverse=reverse):
        taken = min(shelf[came], wanted)
        shelf[came], wanted = shelf[came] - taken, wanted - taken
        if not shelf[came]:
            del shelf[came]
    return wanted
