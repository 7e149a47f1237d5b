"""Everything about a replay except the policy, laid out as the tables that both engines read."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from invevolve.arrays import Floats, Ints, table_of
from invevolve.cohort import Cohort, Window
from invevolve.cohort.supply import SHARES, longest_wait, outlook_columns
from invevolve.shop.events import Events, event_tables
from invevolve.shop.state import Stock
from invevolve.shop.step_types import Books, Span, StepTerms, columns_of

TERM_COLUMNS, SPAN_COLUMNS = columns_of(StepTerms), columns_of(Span)
MAX_ORDER = 1e15
"""An order above this is a bug in the policy, not a decision."""


def warm_up(cohort: Cohort) -> Ints:
    """Per SKU, the days after which its stock is the policy's doing and not the common start's."""
    return cohort.horizons + cohort.calendar.periods(6)


def common_start(cohort: Cohort, rows: Ints, period: int) -> Stock:
    """A day's recent demand on hand and in every order not yet due: the same for every policy."""
    history, recent = cohort.history, cohort.calendar.periods(28, least=4)
    seen = np.clip(period - history.first_period[rows], 1, recent)
    daily = np.rint(history.demand[rows, max(0, period - recent) : period].sum(axis=1) / seen)
    under_way = np.arange(cohort.lead_times.max(), 0, -1) <= cohort.lead_times[rows, None]
    return Stock(daily, daily[:, None] * under_way)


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
    unrounded: bool = False

    def __post_init__(self) -> None:
        # Machine code trusts these tables, so their shapes are checked here, once.
        count = len(self.rows)
        if not 0 <= self.window.start <= self.window.stop <= self.cohort.periods + 1:
            raise ValueError(f"{self.window} lies outside the cohort's {self.cohort.periods} days")
        if count and not 0 <= self.rows.min() <= self.rows.max() < len(self.cohort.skus):
            raise ValueError("rows lie outside the cohort")
        lines = (t for t in (self.opening.past_orders, self.opening.lots) if t is not None)
        if self.opening.on_hand.shape != (count,) or any(len(table) != count for table in lines):
            raise ValueError("the opening stock must have one line per row")
        history, skus = self.cohort.history, len(self.cohort.skus)
        tables = [history.demand, *history.features.values()]
        if supply := self.cohort.supply:
            tables += [supply.delays, supply.fills]
            if not 0 <= supply.members.min() <= supply.members.max() < len(supply.outlooks):
                raise ValueError("each SKU's supplier must have an outlook")
        if (buying := self.cohort.buying) and (
            buying.covers.shape[1] != self.cohort.periods + 1
            or not 0 <= buying.calendars.min() <= buying.calendars.max() < len(buying.covers)
        ):
            raise ValueError("each SKU must have a calendar up to today")
        if any(len(table) != skus for table in tables):
            raise ValueError("the cohort's tables must have one row per SKU")

    @classmethod
    def warmed(cls, cohort: Cohort, rows: Ints, scored: Window) -> "Scenario":
        window = lead_in(cohort, scored)
        opening = common_start(cohort, rows, window.start)
        return cls(cohort, rows, window, opening, first_scored(cohort, scored.start)[rows])

    @cached_property
    def longest_wait(self) -> int:
        """0 if every order comes as promised."""
        as_promised = self.cohort.supply is None or self.opening.counted
        return 0 if as_promised else longest_wait(self.cohort.calendar)

    @cached_property
    def memory(self) -> int:
        return int(self.cohort.lead_times.max()) + self.longest_wait + 1

    @cached_property
    def scratch_size(self) -> int:
        """Room for one SKU's orders, its overdue orders and its lots."""
        slots, life = self.memory + self.window.periods, self.tables["lots"].shape[1]
        return slots + self.longest_wait + 1 + (slots + life if life else 0)

    @cached_property
    def tables(self) -> dict[str, Floats]:
        """The events have a row per SKU of the cohort; the others have one per entry of `rows`."""
        cohort, rows, window = self.cohort, self.rows, self.window
        first_period, supply = cohort.history.first_period[rows], cohort.supply
        span: dict[str, int | Ints] = {
            "origin": self.memory - window.start,
            "start": np.minimum(np.maximum(first_period, window.start), window.stop),
            "stop": window.stop,
            "scored_from": window.start if self.scored_from is None else self.scored_from,
            "calendar": cohort.bought.calendars[rows],
            "first_period": first_period,
            "row": rows,
            "supplier": supply.members[rows] if supply else 0,
        }
        past = np.zeros((len(rows), self.memory))
        given = self.opening.past_orders[:, -self.memory :]
        past[:, self.memory - given.shape[1] :] = given
        tables = {
            "span": table_of([span[name] for name in SPAN_COLUMNS]),
            "terms": table_of([self._term(name) for name in TERM_COLUMNS]),
            "covers": cohort.bought.covers,
            "opening": self.opening.on_hand[:, None],
            "past_orders": past,
            "lots": self._opening_lots(),
            "outlooks": supply.outlooks if supply else np.zeros((1, 0)),
            "shares_at": outlook_columns(cohort.history)[None] + SHARES,
            **event_tables(cohort),
        }
        return {name: np.ascontiguousarray(table, dtype=float) for name, table in tables.items()}

    def _term(self, name: str) -> Floats | int:
        if name == "pack_size" and self.unrounded:
            return 0
        return self.longest_wait if name == "longest_wait" else self.cohort.term(name)[self.rows]

    def _opening_lots(self) -> Floats:
        """They add up to the stock on hand, and none outlasts the shelf life."""
        lives = self.cohort.term("shelf_life")[self.rows].astype(np.int64)
        lots, places = np.zeros((len(lives), lives.max(initial=0))), np.arange(len(lives))
        if lots.size:
            if (given := self.opening.lots) is not None:
                ages = np.minimum(np.arange(given.shape[1]), (lives[:, None] - 1).clip(0))
                np.add.at(lots, (places[:, None], ages), given)
            lots = freshest(lots, self.opening.on_hand)
            lots[places, (lives - 2).clip(0)] += (self.opening.on_hand - lots.sum(axis=1)).clip(0)
        return lots

    def span_of(self, place: int) -> Span:
        return cast(Span, _record(SPAN_COLUMNS, self.tables["span"][place]))

    def terms_of(self, place: int) -> StepTerms:
        covers = self.tables["covers"][self.span_of(place)["calendar"]].astype(int).tolist()
        terms = _record(TERM_COLUMNS, self.tables["terms"][place])
        return cast(StepTerms, {**terms, "cover_on": covers.__getitem__})

    def events_of(self, place: int) -> Events:
        tables = {name: self.tables[name] for name in Events.__annotations__}
        row = self.rows[place]
        return cast(Events, {n: t[row].tolist() if t.size else [] for n, t in tables.items()})

    def books_of(self, place: int) -> Books:
        tables, span, room = self.tables, self.span_of(place), [0.0] * self.window.periods
        before = [0.0] * (span["origin"] + span["start"])
        return {
            "orders": tables["past_orders"][place].tolist() + room,
            "lots": before + tables["lots"][place].tolist() + room,
            "late": [0] * (self.longest_wait + 1),
            "outlooks": tables["outlooks"][span["supplier"]].tolist(),
            "shares_at": tables["shares_at"][0].astype(int).tolist(),
        }

    def order_book(self) -> Floats:
        """A row per SKU: its past orders, then room for those of the window."""
        book = np.zeros((len(self.rows), self.memory + self.window.periods))
        book[:, : self.memory] = self.tables["past_orders"]
        return book


def _record(columns: dict[str, bool], row: Floats) -> dict[str, float]:
    pairs = zip(columns.items(), row.tolist(), strict=True)
    return {name: int(value) if is_whole else value for (name, is_whole), value in pairs}


def freshest(lots: Floats, units: Floats) -> Floats:
    """Each row's last so many units.

    >>> freshest(np.array([[4.0, 5, 6]]), np.array([8.0]))
    array([[0., 2., 6.]])
    """
    later = lots[:, ::-1].cumsum(axis=1)[:, ::-1] - lots
    return np.minimum(lots, (units[:, None] - later).clip(0))
