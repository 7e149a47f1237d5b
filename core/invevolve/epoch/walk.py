"""The walk through the held-out days, on which a policy is tuned again before each block."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from invevolve.cohort import Window
from invevolve.deployment.result import Finalist
from invevolve.epoch.reference import fit_reference
from invevolve.epoch.split import Split
from invevolve.replay.evaluator import Evaluator, Numbers
from invevolve.replay.parts import parts_of
from invevolve.replay.trials import Replay
from invevolve.replay.tuning import SkuPolicies
from invevolve.shop.ledger import account
from invevolve.shop.scenario import Scenario
from invevolve.shop.state import Stock

# Shared numbers move slowly, so they wait until the history has grown by this share.
_NEW_SHARE = 0.25
Fit = Callable[[Evaluator, int], tuple[SkuPolicies, dict[int, str]]]
"""Tunes on the days before the one given; returns each SKU's policy, and where it failed."""


def reference_fit(source: str | None) -> Fit:
    return lambda evaluator, before: fit_reference(evaluator, source, before)


class Refit:
    """Tunes one finalist on ever more days, each time starting from its last `values`."""

    def __init__(self, finalist: Finalist, tuned_before: int) -> None:
        self.proposal, self.values = finalist.proposal, finalist.values
        self._tuned_before = tuned_before
        self._found: dict[int, Numbers] = {}

    def __call__(self, evaluator: Evaluator, before: int) -> tuple[SkuPolicies, dict[int, str]]:
        # On earlier days, the walk's own replay shows where the policy fails.
        is_today = before == evaluator.cohort.periods
        tune = partial(evaluator.tune, self.proposal, before, self.values, replayed=is_today)
        if before in self._found:  # on another part of the cohort
            tuning = tune(self._found[before])
        else:
            seen = evaluator.window(self._tuned_before).periods
            due = before - self._tuned_before > _NEW_SHARE * seen or not self.values or is_today
            tuning = tune(None if due else self.values)
            self.values = self._found[before] = tuning.medians()
            self._tuned_before = before if due else self._tuned_before
        return tuning.policies(), dict(tuning.replay.failures)


def walk_forward(
    evaluator: Evaluator,
    fits: Sequence[Fit],
    split: Split,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Replay]:
    """Each one's orders through the held-out days and their warm-up."""
    cohort = evaluator.cohort
    scenario = Scenario.warmed(cohort, cohort.rows, split.held_out)
    orders = [np.empty((len(cohort.skus), scenario.window.periods)) for _ in fits]
    failures: list[dict[int, str]] = [{} for _ in fits]
    done, total = 0, len(fits) * len(parts_of(cohort))
    progress(done, total)
    for rows, part in evaluator.parts():
        walk = partial(_walk, part, split, scenario.window.start, scenario.opening.select(rows))
        for at, replay in enumerate(part.each(walk, fits)):
            orders[at][rows] = replay.orders
            failures[at] |= {int(rows[place]): why for place, why in replay.failures.items()}
            progress(done := done + 1, total)
    return [Replay(placed, {}, failed) for placed, failed in zip(orders, failures, strict=True)]


def _walk(evaluator: Evaluator, split: Split, start: int, stock: Stock, fit: Fit) -> Replay:
    cohort, pieces = evaluator.cohort, []
    failures: dict[int, str] = {}
    for block in split.blocks(cohort.calendar):
        policies, _ = fit(evaluator, block.start)
        window = Window(start, block.stop)
        replay = evaluator.replay(policies, window, stock)
        ledger = account(cohort, cohort.rows, window, stock, replay.orders)
        stock, start = ledger.closing, block.stop
        pieces.append(ledger.orders)
        failures |= replay.failures
    return Replay(np.hstack(pieces), {}, failures)
