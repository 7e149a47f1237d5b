"""The forecasters that a search may pair with a rule. Each builds on the one named before it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from invevolve.cohort import Cohort
from invevolve.cohort.forecast import PLAIN, Means
from invevolve.errors import InputError
from invevolve.forecasters import trees
from invevolve.forecasters.given import means_given
from invevolve.forecasters.signals import signals_of
from invevolve.forecasters.white_box import with_models, with_seasons

SEASONAL, TREES, BLEND, GIVEN = "seasonal", "trees", "blend", "given"
WHITE_BOX = (PLAIN, SEASONAL)
DESCRIPTIONS = {
    PLAIN: "the white-box forecast",
    SEASONAL: "the white-box forecast with a yearly season",
    TREES: "boosted trees",
    BLEND: "the mean of boosted trees and the white-box forecast",
    GIVEN: "your own forecast",
}
_SEASON_TRIAL = 56
_MOST_MEANS = 200_000_000


class Forecaster(Protocol):
    """The fourth seam: what a rule is told about the periods ahead.

    Both methods return the cohort with a forecast in which no period sees its own sales, or later
    ones. `signals_of` reads each SKU's mean and spread from it.
    """

    builds_on: str

    def fit(self, cohort: Cohort) -> tuple[Cohort, str] | None:
        """Refit as the history grows, and give today's state as text. None if it adds nothing."""

    def resume(self, cohort: Cohort, state: str, first: int) -> Cohort:
        """Forecast from period `first` on, frozen in a state that `fit` returned."""


class Seasonal:
    builds_on = PLAIN

    def fit(self, cohort: Cohort) -> tuple[Cohort, str] | None:
        # A season is offered only once a gate can have seen it at work.
        if cohort.periods < cohort.calendar.year + cohort.calendar.periods(_SEASON_TRIAL, least=4):
            return None
        return with_seasons(cohort), ""

    def resume(self, cohort: Cohort, state: str, first: int) -> Cohort:
        return cohort  # the season is part of the stored white-box model


class Trees:
    builds_on = SEASONAL

    def fit(self, cohort: Cohort) -> tuple[Cohort, str] | None:
        means, state = trees.walk_forward(cohort, _first_needed(cohort))
        return (replace(cohort, means=means), state) if state else None

    def resume(self, cohort: Cohort, state: str, first: int) -> Cohort:
        return replace(cohort, means=trees.means_by(cohort, state, first))


class Blend:
    builds_on = TREES

    def fit(self, cohort: Cohort) -> tuple[Cohort, str] | None:
        return (self.resume(cohort, "", 0), "") if cohort.means else None

    def resume(self, cohort: Cohort, state: str, first: int) -> Cohort:
        means = cohort.means
        assert means is not None
        periods = np.arange(means.first, cohort.periods + 1)
        white_box = signals_of(plain := replace(cohort, means=None)).forecast.known(
            periods, means.reach
        )
        table = (means.table + white_box.reshape(means.table.shape)) / 2
        return replace(plain, means=Means(means.first, means.reach, table))


class Given:
    builds_on = SEASONAL

    def fit(self, cohort: Cohort) -> tuple[Cohort, str] | None:
        if cohort.history.given_forecast is None:
            return None
        return self.resume(cohort, "", _first_needed(cohort)), ""

    def resume(self, cohort: Cohort, state: str, first: int) -> Cohort:
        return replace(cohort, means=means_given(cohort, first))


FORECASTERS: Mapping[str, Forecaster] = {
    SEASONAL: Seasonal(),
    TREES: Trees(),
    BLEND: Blend(),
    GIVEN: Given(),
}


@dataclass(frozen=True, eq=False)
class Forecasts:
    """A cohort under each forecaster that adds something to it, and their states today."""

    cohorts: dict[str, Cohort]
    states: dict[str, str] = field(default_factory=dict)


def fit_forecasters(cohort: Cohort, holidays: str | None, boosted: bool) -> Forecasts:
    latest = {PLAIN: with_models(cohort, holidays)}
    found = Forecasts(dict(latest))
    for name, forecaster in FORECASTERS.items():
        latest[name] = latest[forecaster.builds_on]
        if (boosted or name != TREES) and (fitted := forecaster.fit(latest[name])):
            latest[name], found.states[name] = fitted
            found.cohorts[name] = latest[name]
    return found


def chain(name: str) -> list[str]:
    """The forecasters that lead to this one, from the first that builds on the plain one.

    >>> chain("blend")
    ['seasonal', 'trees', 'blend']
    """
    return [] if name == PLAIN else [*chain(FORECASTERS[name].builds_on), name]


def resume(name: str, cohort: Cohort, states: Mapping[str, str], first: int) -> Cohort:
    """`cohort` has the white-box model that was stored with this forecaster."""
    for step in chain(name):
        cohort = FORECASTERS[step].resume(cohort, states.get(step, ""), first)
    return cohort


def _first_needed(cohort: Cohort) -> int:
    """An epoch tunes on at most a year before its held-out year, after a warm-up."""
    first = max(cohort.periods - 2 * cohort.calendar.memory - 2 * cohort.reach - 28, 0)
    if len(cohort.skus) * (cohort.periods + 1 - first) * cohort.reach > _MOST_MEANS:
        raise InputError(
            f"{len(cohort.skus):,} SKUs with a lead time of up to {cohort.lead_times.max()} "
            f"need over {_MOST_MEANS:,} values of a boosted or given forecast: "
            "split them into cohorts"
        )
    return first
