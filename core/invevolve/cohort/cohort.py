"""A set of SKUs that is evolved and certified together, with all that a replay of it needs."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort.buyer import LONGEST_COVER_DAYS, calendar_of
from invevolve.cohort.buying import Buying
from invevolve.cohort.calendar import Calendar
from invevolve.cohort.forecast import FeatureModel, GroupSales, Means, TermValues
from invevolve.cohort.history import SalesHistory, continued
from invevolve.cohort.supply import SupplyForecast
from invevolve.cohort.terms import NO_TERMS, REQUIRED_TERMS, Terms, service_z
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
    there are any, take the place of the forecast that those models would give. `groups`,
    `supply` and `buying` are worked out on the whole cohort, so that a part of it still sees the
    same. Without `supply` every order comes as promised, and without `buying` each SKU is bought
    alone on its order days. `holidays` are those that the models were fitted with.
    """

    history: SalesHistory
    terms: tuple[Terms, ...]
    known_ahead: tuple[str, ...] = ()
    models: tuple[FeatureModel, ...] = ()
    means: Means | None = None
    groups: GroupSales | None = None
    supply: SupplyForecast | None = None
    buying: Buying | None = None
    holidays: str | None = None
    term_values: TermValues | None = None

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
                terms.append(_terms_of(history, sku, given, plain))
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

    @property
    def regressors(self) -> tuple[str, ...]:
        """The plans and the forecast terms, each of which may have an effect."""
        return (*self.known_ahead, *(self.term_values.tables if self.term_values else ()))

    def regressor(self, name: str, stop: int) -> Floats:
        if self.term_values and name in self.term_values.tables:
            return continued(self.term_values.tables[name], stop, self.calendar)
        return self.history.feature(name, stop)

    @cached_property
    def lead_times(self) -> Ints:
        return self.term("lead_time").astype(np.int64)

    @cached_property
    def horizons(self) -> Ints:
        """Per SKU, the periods that an order usually looks at, today included."""
        own = self.term("horizon").astype(np.int64)
        return np.maximum(own, self.lead_times + self.buying.usual_covers) if self.buying else own

    @cached_property
    def horizon(self) -> int:
        return int(self.horizons.max())

    @cached_property
    def reach(self) -> int:
        """The most periods that any order looks at."""
        return int(self.lead_times.max()) + self.buying.longest if self.buying else self.horizon

    @cached_property
    def is_stepped(self) -> bool:
        """Whether its orders need more than their policy, and are replayed a period at a time."""
        has_limits = self.term("min_stock").any() or self.term("max_stock").any()
        return bool(has_limits or (self.buying and not self.buying.is_scheduled))

    @cached_property
    def alone(self) -> Self:
        """As policies are tuned: each SKU by itself, ordering once in its supplier's cycle."""
        if not self.is_stepped:
            return self
        distinct, chosen = self.distinct_terms
        free = [replace(terms, min_stock=0, max_stock=0) for terms in distinct]
        buying = self.buying and self.buying.scheduled()
        return replace(self, terms=tuple(free[at] for at in chosen), buying=buying)

    @cached_property
    def service_zs(self) -> Floats:
        """By SKU and period. A spare unit is held for all of a supplier's cycle or closure."""
        bought, costs = self.bought, map(self.term, ("holding_cost", "lost_sale_cost"))
        holding, lost_sale = (column[:, None] for column in costs)
        by_cover = service_z(holding * np.arange(bought.longest + 1).clip(1), lost_sale)
        covers = bought.covers.astype(np.int64)[bought.calendars]
        covers *= covers > self.term("longest_cover")[:, None]
        return np.take_along_axis(by_cover, covers, axis=1)

    @cached_property
    def targets(self) -> Floats:
        """Each SKU's target fill rate, or 0."""
        return np.array([self.history.item(sku).target_fill_rate or 0.0 for sku in self.skus])

    @cached_property
    def is_ageing(self) -> bool:
        """Whether a tenth of the SKUs keep so briefly that a policy is told every unit's age."""
        lives = self.term("shelf_life")
        return bool(((lives > 0) & (lives == self.term("ages_shown"))).mean() >= 0.1)

    @cached_property
    def bought(self) -> Buying:
        """Its `buying`, or else that of its order days."""
        if self.buying:
            return self.buying
        distinct, chosen = self.distinct_terms
        weeks: dict[tuple[int, ...], int] = {}
        rows = np.array([weeks.setdefault(terms.order_days, len(weeks)) for terms in distinct])
        gaps, covers = np.stack([calendar_of(self.history, days) for days in weeks], axis=1)
        return Buying.apart(rows[chosen], gaps, covers)

    def select(self, rows: Ints) -> Self:
        return replace(
            self,
            history=self.history.select(rows),
            terms=tuple(self.terms[row] for row in rows),
            models=tuple(model.select(rows) for model in self.models),
            means=self.means and self.means.select(rows),
            groups=self.groups and self.groups.select(rows),
            supply=self.supply and self.supply.select(rows),
            buying=self.buying and self.buying.select(rows),
            term_values=self.term_values and self.term_values.select(rows),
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
        cycle = self.calendar.periods(LONGEST_COVER_DAYS) * bool(self.history.suppliers)
        ahead = self.reach if self.buying else self.reach + cycle
        ahead = max(ahead, int(self.lead_times.max()) + self.calendar.long_cover)
        features = {
            name: values[:, : period + ahead if name in self.known_ahead else period]
            for name, values in self.history.features.items()
        }
        past = replace(self.history.before(period), features=features)
        return replace(
            self,
            history=past,
            models=tuple(model for model in self.models if model.day <= period),
            means=self.means and self.means.until(period),
            groups=self.groups and self.groups.until(period, ahead),
            supply=self.supply and self.supply.until(past, self.lead_times),
            buying=self.buying and self.buying.until(period),
        )


def planned_features(history: SalesHistory, known_ahead: Sequence[str]) -> tuple[str, ...]:
    """The features named as known ahead, less the calendar's, which always are."""
    planned = tuple(name for name in dict.fromkeys(known_ahead) if name not in CALENDAR_FEATURES)
    for name in planned:
        if name not in history.features:
            found = ", ".join(history.features) or "none"
            raise InputError(f"known-ahead feature {name!r} is not among the table's: {found}")
    return planned


def _terms_of(history: SalesHistory, sku: str, given: Mapping[str, Any], plain: Terms) -> Terms:
    if problem := history.problem_of(sku):
        raise InputError(problem)
    own = history.terms_of(sku)
    for name in REQUIRED_TERMS:
        if name not in given and name not in own:
            flag = "--" + name.replace("_", "-")
            raise InputError(f"it has no {name}: give {flag} or a {name} column")
    return Terms(**{**given, **own}) if own else plain


def _with_problems(history: SalesHistory, problems: Mapping[str, str]) -> SalesHistory:
    if len(problems) == len(history.skus):
        raise InputError("SKU {!r}: {}".format(*next(iter(problems.items()))))
    # The reader has warned of the problems that it found.
    unmarked = [sku for sku in problems if not history.item(sku).problem]
    warnings = [f"skipping {name!r}: {problems[name]}" for name in unmarked[:3]]
    marked = {sku: replace(history.item(sku), problem=why) for sku, why in problems.items()}
    items = {**history.items, **marked}
    return replace(history, items=items, warnings=(*history.warnings, *warnings))
