"""Everything about a replay except the policy, laid out as the tables that both engines read."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from invevolve.arrays import Floats, Ints, table_of
from invevolve.cohort import Cohort, Window
from invevolve.shop.events import event_tables
from invevolve.shop.state import Stock
from invevolve.shop.step_types import Span, StepTerms, columns_of

TERM_COLUMNS, SPAN_COLUMNS = columns_of(StepTerms), columns_of(Span)
MAX_ORDER = 1e15
"""An order above this is a bug in the policy, not a decision."""


def warm_up(cohort: Cohort) -> Ints:
    """Per SKU, the days after which its stock is the policy's doing and not the common start's."""
    return cohort.horizons + cohort.calendar.periods(6)


def common_start(cohort: Cohort, rows: Ints, period: int) -> Stock:
    """A day's recent demand on hand and in every earlier order: the same for every policy."""
    history, recent = cohort.history, cohort.calendar.periods(28, least=4)
    seen = np.clip(period - history.first_period[rows], 1, recent)
    daily = np.rint(history.demand[rows, max(0, period - recent) : period].sum(axis=1) / seen)
    return Stock(daily, np.repeat(daily[:, None], _order_memory(cohort), axis=1))


def lead_in(cohort: Cohort, scored: Window) -> Window:
    """The days to replay so that `scored` is preceded by a warm-up."""
    return Window(max(0, scored.start - int(warm_up(cohort).max())), scored.stop)


def unscored_periods(cohort: Cohort) -> Ints:
    """A new SKU is not scored until it has a week of sales and has warmed up."""
    return cohort.calendar.periods(7, least=2) + warm_up(cohort)


def first_scored(cohort: Cohort, start: int) -> Ints:
    return np.maximum(start, cohort.history.first_period + unscored_periods(cohort))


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
        if not 0 <= self.window.start <= self.window.stop <= self.cohort.periods + 1:
            raise ValueError(f"{self.window} lies outside the cohort's {self.cohort.periods} days")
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
        return cls(cohort, rows, window, opening, first_scored(cohort, scored.start)[rows])

    @cached_property
    def memory(self) -> int:
        return _order_memory(self.cohort)

    @cached_property
    def tables(self) -> dict[str, Floats]:
        """The events have a row per SKU of the cohort; the others have one per entry of `rows`."""
        cohort, rows, window = self.cohort, self.rows, self.window
        first_period = cohort.history.first_period[rows]
        span: dict[str, int | Ints] = {
            "origin": self.memory - window.start,
            "start": np.minimum(np.maximum(first_period, window.start), window.stop),
            "stop": window.stop,
            "scored_from": window.start if self.scored_from is None else self.scored_from,
            "first_weekday": cohort.history.start.weekday(),
            "first_period": first_period,
            "row": rows,
        }
        past = np.zeros((len(rows), self.memory))
        given = self.opening.past_orders[:, -self.memory :]
        past[:, self.memory - given.shape[1] :] = given
        tables = {
            "span": table_of([span[name] for name in SPAN_COLUMNS]),
            "terms": table_of([cohort.term(name)[rows] for name in TERM_COLUMNS]),
            "cover_days": cohort.cover_periods[rows],
            "opening": self.opening.on_hand[:, None],
            "past_orders": past,
            **event_tables(cohort),
        }
        return {name: np.ascontiguousarray(table, dtype=float) for name, table in tables.items()}

    def span_of(self, place: int) -> Span:
        return cast(Span, _record(SPAN_COLUMNS, self.tables["span"][place]))

    def terms_of(self, place: int) -> StepTerms:
        covers = self.tables["cover_days"][place].astype(int).tolist()
        terms = _record(TERM_COLUMNS, self.tables["terms"][place])
        return cast(StepTerms, {**terms, "cover_on": covers.__getitem__})

    def order_book(self) -> Floats:
        """A row per SKU: its past orders, then room for those of the window."""
        book = np.zeros((len(self.rows), self.memory + self.window.periods))
        book[:, : self.memory] = self.tables["past_orders"]
        return book


def _record(columns: dict[str, bool], row: Floats) -> dict[str, float]:
    pairs = zip(columns.items(), row.tolist(), strict=True)
    return {name: int(value) if is_whole else value for (name, is_whole), value in pairs}


def _order_memory(cohort: Cohort) -> int:
    return int((cohort.lead_times + cohort.term("shelf_life")).max()) + 1
