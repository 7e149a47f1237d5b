"""What the sandbox adds to evaluating a cohort, on the Complete Journey sales.

Each runner call of a real epoch is made twice, in this process and in the sandbox, taking turns to
go first, so both sides meet the same load. Exits with 1 if the sandbox adds more than 15%.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from invevolve.cohort import Cohort
from invevolve.data import complete_journey
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams, Settings
from invevolve.runner import LocalRunner
from invevolve.seams import PolicyRunner, Replay, Trial
from invevolve.tables import read_sales, write_table
from invevolve.terms import Terms
from invevolve_sandbox import SandboxRunner, detect_isolation

TARGET = 0.15
TERMS = {"lead_time": 5, "holding_cost": 1, "lost_sale_cost": 10}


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


def load_cohort() -> Cohort:
    with tempfile.TemporaryDirectory() as folder:
        write_table(complete_journey.load(), path := Path(folder, "sales.csv"))
        return Cohort.build(read_sales(path), TERMS, ("is_in_mailer", "is_on_display"))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=60)
    parser.add_argument("--skus", type=int, default=143)
    parser.add_argument("--without", nargs="*", default=[], metavar="LAYER")
    options = parser.parse_args()
    cohort = load_cohort()
    cohort = cohort.select(cohort.rows[: options.skus])
    isolation = detect_isolation().without(*options.without)
    with SandboxRunner(isolation=isolation) as sandbox:
        # Imports and LLVM's start-up are paid once per run on either side, so leave them out.
        # Other terms give other machine code, so neither side starts with the baselines compiled.
        other = replace(cohort.select(cohort.rows[:1]), terms=(Terms(2, 2, 7),))
        run_epoch(other, Settings(rounds=0), Seams(runner=Both(sandbox)))
        both = Both(sandbox)
        run_epoch(cohort, Settings(options.rounds), Seams(runner=both), progress=both.enter_phase)
    print(f"{len(cohort.skus)} SKUs, {options.rounds} rounds, under {', '.join(isolation.active)}")
    print(f"{'Phase':<26}{'Calls':>6}{'In process':>12}{'Sandbox':>10}{'Added':>8}")
    total = sum(both.seconds.values(), Counter())
    for phase, seconds in {**both.seconds, "Whole epoch": total}.items():
        calls, local, confined = (
            both.calls[phase] or both.calls.total(),
            seconds["local"],
            seconds["sandbox"],
        )
        print(
            f"{phase:<26}{calls:>6}{local:>10.2f} s{confined:>8.2f} s{confined / local - 1:>8.1%}"
        )
    return int(total["sandbox"] > (1 + TARGET) * total["local"])


if __name__ == "__main__":
    sys.exit(main())
