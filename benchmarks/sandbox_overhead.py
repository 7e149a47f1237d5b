"""What the sandbox adds to evaluating a cohort, on the Complete Journey sales.

First, whole epochs run in turn in this process's runner and in the sandbox, each from a fresh
process. Both work on several candidates at once, which hides some of the cost. So a last
epoch makes each runner call in both, one at a time, and checks that the orders match.
"""

import argparse
import statistics
import time
from collections import Counter
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from benchmarks.fresh import in_a_fresh_process
from benchmarks.grocery import grocery_cohort
from invevolve.cohort import Cohort
from invevolve.cohort.terms import Terms
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import PolicyRunner, Replay, Trial
from invevolve_sandbox import SandboxRunner
from invevolve_sandbox.isolation import Isolation, detect_isolation


class Both:
    """A runner that times the two real ones, and checks that they agree."""

    def __init__(self, sandbox: SandboxRunner) -> None:
        self.runners: dict[str, PolicyRunner] = {"local": LocalRunner(), "sandbox": sandbox}
        self.seconds: dict[str, Counter[str]] = {}
        self.calls: Counter[str] = Counter()
        self.phase = ""

    def enter_phase(self, phase: str, *_: int) -> None:
        self.phase = phase

    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        self.calls[self.phase] += 1
        seconds, replays = self.seconds.setdefault(self.phase, Counter()), {}
        for name in sorted(self.runners, reverse=self.calls.total() % 2 == 1):
            start = time.perf_counter()
            replays[name] = self.runners[name].run(cohort, trials)
            seconds[name] += time.perf_counter() - start
        for ours, theirs in zip(*replays.values(), strict=True):
            np.testing.assert_array_equal(ours.orders, theirs.orders)
        return replays["sandbox"]


def warmed(runner: PolicyRunner, cohort: Cohort) -> None:
    """Imports and LLVM's start-up are paid once per run on either side, so leave them out.

    Other terms give other machine code, so neither side starts with the baselines compiled.
    """
    other = replace(cohort.select(cohort.rows[:1]), terms=(Terms(2, 2, 7),))
    run_epoch(other, SearchOptions(rounds=0), Seams(runner=runner))


def epoch_seconds(cohort: Cohort, rounds: int, isolation: Isolation | None) -> float:
    with SandboxRunner(isolation=isolation) if isolation else nullcontext(LocalRunner()) as runner:
        warmed(runner, cohort)
        began = time.perf_counter()
        run_epoch(cohort, SearchOptions(rounds=rounds), Seams(runner=runner))
        return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=60)
    parser.add_argument("--skus", type=int, default=143)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--without", nargs="*", default=[], metavar="LAYER")
    options = parser.parse_args()
    cohort = grocery_cohort()
    cohort = cohort.select(cohort.rows[: options.skus])
    isolation = detect_isolation().without(*options.without)
    print(f"{len(cohort.skus)} SKUs, {options.rounds} rounds, under {', '.join(isolation.active)}")
    times = [
        in_a_fresh_process(epoch_seconds, cohort, options.rounds, layers)
        for layers in [None, isolation] * options.repeats
    ]
    plain, isolated = statistics.median(times[::2]), statistics.median(times[1::2])
    print(f"An epoch: {plain:.2f} s in process, {isolated:.2f} s in the sandbox, ", end="")
    print(f"{isolated / plain - 1:+.1%}. One call at a time:")
    with SandboxRunner(isolation=isolation) as sandbox:
        warmed(Both(sandbox), cohort)
        both = Both(sandbox)
        run_epoch(
            cohort,
            SearchOptions(rounds=options.rounds),
            Seams(runner=both),
            progress=both.enter_phase,
        )
    print(f"{'Phase':<26}{'Calls':>6}{'In process':>12}{'Sandbox':>10}{'Added':>8}")
    total = sum(both.seconds.values(), Counter())
    for phase, seconds in {**both.seconds, "All calls": total}.items():
        calls, local, confined = (
            both.calls[phase] or both.calls.total(),
            seconds["local"],
            seconds["sandbox"],
        )
        print(
            f"{phase:<26}{calls:>6}{local:>10.2f} s{confined:>8.2f} s{confined / local - 1:>8.1%}"
        )


if __name__ == "__main__":
    main()
