"""A set of SKUs that is evolved and certified together, with all that a replay of it needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort.calendar import Calendar
from invevolve.cohort.forecast import FeatureModel, GroupSales, Means
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import EVERY_DAY, NO_TERMS, Terms
from invevolve.errors import InputError

CALENDAR_FEATURES = ("day_of_week", "is_weekend", "day_of_month", "month")
USUAL_DAYS = 91
"""The days whose median stands in for a value that is not known."""
_REQUIRED_TERMS = ("lead_time", "holding_cost", "lost_sale_cost")


@dataclass(frozen=True)
class Window:
    """The days from `start` up to, but not including, `stop`."""

    start: int
    stop: int

    @property
    def days(self) -> int:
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

        A SKU without usable terms gets `NO_TERMS`, and the cause as its `problem` attribute.
        """
        given = {name: value for name, value in defaults.items() if value is not None}
        plain = Terms(**{**dict.fromkeys(_REQUIRED_TERMS, 0), **given})  # blame the option here
        terms, problems = [], {}
        for sku in history.skus:
            try:
                terms.append(_terms_of(sku, history, given, plain))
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
    def days(self) -> int:
        return self.history.days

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
        return self.lead_times + self.term("longest_cover").astype(np.int64)

    @cached_property
    def horizon(self) -> int:
        return int(self.horizons.max())

    def feature(self, name: str, stop: int) -> Floats:
        """A feature's values up to day `stop`; where the plan has ended, its recent median."""
        values = self.history.features[name]
        missing = stop - values.shape[1]
        if missing <= 0:
            return values[:, :stop]
        usual = np.median(values[:, -self.calendar.periods(USUAL_DAYS) :], axis=1, keepdims=True)
        return np.hstack([values, np.repeat(usual, missing, axis=1)])

    def select(self, rows: Ints) -> Self:
        return replace(
            self,
            history=self.history.select(rows),
            terms=tuple(self.terms[row] for row in rows),
            models=tuple(model.select(rows) for model in self.models),
            means=self.means and self.means.select(rows),
            groups=self.groups and self.groups.select(rows),
        )

    def until(self, day: int) -> Self:
        """What was known before `day` began: earlier days, and plans as far as orders look."""
        history, given = self.history, self.history.given_forecast
        features = {
            name: values[:, : day + self.horizon if name in self.known_ahead else day]
            for name, values in history.features.items()
        }
        past = replace(
            history,
            demand=history.demand[:, :day],
            recorded=history.recorded[:, :day],
            features=features,
            notes=tuple(note for note in history.notes if note.day < day),
            given_forecast=given and given.where(given.known_from <= day),
            shelf=history.shelf and history.shelf.part(slice(None), day),
        )
        models = tuple(model for model in self.models if model.day <= day)
        means, groups = self.means and self.means.until(day), self.groups and self.groups.until(day)
        return replace(self, history=past, models=models, means=means, groups=groups)


def planned_features(history: SalesHistory, known_ahead: Sequence[str]) -> tuple[str, ...]:
    """The features named as known ahead, less the calendar's, which always are."""
    planned = tuple(name for name in dict.fromkeys(known_ahead) if name not in CALENDAR_FEATURES)
    for name in planned:
        if name not in history.features:
            found = ", ".join(history.features) or "none"
            raise InputError(f"known-ahead feature {name!r} is not among the table's: {found}")
    return planned


def _terms_of(sku: str, history: SalesHistory, defaults: Mapping[str, Any], plain: Terms) -> Terms:
    if problem := history.attributes.get(sku, {}).get("problem"):
        raise InputError(problem)
    fields = {**defaults, **history.term_overrides.get(sku, {})}
    for name in _REQUIRED_TERMS:
        if name not in fields:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"it has no {name}: give {flag} or a {name} column")
    return Terms(**fields) if sku in history.term_overrides else plain


def _with_problems(history: SalesHistory, problems: Mapping[str, str]) -> SalesHistory:
    sku, problem = next(iter(problems.items()))
    if len(problems) == len(history.skus):
        cause = problem.removeprefix("it") if problem.startswith("it ") else f": {problem}"
        raise InputError(f"SKU {sku!r}{cause}")
    # The reader has warned of the problems that it found.
    unmarked = [sku for sku in problems if not history.attributes.get(sku, {}).get("problem")]
    warnings = [f"skipping {name!r}: {problems[name]}" for name in unmarked[:3]]
    marked = {s: {**history.attributes.get(s, {}), "problem": why} for s, why in problems.items()}
    return replace(
        history,
        attributes={**history.attributes, **marked},
        warnings=(*history.warnings, *warnings),
    )
