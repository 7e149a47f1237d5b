"""One epoch on four service processes and PostgreSQL, for catalogues of each size.

The first size also runs in one process, for comparison.
Run it from the repository's root: python -m benchmarks.services_scale [--skus 10000 100000]
"""

import argparse
import json
import os
import tempfile
import time
from pathlib import Path

from benchmarks.fresh import in_a_fresh_process
from benchmarks.grocery import COSTS, PLANS
from benchmarks.speed.catalogue import GIB, Meter, catalogue
from invevolve.epoch.cohort import build_cohort
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import EpochOptions, SearchOptions
from invevolve_services.client import Client
from invevolve_services.scheduler.views import summarise
from tests.services.fleet import Fleet
from tests.services.postgres import Postgres


def in_process(count: int, rounds: int) -> tuple[float, float]:
    sales = catalogue(count)
    started = time.perf_counter()
    cohort = build_cohort(sales, EpochOptions(**COSTS, known_ahead=PLANS))
    epoch = run_epoch(cohort, SearchOptions(rounds=rounds), Seams(), traced=False)
    return time.perf_counter() - started, summarise(epoch.result)["saving"]


def measure(count: int, rounds: int, compared: bool) -> dict[str, float]:
    figures: dict[str, float] = {"skus": count}
    if compared:
        alone, saving = in_a_fresh_process(in_process, count, rounds)
        figures["in_process_seconds"] = alone
    sales = catalogue(count)
    with tempfile.TemporaryDirectory() as folder, Postgres() as db, Fleet(Path(folder)) as fleet:
        client = Client(fleet.add_scheduler(db.new_database()).address)
        with Meter([db.pid, *(each.ready().process.pid for each in fleet.processes)]) as meter:
            started = time.perf_counter()
            queued = client.submit("all", sales, rounds=rounds, known_ahead=PLANS, **COSTS)
            figures["submit_seconds"] = time.perf_counter() - started
            epoch = client.wait("all", queued.epoch_id)
            figures["service_seconds"] = time.perf_counter() - started
        if epoch.state != "succeeded":
            raise SystemExit(f"the epoch failed:\n{epoch}")
        if compared and epoch.summary.saving != saving:
            raise SystemExit(f"in one process the saving was {saving}, and here:\n{epoch}")
        if compared:
            figures["ratio_to_in_process"] = figures["service_seconds"] / alone
        figures |= {"peak_gib": meter.peak / GIB, "switched_skus": epoch.summary.switched_skus}
        figures["load_average"] = os.getloadavg()[0]
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skus", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--rounds", type=int, default=SearchOptions().rounds)
    args = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the invevolve command does
    first: dict[str, float] = {}
    for count in args.skus:
        figures = measure(count, args.rounds, compared=not first)
        first = first or figures
        figures["ratio_to_first"] = figures["service_seconds"] / first["service_seconds"]
        print(json.dumps({name: round(value, 2) for name, value in figures.items()}), flush=True)


if __name__ == "__main__":
    main()
