"""Time and memory against cores, SKUs and days; and how long `--help` takes.

Each epoch runs in a fresh process, so none gains from another's compiled policies.
"""

import os
import resource
import statistics
import subprocess
import sys
import time
import timeit
from contextlib import nullcontext
from datetime import date

import numpy as np

from benchmarks.fresh import in_a_fresh_process
from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams, Settings
from invevolve.policy.baselines import BASELINES
from invevolve.replay.runner import LocalRunner
from invevolve.replay.simulation.scenario import common_start
from invevolve.seams import Trial
from invevolve.search.proposers.recipe import SEEDS, Recipe
from invevolve.search.proposers.rendering import render
from invevolve_sandbox import SandboxRunner

ROUNDS = 20
FITTED_SKUS = 10_000
RULES = {
    "capped base-stock": BASELINES["capped-base-stock"],
    "a projection with parameters per SKU": render(Recipe(projection="smooth")),
    "a projection with shared parameters": render(SEEDS[0]),
}


def promoted(skus: int, days: int) -> Cohort:
    random = np.random.default_rng(0)
    promo = (random.random((skus, days // 7 + 2)) < 0.2).repeat(7, axis=1).astype(float)
    demand = random.poisson(random.lognormal(1.5, 0.7, (skus, 1)) * (1 + promo[:, :days]))
    names = tuple(map(str, range(skus)))
    history = SalesHistory(names, date(2015, 1, 1), demand * 1.0, demand >= 0, {"promo": promo})
    return Cohort(history, (Terms(5, 1, 10),) * skus, ("promo",))


def epoch(skus: int, days: int, threads: int, sandboxed: bool = False) -> tuple[float, float]:
    """Seconds, and this process's peak MiB."""
    os.environ["INVEVOLVE_THREADS"] = str(threads)
    cohort, began = promoted(skus, days), time.perf_counter()
    with SandboxRunner() if sandboxed else nullcontext(LocalRunner()) as runner:
        run_epoch(cohort, Settings(rounds=ROUNDS), Seams(runner=runner))
    return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def fitting_gain(source: str) -> float:
    """One core's time to fit a compiled rule over two cores' time: the median of five pairs."""
    cohort = promoted(FITTED_SKUS, 365)
    days = Window(0, cohort.days)
    trial = Trial(source, cohort.rows, days, common_start(cohort, cohort.rows, 0), fit=days)

    def seconds(threads: int) -> float:
        os.environ["INVEVOLVE_THREADS"] = str(threads)
        return timeit.timeit(lambda: LocalRunner().run(cohort, [trial]), number=1)

    seconds(2)
    return statistics.median(seconds(1) / seconds(2) for _ in range(5))


def main() -> None:
    base = in_a_fresh_process(epoch, 250, 365, 2)
    print(f"250 SKUs × 365 days, {ROUNDS} rounds: {base[0]:.1f} s, {base[1]:.0f} MiB")
    for label, size in (("SKUs", (2500, 365)), ("days", (250, 3650))):
        seconds, memory = in_a_fresh_process(epoch, *size, 2)
        print(f"Ten times the {label}: {seconds / base[0]:.1f} times the time, ", end="")
        print(f"{memory / base[1]:.1f} times the memory")
    for name, source in RULES.items():
        gain = in_a_fresh_process(fitting_gain, source)
        print(f"Two cores against one, fitting {name} to {FITTED_SKUS:,} SKUs: {gain:.2f} times")
    for skus, sandboxed in ((250, False), (2500, False), (250, True)):
        one, two = (in_a_fresh_process(epoch, skus, 365, n, sandboxed)[0] for n in (1, 2))
        where = "in the sandbox" if sandboxed else "in process"
        print(f"Two cores against one, an epoch of {skus:,} SKUs {where}: {one / two:.2f} times")
    command = [sys.executable, "-m", "invevolve_cli", "--help"]
    times = timeit.repeat(
        lambda: subprocess.run(command, stdout=-1, check=True), number=1, repeat=9
    )
    print(f"invevolve --help: {sorted(times)[4]:.3f} s (median of 9)")


if __name__ == "__main__":
    main()
