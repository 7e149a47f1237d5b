"""An epoch's time and memory against cores, SKUs and days; and how long `--help` takes.

Each epoch runs in a fresh process, so none gains from another's compiled policies.
"""

import json
import os
import resource
import subprocess
import sys
import time
import timeit
from datetime import date

ROUNDS = 20


def run_once(skus: int, days: int) -> None:
    import numpy as np

    from invevolve.cohort import Cohort
    from invevolve.data.history import SalesHistory
    from invevolve.epoch.run import run_epoch
    from invevolve.epoch.settings import Seams, Settings
    from invevolve.terms import Terms

    random = np.random.default_rng(0)
    promo = (random.random((skus, days // 7 + 2)) < 0.2).repeat(7, axis=1).astype(float)
    demand = random.poisson(random.lognormal(1.5, 0.7, (skus, 1)) * (1 + promo[:, :days]))
    names = tuple(map(str, range(skus)))
    history = SalesHistory(names, date(2015, 1, 1), demand * 1.0, demand >= 0, {"promo": promo})
    cohort, marks = Cohort(history, (Terms(5, 1, 10),) * skus, ("promo",)), [time.perf_counter()]

    def mark_end_of_search(phase: str, done: int, total: int) -> None:
        if phase == "Searching" and done in (0, total):
            marks.append(time.perf_counter())

    run_epoch(cohort, Settings(rounds=ROUNDS), Seams(), progress=mark_end_of_search)
    seconds = time.perf_counter() - marks[0]
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(json.dumps([seconds, memory, seconds - (marks[2] - marks[1])]))


def measure(skus: int, days: int, threads: int = 2) -> list[float]:
    environment = os.environ | {"INVEVOLVE_THREADS": str(threads), "OPENBLAS_NUM_THREADS": "1"}
    command = [sys.executable, "-m", __spec__.name, str(skus), str(days)]
    return json.loads(subprocess.run(command, env=environment, stdout=-1, check=True).stdout)


def main() -> None:
    base = measure(250, 365)
    print(f"250 SKUs × 365 days, {ROUNDS} rounds: {base[0]:.1f} s, {base[1]:.0f} MiB")
    large = measure(2500, 365)
    for label, (seconds, memory, _) in (("SKUs", large), ("days", measure(250, 3650))):
        print(f"Ten times the {label}: {seconds / base[0]:.1f} times the time, ", end="")
        print(f"{memory / base[1]:.1f} times the memory")
    for skus, both in ((250, base), (2500, large)):
        one = measure(skus, 365, threads=1)
        print(f"Two cores against one, {skus} SKUs: {one[0] / both[0]:.2f} times; ", end="")
        print(f"{one[2] / both[2]:.2f} outside the search")
    command = [sys.executable, "-m", "invevolve_cli", "--help"]
    times = timeit.repeat(
        lambda: subprocess.run(command, stdout=-1, check=True), number=1, repeat=9
    )
    print(f"invevolve --help: {sorted(times)[4]:.3f} s (median of 9)")


if __name__ == "__main__":
    run_once(*map(int, sys.argv[1:])) if sys.argv[1:] else main()
