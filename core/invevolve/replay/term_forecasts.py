"""The forecast that a policy's own terms give. A runner runs them, and this process fits them."""

import hashlib
import threading
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
from cachetools import LRUCache

from invevolve.cohort import Cohort, Window
from invevolve.cohort.forecast import TERM, FeatureModel, TermValues
from invevolve.cohort.history import SalesHistory
from invevolve.errors import PolicyError
from invevolve.forecasters.term_inputs import DESCRIBED, described_as, input_table, lags
from invevolve.forecasters.white_box import with_models
from invevolve.policy.forecast_terms import ForecastTerm
from invevolve.policy.policy import Policy
from invevolve.replay.trials import PolicyRunner, Replay, Trial, checked
from invevolve.shop.state import Stock

OF_TERMS = "terms-"
"""Begins the name of such a forecast."""

_KEPT = 8
# Inputs in one call of the runner, which must fit a message.
_AT_ONCE = 1_000_000


def forecast_name(policy: Policy) -> str:
    """Policies with the same terms share it."""
    ids = "".join(term.id for term in policy.forecast_terms)
    return OF_TERMS + hashlib.sha256(ids.encode()).hexdigest()[:10]


class TermForecasts:
    """The latest few of one cohort. Threads may share it.

    If that is a changed copy of another, `origin` gives the other's with the same change.
    """

    def __init__(self, origin: Callable[[Policy], Cohort] | None = None) -> None:
        self._origin, self._lock = origin, threading.Lock()
        self._kept = LRUCache[str, Cohort](_KEPT)

    def of(
        self, policy: Policy, cohort: Cohort, frozen: Mapping[str, Cohort], runner: PolicyRunner
    ) -> Cohort:
        """Nothing is fitted if a deployment has it among its `frozen` forecasts."""
        name = forecast_name(policy)
        with self._lock:
            if name in self._kept:
                return self._kept[name]
            if name in frozen:
                found = with_values(frozen[name], policy, runner)
            else:
                found = self._origin(policy) if self._origin else fitted(cohort, policy, runner)
            if not _has_failed(found):  # the sandbox may be back by the next call
                self._kept[name] = found
            return found


def failures_of(cohort: Cohort) -> Mapping[str, str]:
    """By SKU."""
    return cohort.term_values.failures if cohort.term_values else {}


def _has_failed(cohort: Cohort) -> bool:
    return failures_of(cohort).keys() >= set(cohort.skus)


def fitted(cohort: Cohort, policy: Policy, runner: PolicyRunner) -> Cohort:
    """The white-box forecast, fitted afresh with the terms beside the plans."""
    names = {name for term in policy.forecast_terms for name in term.inputs}
    words = sorted(name for name in names if name.startswith(DESCRIBED))
    described = {name: described_as(name, cohort.history) for name in words}
    flat = FeatureModel(0, np.ones((len(cohort.skus), 7)), {}, described=described)
    valued = with_values(replace(cohort, models=(flat,), means=None), policy, runner)
    if _has_failed(valued):
        return valued
    *earlier, latest = (valued := with_models(valued)).models
    shared = replace(latest.shared, terms=tuple(term.name for term in policy.forecast_terms))
    return replace(valued, models=(*earlier, replace(latest, shared=shared, described=described)))


def with_values(cohort: Cohort, policy: Policy, runner: PolicyRunner) -> Cohort:
    """Up to a year from today, which is as far as a plan's forecast needs them."""
    stop, failures = cohort.periods + cohort.reach + cohort.calendar.year, dict[str, str]()
    tables = {TERM + t.name: np.zeros((len(cohort.skus), stop)) for t in policy.forecast_terms}
    width = (stop + cohort.calendar.year) * max(len(term.inputs) for term in policy.forecast_terms)
    for rows in np.array_split(cohort.rows, -(-len(cohort.skus) // max(_AT_ONCE // width, 1))):
        part = cohort if len(rows) == len(cohort.skus) else cohort.select(rows)
        for term in policy.forecast_terms:
            trial = Trial(
                policy.source, part.rows, Window(0, stop), Stock.empty(len(rows)), term=term.name
            )
            try:
                (replay,) = runner.run(_inputs(part, term, stop), [trial])
            except PolicyError as error:
                replay = Replay.failed(trial, str(error))
            replay = checked(trial, replay)
            tables[TERM + term.name][rows] = replay.orders
            for row, why in replay.failures.items():
                failures.setdefault(part.skus[row], f"forecast term {term.name}: {why}")
    lagging = tuple(TERM + t.name for t in policy.forecast_terms if any(map(lags, t.inputs)))
    return replace(cohort, term_values=TermValues(tables, failures, lagging))


def _inputs(cohort: Cohort, term: ForecastTerm, stop: int) -> Cohort:
    """A cohort without sales, whose features are all that the term is given."""
    history = cohort.history
    tables = {name: input_table(name, cohort, stop) for name in term.inputs}
    nothing = np.zeros((len(cohort.skus), stop))
    bare = SalesHistory(history.skus, history.start, nothing, nothing > 0, tables)
    return Cohort(replace(bare, period=history.period), cohort.terms)
