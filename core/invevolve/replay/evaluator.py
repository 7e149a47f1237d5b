"""Tunes and replays policies through any `PolicyRunner`, and costs the orders itself."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.gate.outcome import Outcome
from invevolve.policy.policy import Policy
from invevolve.replay.simulation.accounting import account, total_costs
from invevolve.replay.simulation.scenario import MAX_ORDER, Scenario, empty_stock
from invevolve.replay.simulation.stock import Stock
from invevolve.seams import PolicyRunner, Proposal, Replay, Trial, Tuner
from invevolve.threads import Item, Result, side_by_side

FIT_DAYS = 364
SAMPLE_SIZE = 256


@dataclass(frozen=True)
class FittedPolicy:
    """A policy with its numbers for one SKU."""

    source: str
    proposer: str
    values: Mapping[str, float]


SkuPolicies = Sequence[FittedPolicy]
"""One fitted policy for each SKU of a cohort."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """A policy tuned on some days, and how it did on them."""

    proposal: Proposal
    replay: Replay
    scenario: Scenario

    @cached_property
    def outcome(self) -> Outcome:
        return outcome_of(self.scenario, self.replay.orders)

    def total_costs(self) -> Floats:
        return total_costs(self.scenario, self.replay.orders)

    def fitted(self, row: int) -> FittedPolicy:
        values = {name: float(column[row]) for name, column in self.replay.values.items()}
        return FittedPolicy(self.proposal.source, self.proposal.proposer, values)

    def policies(self) -> SkuPolicies:
        return [self.fitted(row) for row in range(len(self.replay.orders))]

    def medians(self) -> dict[str, float]:
        return {name: float(np.median(column)) for name, column in self.replay.values.items()}


def fit_window(before: int, days: int = FIT_DAYS) -> Window:
    return Window(max(0, before - days), before)


def sample_rows(cohort: Cohort, before: int) -> Ints:
    """Enough SKUs to search and tune shared parameters on: the largest, and a spread of others."""
    if len(cohort.skus) <= SAMPLE_SIZE:
        return cohort.rows
    units = cohort.history.demand[:, fit_window(before).start : before].sum(axis=1)
    ranked = np.argsort(-units * cohort.term("holding_cost"), kind="stable")
    largest = SAMPLE_SIZE // 8
    spread = np.linspace(largest, len(ranked) - 1, SAMPLE_SIZE - largest).astype(int)
    return np.sort(ranked[[*range(largest), *spread]])


@dataclass(frozen=True, eq=False)
class Evaluator:
    cohort: Cohort
    runner: PolicyRunner
    tuner: Tuner = "fast"
    seed: int = 0
    fit_days: int = FIT_DAYS

    def select(self, rows: Ints) -> "Evaluator":
        if len(rows) == len(self.cohort.skus):
            return self
        return replace(self, cohort=self.cohort.select(rows))

    def each(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Like `map`, for tasks that call the runner: side by side, if it asks for that."""
        overlaps = getattr(self.runner, "overlaps", None)
        return (side_by_side if overlaps and overlaps(self.cohort) else map)(task, items)

    def tune(
        self,
        proposal: Proposal,
        before: int,
        hints: Mapping[str, float] | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> Tuning:
        """Tune on `fit_days` before day `before`. `hints` and `fixed` are for shared parameters."""
        cohort, window = self.cohort, fit_window(before, self.fit_days)
        shared = [p.name for p in Policy.parse(proposal.source).parameters if p.shared]
        scenario = Scenario.warmed(cohort, cohort.rows, window)

        def for_each_sku(numbers: Mapping[str, float] | None, count: int) -> dict[str, Floats]:
            return {n: np.full(count, v) for n, v in (numbers or {}).items() if n in shared}

        def trial(rows: Ints, days: Window, opening: Stock) -> Trial:
            values, starts = for_each_sku(fixed, len(rows)), for_each_sku(hints, len(rows))
            return Trial(
                proposal.source, rows, days, opening, window, values, starts, self.tuner, self.seed
            )

        if shared and fixed is None and len(rows := sample_rows(cohort, before)) < len(cohort.skus):
            (found,) = self._run([trial(rows, Window(before, before), empty_stock(len(rows)))])
            fixed = {name: float(column[0]) for name, column in found.values.items()}
        (replay,) = self._run([trial(cohort.rows, scenario.window, scenario.opening)])
        return Tuning(proposal, replay, scenario)

    def replay(self, policies: SkuPolicies, window: Window, opening: Stock) -> Replay:
        """Each SKU's orders under its own policy. Failures are keyed by the cohort's row."""
        groups = defaultdict(list)
        for row, fitted in enumerate(policies):
            groups[fitted.source].append(row)
        trials = []
        for source, members in groups.items():
            rows, names = np.array(members), policies[members[0]].values
            values = {
                name: np.array([policies[row].values[name] for row in rows]) for name in names
            }
            trials.append(Trial(source, rows, window, opening.select(rows), values=values))
        orders, interpreted = np.zeros((len(policies), window.days)), ""
        failures: dict[int, str] = {}
        for trial, replay in zip(trials, self._run(trials), strict=True):
            orders[trial.rows] = replay.orders
            failures |= {int(trial.rows[at]): reason for at, reason in replay.failures.items()}
            interpreted = interpreted or replay.interpreted
        return Replay(orders, {}, failures, interpreted)

    def _run(self, trials: Sequence[Trial]) -> list[Replay]:
        replays = self.runner.run(self.cohort, trials)
        return [
            replay
            if _is_sound(trial, replay)
            else Replay.failed(trial, "the runner's reply is malformed")
            for trial, replay in zip(trials, replays, strict=True)
        ]


def outcome_of(scenario: Scenario, orders: Floats) -> Outcome:
    assert scenario.scored_from is not None
    ledger = account(scenario.cohort, scenario.rows, scenario.window, scenario.opening, orders)
    return Outcome.of(ledger, scenario.scored_from - scenario.window.start)


def _is_sound(trial: Trial, replay: Replay) -> bool:
    """Whatever ran the policy is not trusted, so its numbers are checked before they are used."""
    count = len(trial.rows)
    return (
        replay.orders.shape == (count, trial.window.days)
        and 0 <= replay.orders.min(initial=0) <= replay.orders.max(initial=0) <= MAX_ORDER
        and all(v.shape == (count,) and np.isfinite(v).all() for v in replay.values.values())
        and all(0 <= place < count for place in replay.failures)
    )
