"""An epoch's time on two cores against one, and against another checkout; and that of `--help`.

Each epoch runs in a fresh process, so it compiles everything and starts its own workers. The runs
take turns, and each figure is a median.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Mapping
from datetime import date
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.grocery import OPTIONS
from invevolve.cohort import Cohort
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions

ROUNDS = 20
SKUS = 2500


def promoted(skus: int, days: int) -> Cohort:
    random = np.random.default_rng(0)
    promo = (random.random((skus, days // 7 + 2)) < 0.2).repeat(7, axis=1).astype(float)
    demand = random.poisson(random.lognormal(1.5, 0.7, (skus, 1)) * (1 + promo[:, :days]))
    names = tuple(map(str, range(skus)))
    history = SalesHistory(names, date(2015, 1, 1), demand * 1.0, demand >= 0, {"promo": promo})
    return Cohort(history, (Terms(5, 1, 10),) * skus, ("promo",))


def epoch(skus: int, days: int, threads: int) -> tuple[float, float]:
    """Seconds, and this process's peak MiB. Earlier checkouts have the same function."""
    os.environ["INVEVOLVE_THREADS"] = str(threads)
    cohort, began = promoted(skus, days), time.perf_counter()
    run_epoch(cohort, SearchOptions(rounds=ROUNDS), Seams())
    return time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def epoch_in(checkout: Path, threads: int) -> float:
    code = f"from benchmarks.speed.scaling import epoch; print(epoch({SKUS}, 365, {threads})[0])"
    return float(subprocess.check_output([checkout / ".venv/bin/python", "-c", code], cwd=checkout))


def demo_in(checkout: Path, sales: Path) -> float:
    with tempfile.TemporaryDirectory() as out:
        command = [checkout / ".venv/bin/invevolve", "evolve", sales, *OPTIONS, "--out", out]
        return timeit.timeit(
            lambda: subprocess.run(command, capture_output=True, check=True), number=1
        )


def compare(runs: Mapping[str, Callable[[], float]], repeats: int) -> None:
    rounds = [[run() for run in runs.values()] for _ in range(repeats)]
    seconds = np.median(rounds, axis=0)
    for name, taken in zip(runs, seconds, strict=True):
        print(f"  {name}: {taken:.1f} s, {taken / seconds[0]:.2f} times the first")
    print(f"  load {os.getloadavg()[0]:.1f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, help="another checkout, installed in its .venv")
    parser.add_argument("--sales", type=Path, default=Path("out/sales.csv"), help="the demo's")
    parser.add_argument("--repeats", type=int, default=3)
    options, here = parser.parse_args(), Path.cwd()
    epochs = {"two cores": partial(epoch_in, here, 2), "one core": partial(epoch_in, here, 1)}
    demos = {"here": partial(demo_in, here, options.sales)}
    if options.against:
        epochs["the other checkout, two cores"] = partial(epoch_in, options.against.resolve(), 2)
        demos["the other checkout"] = partial(demo_in, options.against.resolve(), options.sales)
    print(f"An epoch of {SKUS:,} SKUs × 365 days, {ROUNDS} rounds")
    compare(epochs, options.repeats)
    print("The demo")
    compare(demos, options.repeats)
    command = [sys.executable, "-m", "invevolve_cli", "--help"]
    times = timeit.repeat(
        lambda: subprocess.run(command, stdout=-1, check=True), number=1, repeat=9
    )
    print(f"invevolve --help: {sorted(times)[4]:.3f} s (median of 9)")


if __name__ == "__main__":
    main()
