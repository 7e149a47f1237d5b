"""Tunes and replays policies through any `PolicyRunner`, each on its own forecaster's tables."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.cohort.forecast import PLAIN
from invevolve.options import Tuner
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import OF_BLEND, reads_forecast
from invevolve.replay.parts import is_large, parts_of, run_in_parts
from invevolve.replay.stepping import expected_under, step_through
from invevolve.replay.term_forecasts import OF_TERMS, TermForecasts, failures_of, forecast_name
from invevolve.replay.trials import PolicyRunner, Replay, Trial, checked
from invevolve.replay.tuning import (
    FittedPolicy,
    Group,
    Proposal,
    SkuPolicies,
    Tuning,
    fit_window,
    groups_of,
    sample_rows,
)
from invevolve.shop.scenario import Scenario
from invevolve.shop.state import Stock
from invevolve.threads import Item, Result, meanwhile, side_by_side

Numbers = Mapping[str, float]


@dataclass(frozen=True, eq=False)
class Evaluator:
    """`forecasts` holds the same cohort under other forecasters than its own, by their names.

    `fit_periods` limits the periods that a policy is tuned on; by default they are about a year's.
    `whole` is the evaluator that this is one of the `parts` of. `thorough` is as in a `Trial`.
    """

    cohort: Cohort
    runner: PolicyRunner
    tuner: Tuner = "fast"
    seed: int = 0
    fit_periods: int | None = None
    forecasts: Mapping[str, Cohort] = field(default_factory=dict)
    whole: "Evaluator | None" = None
    thorough: bool = False
    by_terms: TermForecasts = field(default_factory=TermForecasts)

    def under(self, forecaster: str) -> Cohort:
        return self.cohort if forecaster == PLAIN else self.forecasts[forecaster]

    def seen_by(self, rule: Proposal | FittedPolicy | Group) -> Cohort:
        """The cohort under that rule's forecast."""
        if rule.forecaster.startswith(OF_TERMS):
            return self.with_terms(Policy.parse(rule.source))
        return self.under(rule.forecaster)

    def with_terms(self, policy: Policy) -> Cohort:
        return self.by_terms.of(policy, self.cohort, self.forecasts, self.runner)

    def paired(self, proposal: Proposal, forecaster: str) -> Proposal:
        """With that forecaster, unless it has terms of its own or would get the same inputs."""
        policy = Policy.parse(proposal.source)
        if policy.forecast_terms and reads_forecast(policy):
            return replace(proposal, forecaster=forecast_name(policy))
        matters = forecaster in self.forecasts and any(map(policy.reads, OF_BLEND))
        return replace(proposal, forecaster=forecaster if matters else PLAIN)

    def select(self, rows: Ints) -> "Evaluator":
        if len(rows) == len(self.cohort.skus):
            return self
        return self.changed(lambda cohort: cohort.select(rows))

    def alone(self) -> "Evaluator":
        return self.changed(lambda cohort: cohort.alone) if self.cohort.is_stepped else self

    def changed(self, change: Callable[[Cohort], Cohort]) -> "Evaluator":
        """The same change to the cohort under every forecaster. They go on sharing its sales."""
        cohort = change(self.cohort)
        forecasts = {
            n: replace(change(c), history=cohort.history) for n, c in self.forecasts.items()
        }
        by_terms = TermForecasts(lambda policy: change(self.with_terms(policy)))
        return replace(self, cohort=cohort, forecasts=forecasts, by_terms=by_terms)

    def apart(self) -> "Evaluator":
        """One that fits forecast terms on its own cohort, and not on the one that it came from."""
        return replace(self, by_terms=TermForecasts())

    def parts(self) -> Iterator[tuple[Ints, "Evaluator"]]:
        """Itself, or a large cohort's runs of SKUs. They tune shared parameters as the whole does.

        Work that calls the runner many times should finish one part before the next, since the
        runner works out a part's tables anew for every call on the whole.
        """
        if not is_large(self.cohort):
            yield self.cohort.rows, self
            return
        for rows in parts_of(self.cohort):
            yield rows, replace(self.select(rows), whole=self)

    def each(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Like `map`, for tasks that call the runner: side by side, if it asks for that."""
        return (side_by_side if self._overlaps() else map)(task, items)

    def meanwhile(self, task: Callable[[], Result]) -> AbstractContextManager[Callable[[], Result]]:
        """Start such a task ahead of its need, if the runner's calls may overlap."""
        return meanwhile(task) if self._overlaps() else nullcontext(task)

    def _overlaps(self) -> bool:
        return getattr(self.runner, "overlaps", False) and not is_large(self.cohort)

    def window(self, before: int) -> Window:
        """The periods that a tuning before that one uses."""
        return fit_window(self.cohort, before, self.fit_periods)

    def tune(
        self,
        proposal: Proposal,
        before: int,
        hints: Numbers | None = None,
        fixed: Numbers | None = None,
        replayed: bool = True,
    ) -> Tuning:
        """Tune on the periods before one. `hints` and `fixed` are for shared parameters.

        Unless it is `replayed`, the result has the numbers but neither orders nor failures.
        """
        if (policy := Policy.parse(proposal.source)).forecast_terms:
            proposal = self.paired(proposal, PLAIN)
        cohort = self.seen_by(proposal).alone
        shared = [parameter.name for parameter in policy.parameters if parameter.shared]
        starts = {name: value for name, value in (hints or {}).items() if name in shared}
        if shared and fixed is None:
            whole = (self.whole or self).seen_by(proposal).alone
            if len(rows := sample_rows(whole, before)) < len(cohort.skus) or self.whole:
                found = self._tune(proposal, _no_periods(whole, rows, before), {}, starts).values
                fixed = {name: float(column[0]) for name, column in found.items()}
        values = {name: value for name, value in (fixed or {}).items() if name in shared}
        if replayed:
            scenario = Scenario.warmed(cohort, cohort.rows, self.window(before))
        else:
            scenario = _no_periods(cohort, cohort.rows, before)
            if len(values) == len(policy.parameters):  # nothing is left for the runner to do
                columns = _for_each_sku(dict(sorted(values.items())), scenario)
                return Tuning(proposal, Replay(np.zeros((len(cohort.skus), 0)), columns), scenario)
        return Tuning(proposal, self._tune(proposal, scenario, values, starts), scenario)

    def _tune(self, proposal: Proposal, on: Scenario, fixed: Numbers, hints: Numbers) -> Replay:
        values, starts = _for_each_sku(fixed, on), _for_each_sku(hints, on)
        fit = self.window(on.window.stop)
        trial = Trial(
            proposal.source,
            on.rows,
            on.window,
            on.opening,
            fit,
            values,
            starts,
            self.tuner,
            self.seed,
            thorough=self.thorough,
        )
        return self._run(on.cohort, [trial])[0]

    def replay(self, policies: SkuPolicies, window: Window, opening: Stock) -> Replay:
        """Each SKU's orders under its own policy. Failures are keyed by the cohort's row."""
        groups = list(groups_of(policies))
        # A runner steps through a single rule's window by itself, which saves a call a period.
        if not self.cohort.is_stepped or (window.periods > 1 and len(groups) == 1):
            return self.by_runner(groups, window, opening)
        orders, failures = np.zeros((len(policies), window.periods)), dict[int, str]()
        for rows, part in self.parts():
            replay = part._stepped([policies[row] for row in rows], window, opening.select(rows))
            orders[rows] = replay.orders
            failures |= {int(rows[at]): why for at, why in replay.failures.items()}
        return Replay(orders, {}, failures)

    def _stepped(self, policies: SkuPolicies, window: Window, opening: Stock) -> Replay:
        groups, failures = list(groups_of(policies)), dict[int, str]()

        def want(period: int, stock: Stock) -> Floats:
            replay = self.by_runner(groups, Window(period, period + 1), stock)
            failures.update({**replay.failures, **failures})
            return replay.orders[:, 0]

        orders = step_through(self.cohort, window, opening, want, partial(self.expected, groups))
        return Replay(orders, {}, failures)

    def expected(self, groups: Sequence[Group], period: int) -> tuple[Floats, Floats]:
        """The means and variances of demand from that period on, by each policy's forecaster."""
        means, variances = np.zeros((2, len(self.cohort.skus), self.cohort.reach))
        for cohort, its in self.by_forecast(groups):
            rows = np.concatenate([group.rows for group in its])
            means[rows], variances[rows] = (t[rows] for t in expected_under(cohort, period))
        return means, variances

    def by_forecast(self, groups: Sequence[Group]) -> Iterator[tuple[Cohort, list[Group]]]:
        alike = defaultdict(list)
        for group in groups:
            alike[group.forecaster].append(group)
        return ((self.seen_by(its[0]), its) for its in alike.values())

    def by_runner(
        self, groups: Sequence[Group], window: Window, opening: Stock, unrounded: bool = False
    ) -> Replay:
        """A trial for each group."""

        def trial_of(its: Group) -> Trial:
            stock = opening.select(its.rows)
            return Trial(its.source, its.rows, window, stock, None, its.values, unrounded=unrounded)

        orders, interpreted = np.zeros((len(self.cohort.skus), window.periods)), ""
        failures: dict[int, str] = {}
        for cohort, its in self.by_forecast(groups):
            batch = list(map(trial_of, its))
            for trial, replay in zip(batch, self._run(cohort, batch), strict=True):
                orders[trial.rows] = replay.orders
                failures |= {int(trial.rows[at]): why for at, why in replay.failures.items()}
                interpreted = interpreted or replay.interpreted
        return Replay(orders, {}, failures, interpreted)

    def _run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        if is_large(cohort):
            replays = [run_in_parts(self.runner, cohort, trial) for trial in trials]
        else:
            replays = self.runner.run(cohort, trials)
        return [
            _with_failed_terms(cohort, trial, checked(trial, replay))
            for trial, replay in zip(trials, replays, strict=True)
        ]


def _with_failed_terms(cohort: Cohort, trial: Trial, replay: Replay) -> Replay:
    if not (why := failures_of(cohort)):
        return replay
    skus = (cohort.skus[row] for row in trial.rows.tolist())
    failures = {place: why[sku] for place, sku in enumerate(skus) if sku in why}
    orders = replay.orders * ~np.isin(np.arange(len(trial.rows)), list(failures))[:, None]
    return replace(replay, orders=orders, failures={**replay.failures, **failures})


def _for_each_sku(numbers: Numbers, scenario: Scenario) -> dict[str, Floats]:
    return {name: np.full(len(scenario.rows), value) for name, value in numbers.items()}


def _no_periods(cohort: Cohort, rows: Ints, period: int) -> Scenario:
    return Scenario(cohort, rows, Window(period, period), Stock.empty(len(rows)))
