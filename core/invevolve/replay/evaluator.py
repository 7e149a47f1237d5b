"""Tunes and replays policies through any `PolicyRunner`, each on its own forecaster's tables."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.cohort.forecast import PLAIN
from invevolve.forecasters.choices import SEASONAL
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import reads_forecast
from invevolve.replay.simulation.scenario import MAX_ORDER, Scenario, empty_stock
from invevolve.replay.simulation.stock import Stock
from invevolve.replay.tuning import SkuPolicies, Tuning, fit_window, groups_of, sample_rows
from invevolve.seams import PolicyRunner, Proposal, Replay, Trial, Tuner
from invevolve.threads import Item, Result, meanwhile, side_by_side


@dataclass(frozen=True, eq=False)
class Evaluator:
    """`forecasts` holds the same cohort under other forecasters than its own, by their names.

    `fit_days` limits the periods that a policy is tuned on; by default they are about a year's.
    """

    cohort: Cohort
    runner: PolicyRunner
    tuner: Tuner = "fast"
    seed: int = 0
    fit_days: int | None = None
    forecasts: Mapping[str, Cohort] = field(default_factory=dict)

    def under(self, forecaster: str) -> Cohort:
        return self.cohort if forecaster == PLAIN else self.forecasts[forecaster]

    def paired(self, proposal: Proposal, forecaster: str) -> Proposal:
        """With that forecaster, or with the simplest one that gives this rule the same inputs."""
        policy = Policy.parse(proposal.source)
        if not reads_forecast(policy):
            return replace(proposal, forecaster=PLAIN)
        if forecaster in self.forecasts and (policy.reads("forecast") or policy.reads("spread")):
            return replace(proposal, forecaster=forecaster)
        seasonal = forecaster != PLAIN and SEASONAL in self.forecasts
        return replace(proposal, forecaster=SEASONAL if seasonal else PLAIN)

    def select(self, rows: Ints) -> "Evaluator":
        if len(rows) == len(self.cohort.skus):
            return self
        return self.changed(lambda cohort: cohort.select(rows))

    def changed(self, change: Callable[[Cohort], Cohort]) -> "Evaluator":
        """The same change to the cohort under every forecaster. They go on sharing its sales."""
        cohort = change(self.cohort)
        forecasts = {
            n: replace(change(c), history=cohort.history) for n, c in self.forecasts.items()
        }
        return replace(self, cohort=cohort, forecasts=forecasts)

    def each(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Like `map`, for tasks that call the runner: side by side, if it asks for that."""
        return (side_by_side if self._overlaps() else map)(task, items)

    def meanwhile(self, task: Callable[[], Result]) -> AbstractContextManager[Callable[[], Result]]:
        """Start such a task ahead of its need, if the runner's calls may overlap."""
        return meanwhile(task) if self._overlaps() else nullcontext(task)

    def _overlaps(self) -> bool:
        overlaps = getattr(self.runner, "overlaps", None)
        return bool(overlaps and overlaps(self.cohort))

    def window(self, before: int) -> Window:
        """The periods that a tuning before that one uses."""
        return fit_window(self.cohort, before, self.fit_days)

    def tune(
        self,
        proposal: Proposal,
        before: int,
        hints: Mapping[str, float] | None = None,
        fixed: Mapping[str, float] | None = None,
        replayed: bool = True,
        rows: Ints | None = None,
    ) -> Tuning:
        """Tune on the periods before one. `hints` and `fixed` are for shared parameters.

        Unless it is `replayed`, the result has the numbers but neither orders nor failures. With
        `rows` it has only those SKUs, and the shared numbers are still the whole cohort's.
        """
        cohort, window = self.under(proposal.forecaster), self.window(before)
        rows, no_days = cohort.rows if rows is None else rows, Window(before, before)
        shared = [p.name for p in Policy.parse(proposal.source).parameters if p.shared]
        scenario = Scenario(cohort, rows, no_days, empty_stock(len(rows)))
        scenario = Scenario.warmed(cohort, rows, window) if replayed else scenario

        def for_each_sku(numbers: Mapping[str, float] | None, count: int) -> dict[str, Floats]:
            return {n: np.full(count, v) for n, v in (numbers or {}).items() if n in shared}

        def run(rows: Ints, days: Window, opening: Stock) -> Replay:
            values, starts = for_each_sku(fixed, len(rows)), for_each_sku(hints, len(rows))
            trial = Trial(
                proposal.source, rows, days, opening, window, values, starts, self.tuner, self.seed
            )
            return self._run(cohort, [trial])[0]

        if (
            shared
            and fixed is None
            and not np.array_equal(sample := sample_rows(cohort, before), rows)
        ):
            found = run(sample, no_days, empty_stock(len(sample)))
            fixed = {name: float(column[0]) for name, column in found.values.items()}
        return Tuning(proposal, run(rows, scenario.window, scenario.opening), scenario)

    def replay(self, policies: SkuPolicies, window: Window, opening: Stock) -> Replay:
        """Each SKU's orders under its own policy. Failures are keyed by the cohort's row."""
        trials = defaultdict(list)
        for group in groups_of(policies):
            stock = opening.select(group.rows)
            trials[group.forecaster].append(
                Trial(group.source, group.rows, window, stock, values=group.values)
            )
        orders, interpreted = np.zeros((len(policies), window.days)), ""
        failures: dict[int, str] = {}
        for forecaster, batch in trials.items():
            for trial, replay in zip(batch, self._run(self.under(forecaster), batch), strict=True):
                orders[trial.rows] = replay.orders
                failures |= {int(trial.rows[at]): why for at, why in replay.failures.items()}
                interpreted = interpreted or replay.interpreted
        return Replay(orders, {}, failures, interpreted)

    def _run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        return [
            replay
            if _is_sound(trial, replay)
            else Replay.failed(trial, "the runner's reply is malformed")
            for trial, replay in zip(trials, self.runner.run(cohort, trials), strict=True)
        ]


def _is_sound(trial: Trial, replay: Replay) -> bool:
    """Whatever ran the policy is not trusted, so its numbers are checked before they are used."""
    count = len(trial.rows)
    return (
        replay.orders.shape == (count, trial.window.days)
        and 0 <= replay.orders.min(initial=0) <= replay.orders.max(initial=0) <= MAX_ORDER
        and all(v.shape == (count,) and np.isfinite(v).all() for v in replay.values.values())
        and all(0 <= place < count for place in replay.failures)
    )
