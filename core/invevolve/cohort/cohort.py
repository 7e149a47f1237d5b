"""A set of SKUs that is evolved and certified together, with all that a replay of it needs."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort.calendar import Calendar
from invevolve.cohort.forecast import FeatureModel, GroupSales, Means
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.item import Item
from invevolve.cohort.terms import NO_TERMS, REQUIRED_TERMS, Terms
from invevolve.errors import InputError
from invevolve.spellings import EVERY_DAY

CALENDAR_FEATURES = ("day_of_week", "is_weekend", "day_of_month", "month")


@dataclass(frozen=True)
class Window:
    """The days from `start` up to, but not including, `stop`."""

    start: int
    stop: int

    @property
    def periods(self) -> int:
        return self.stop - self.start


@dataclass(frozen=True, eq=False)
class Cohort:
    """Sales, one `Terms` per SKU, and the features whose plan is known ahead.

    Each of `models` gives the multipliers from its own `day` until the next one's. `means`, if
    there are any, take the place of the forecast that those models would give. `groups` is
    worked out on the whole cohort, so that a part of it still sees the same.
    """

    history: SalesHistory
    terms: tuple[Terms, ...]
    known_ahead: tuple[str, ...] = ()
    models: tuple[FeatureModel, ...] = ()
    means: Means | None = None
    groups: GroupSales | None = None

    @classmethod
    def build(
        cls, history: SalesHistory, defaults: Mapping[str, Any], known_ahead: Sequence[str] = ()
    ) -> Self:
        """Combine default `Terms` fields (None for not given) with the table's own.

        A SKU without usable terms gets `NO_TERMS`, and the cause as its item's `problem`.
        """
        given = {name: value for name, value in defaults.items() if value is not None}
        plain = Terms(**{**dict.fromkeys(REQUIRED_TERMS, 0), **given})  # blame the option here
        terms, problems = [], {}
        for sku in history.skus:
            try:
                terms.append(_terms_of(history.item(sku), given, plain))
            except InputError as error:
                terms.append(NO_TERMS)
                problems[sku] = str(error)
        if history.period != "day" and any(t.order_days != EVERY_DAY for t in terms):
            raise InputError(
                f"order_days names weekdays, but the sales are {history.calendar.adjective}"
            )
        if problems:
            history = _with_problems(history, problems)
        history = replace(history, filled={})
        return cls(history, tuple(terms), planned_features(history, known_ahead))

    def __getstate__(self) -> dict[str, Any]:
        """Without the cached properties, which another thread may be adding to."""
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @property
    def skus(self) -> tuple[str, ...]:
        return self.history.skus

    @property
    def periods(self) -> int:
        return self.history.periods

    @property
    def calendar(self) -> Calendar:
        return self.history.calendar

    @property
    def rows(self) -> Ints:
        return np.arange(len(self.skus))

    @cached_property
    def distinct_terms(self) -> tuple[tuple[Terms, ...], Ints]:
        """The different terms that there are, and which of them each SKU has."""
        places: dict[Terms, int] = {}
        chosen = [places.setdefault(terms, len(places)) for terms in self.terms]
        return tuple(places), np.array(chosen, dtype=np.int64)

    @cached_property
    def _term_columns(self) -> dict[str, Floats]:
        return {}

    def term(self, name: str) -> Floats:
        """One numeric field or property of `Terms`, for each SKU. Treat it as read-only."""
        if name not in self._term_columns:
            distinct, chosen = self.distinct_terms
            self._term_columns[name] = np.array([getattr(t, name) for t in distinct], float)[chosen]
        return self._term_columns[name]

    @cached_property
    def lead_times(self) -> Ints:
        return self.term("lead_time").astype(np.int64)

    @cached_property
    def horizons(self) -> Ints:
        """Per SKU, the most days of plan that an order looks at, today included."""
        return self.term("horizon").astype(np.int64)

    @cached_property
    def horizon(self) -> int:
        return int(self.horizons.max())

    @cached_property
    def cover_periods(self) -> Floats:
        """Each SKU's `Terms.cover_days`."""
        distinct, chosen = self.distinct_terms
        weeks = {terms.order_days: terms for terms in distinct}
        covers = {order_days: terms.cover_periods for order_days, terms in weeks.items()}
        return np.array([covers[terms.order_days] for terms in distinct], float)[chosen]

    def select(self, rows: Ints) -> Self:
        return replace(
            self,
            history=self.history.select(rows),
            terms=tuple(self.terms[row] for row in rows),
            models=tuple(model.select(rows) for model in self.models),
            means=self.means and self.means.select(rows),
            groups=self.groups and self.groups.select(rows),
        )

    def with_terms_of(self, period: int) -> Self:
        """With the terms that were known on that period's morning, unless they were at odds."""
        if (history := self.history.with_terms_of(period)) is self.history:
            return self
        terms = list(self.terms)
        for row, sku in enumerate(self.skus):
            if (own := history.item(sku).terms) != self.history.item(sku).terms:
                with suppress(InputError):
                    terms[row] = replace(terms[row], **own)
        return replace(self, history=history, terms=tuple(terms))

    def until(self, period: int) -> Self:
        """What was known before `period` began: earlier sales, and plans as far as orders look."""
        features = {
            name: values[:, : period + self.horizon if name in self.known_ahead else period]
            for name, values in self.history.features.items()
        }
        past = replace(self.history.before(period), features=features)
        models = tuple(model for model in self.models if model.day <= period)
        means = self.means and self.means.until(period)
        groups = self.groups and self.groups.until(period)
        return replace(self, history=past, models=models, means=means, groups=groups)


def planned_features(history: SalesHistory, known_ahead: Sequence[str]) -> tuple[str, ...]:
    """The features named as known ahead, less the calendar's, which always are."""
    planned = tuple(name for name in dict.fromkeys(known_ahead) if name not in CALENDAR_FEATURES)
    for name in planned:
        if name not in history.features:
            found = ", ".join(history.features) or "none"
            raise InputError(f"known-ahead feature {name!r} is not among the table's: {found}")
    return planned


def _terms_of(item: Item, given: Mapping[str, Any], plain: Terms) -> Terms:
    if item.problem:
        raise InputError(item.problem)
    for name in REQUIRED_TERMS:
        if name not in given and name not in item.terms:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"it has no {name}: give {flag} or a {name} column")
    return Terms(**{**given, **item.terms}) if item.terms else plain


def _with_problems(history: SalesHistory, problems: Mapping[str, str]) -> SalesHistory:
    if len(problems) == len(history.skus):
        raise InputError("SKU {!r}: {}".format(*next(iter(problems.items()))))
    # The reader has warned of the problems that it found.
    unmarked = [sku for sku in problems if not history.item(sku).problem]
    warnings = [f"skipping {name!r}: {problems[name]}" for name in unmarked[:3]]
    marked = {sku: replace(history.item(sku), problem=why) for sku, why in problems.items()}
    items = {**history.items, **marked}
    return replace(history, items=items, warnings=(*history.warnings, *warnings))
