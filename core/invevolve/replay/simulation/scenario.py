"""Everything about a replay except the policy, laid out as the tables that both engines read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from invevolve.arrays import Floats, Ints, table_of
from invevolve.cohort import Cohort, Window
from invevolve.replay.inputs import cover_days
from invevolve.replay.simulation.stock import Stock

TERM_COLUMNS = {
    "lead_time": "lead_time",
    "shelf_life": "shelf_life",
    "pack_size": "pack_size",
    "smallest": "smallest_order",
    "largest": "largest_order",
    "holding_cost": "holding_cost",
    "lost_sale_cost": "lost_sale_cost",
    "waste_cost": "waste_cost",
    "order_cost": "order_cost",
}
WHOLE_TERMS = ("lead_time", "shelf_life")
DAY_COLUMNS = ("origin", "start", "stop", "scored_from", "first_weekday", "first_day", "row")
MAX_ORDER = 1e15
"""An order above this is a bug in the policy, not a decision."""


def warm_up(cohort: Cohort) -> Ints:
    """Per SKU, the days after which its stock is the policy's doing and not the common start's."""
    return cohort.horizons + cohort.calendar.periods(6)


def common_start(cohort: Cohort, rows: Ints, day: int) -> Stock:
    """A day's recent demand on hand and in every earlier order: the same for every policy."""
    history, recent = cohort.history, cohort.calendar.periods(28, least=4)
    seen = np.clip(day - history.first_day[rows], 1, recent)
    daily = np.rint(history.demand[rows, max(0, day - recent) : day].sum(axis=1) / seen)
    return Stock(daily, np.repeat(daily[:, None], _order_memory(cohort), axis=1))


def empty_stock(count: int) -> Stock:
    return Stock(np.zeros(count), np.zeros((count, 0)))


def lead_in(cohort: Cohort, scored: Window) -> Window:
    """The days to replay so that `scored` is preceded by a warm-up."""
    return Window(max(0, scored.start - int(warm_up(cohort).max())), scored.stop)


def unscored_days(cohort: Cohort) -> Ints:
    """A new SKU is not scored until it has a week of sales and has warmed up."""
    return cohort.calendar.periods(7, least=2) + warm_up(cohort)


def first_scored_days(cohort: Cohort, start: int) -> Ints:
    return np.maximum(start, cohort.history.first_day + unscored_days(cohort))


@dataclass(frozen=True, eq=False)
class Scenario:
    """Some SKUs over some days. A SKU's replay begins with the window or with its first sale."""

    cohort: Cohort
    rows: Ints
    window: Window
    opening: Stock
    scored_from: Ints | None = None

    def __post_init__(self) -> None:
        # Machine code trusts these tables, so their shapes are checked here, once.
        count = len(self.rows)
        if not 0 <= self.window.start <= self.window.stop <= self.cohort.days + 1:
            raise ValueError(f"{self.window} lies outside the cohort's {self.cohort.days} days")
        if count and not 0 <= self.rows.min() <= self.rows.max() < len(self.cohort.skus):
            raise ValueError("rows lie outside the cohort")
        if self.opening.on_hand.shape != (count,) or len(self.opening.past_orders) != count:
            raise ValueError("the opening stock must have one line per row")
        history, skus = self.cohort.history, len(self.cohort.skus)
        if any(len(table) != skus for table in (history.demand, *history.features.values())):
            raise ValueError("the cohort's tables must have one row per SKU")

    @classmethod
    def warmed(cls, cohort: Cohort, rows: Ints, scored: Window) -> "Scenario":
        window = lead_in(cohort, scored)
        opening = common_start(cohort, rows, window.start)
        return cls(cohort, rows, window, opening, first_scored_days(cohort, scored.start)[rows])

    @cached_property
    def memory(self) -> int:
        return _order_memory(self.cohort)

    @cached_property
    def tables(self) -> dict[str, Floats]:
        """`demand` has a row per SKU of the cohort; the others have one per entry of `rows`."""
        cohort, rows, window = self.cohort, self.rows, self.window
        first_day = cohort.history.first_day[rows]
        days: dict[str, int | Ints] = {
            "origin": self.memory - window.start,
            "start": np.minimum(np.maximum(first_day, window.start), window.stop),
            "stop": window.stop,
            "scored_from": window.start if self.scored_from is None else self.scored_from,
            "first_weekday": cohort.history.start.weekday(),
            "first_day": first_day,
            "row": rows,
        }
        past, given = (
            np.zeros((len(rows), self.memory)),
            self.opening.past_orders[:, -self.memory :],
        )
        past[:, self.memory - given.shape[1] :] = given
        tables = {
            "days": table_of([days[name] for name in DAY_COLUMNS]),
            "terms": table_of([cohort.term(name)[rows] for name in TERM_COLUMNS.values()]),
            "cover_days": cover_days(cohort)[rows],
            "opening": self.opening.on_hand[:, None],
            "past_orders": past,
            "demand": cohort.history.demand,
        }
        return {name: np.ascontiguousarray(table, dtype=float) for name, table in tables.items()}

    def order_book(self) -> Floats:
        """A row per SKU: its past orders, then room for those of the window."""
        book = np.zeros((len(self.rows), self.memory + self.window.days))
        book[:, : self.memory] = self.tables["past_orders"]
        return book


def _order_memory(cohort: Cohort) -> int:
    return int((cohort.lead_times + cohort.term("shelf_life")).max()) + 1
