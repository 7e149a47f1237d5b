"""The walk through the gate's days, on which a policy is tuned again before each block."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Window
from invevolve.epoch.reference import fit_reference
from invevolve.epoch.split import Split
from invevolve.replay.evaluator import Evaluator, Numbers
from invevolve.replay.parts import parts_of
from invevolve.replay.trials import Replay
from invevolve.replay.tuning import Proposal, SkuPolicies
from invevolve.shop.ledger import account
from invevolve.shop.scenario import Scenario, lead_in

# Shared numbers move slowly, so they wait until the history has grown by this share.
_NEW_SHARE = 0.25
Fit = Callable[[Evaluator, int], tuple[SkuPolicies, dict[int, str]]]
"""Tunes on the days before the one given; returns each SKU's policy, and where it failed."""


def reference_fit(source: str | None) -> Fit:
    return lambda evaluator, before: fit_reference(evaluator, source, before)


class Refit:
    """Tunes one finalist on ever more days, each time starting from its last `values`."""

    def __init__(self, proposal: Proposal, values: Numbers, tuned_before: int) -> None:
        self.proposal, self.values = proposal, values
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


@dataclass(frozen=True, eq=False)
class Walk:
    """It counts from the period `since`. Until its warm-up, `earlier` orders may stand in."""

    fit: Fit
    since: int
    earlier: Floats | None = None


def scenario_of(evaluator: Evaluator, split: Split) -> Scenario:
    return Scenario.warmed(evaluator.cohort, evaluator.cohort.rows, split.evidence)


def walk_forward(
    evaluator: Evaluator,
    walks: Sequence[Walk],
    split: Split,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Replay]:
    """Each one's orders through the evidence and its warm-up."""
    cohort, scenario = evaluator.cohort, scenario_of(evaluator, split)
    orders = [np.empty((len(cohort.skus), scenario.window.periods)) for _ in walks]
    failures: list[dict[int, str]] = [{} for _ in walks]
    done, total = 0, len(walks) * len(parts_of(cohort))
    progress(done, total)
    for rows, part in evaluator.parts():
        for at, replay in enumerate(part.each(partial(_walk, part, split, scenario, rows), walks)):
            orders[at][rows] = replay.orders
            failures[at] |= {int(rows[place]): why for place, why in replay.failures.items()}
            progress(done := done + 1, total)
    return [Replay(placed, {}, failed) for placed, failed in zip(orders, failures, strict=True)]


def _walk(evaluator: Evaluator, split: Split, whole: Scenario, rows: Ints, walk: Walk) -> Replay:
    cohort, pieces, failures = evaluator.cohort, [], dict[int, str]()
    start, stock = whole.window.start, whole.opening.select(rows)
    own_start = lead_in(whole.cohort, Window(walk.since, walk.since)).start
    if walk.earlier is not None and own_start > start:
        pieces.append(walk.earlier[rows, : own_start - start])
        stock = account(cohort, cohort.rows, Window(start, own_start), stock, pieces[0]).closing
        start = own_start
    for block in split.blocks(cohort.calendar, walk.since):
        policies, _ = walk.fit(evaluator, block.start)
        window = Window(start, block.stop)
        replay = evaluator.replay(policies, window, stock)
        ledger = account(cohort, cohort.rows, window, stock, replay.orders)
        stock, start = ledger.closing, block.stop
        pieces.append(ledger.orders)
        failures |= replay.failures
    return Replay(np.hstack(pieces), {}, failures)
