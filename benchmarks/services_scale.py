"""One epoch on four service processes and PostgreSQL, beside the same epoch in one process.

Run it from the repository's root: python -m benchmarks.services_scale [--skus 1000 10000]
"""

import argparse
import json
import os
import tempfile
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil

from invevolve.cohort.history import SalesHistory
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams, Settings
from invevolve.jobs import build_cohort
from invevolve.tables import StockLine, complete_journey, read_sales
from invevolve_services.client import Client
from invevolve_services.scheduler.views import summarise
from tests.services.fleet import Fleet, eventually
from tests.services.postgres import Postgres

TERMS = {"lead_time": 5, "holding_cost": 1, "lost_sale_cost": 10}
KNOWN_AHEAD = ("is_in_mailer", "is_on_display")
ORDERS_PER_SECOND = 20
GIB = 1 << 30


def catalogue(count: int) -> SalesHistory:
    """Each SKU is a Complete Journey product's year, rescaled and drawn again."""
    real, random = read_sales(complete_journey.load()), np.random.default_rng(0)
    rows = np.arange(count) % len(real.skus)
    demand = random.poisson(real.demand[rows] * random.lognormal(0, 0.5, (count, 1))).astype(float)
    features = {name: real.features[name][rows] for name in KNOWN_AHEAD}
    skus = tuple(f"sku-{row}" for row in range(count))
    return SalesHistory(skus, real.start, demand, demand >= 0, features)


def in_process(sales: SalesHistory, rounds: int) -> tuple[float, float, float]:
    started, used = time.perf_counter(), time.process_time()
    epoch = run_epoch(
        build_cohort(sales, TERMS | {"known_ahead": KNOWN_AHEAD}), Settings(rounds), Seams()
    )
    seconds, cpu_seconds = time.perf_counter() - started, time.process_time() - used
    return seconds, cpu_seconds, summarise(epoch.result)["saving"]


class Meter(threading.Thread):
    """Some processes and all beneath them: their CPU time, and their memory every 2 seconds."""

    def __init__(self, pids: list[int]) -> None:
        super().__init__(daemon=True)
        self.roots, self.peak, self.done = list(map(psutil.Process, pids)), 0, threading.Event()

    def run(self) -> None:
        while not self.done.wait(2):
            self.peak = max(self.peak, self._total(lambda process: process.memory_full_info().pss))

    def cpu_seconds(self) -> float:
        return self._total(lambda process: sum(process.cpu_times()[:4]))

    def _total(self, figure: Callable[[psutil.Process], float]) -> float:
        total = 0.0
        for process in (p for root in self.roots for p in (root, *root.children(True))):
            with suppress(psutil.Error):
                total += figure(process)
        return total


def order_latencies(client: Client, sales: SalesHistory, seconds: float) -> dict[str, float]:
    """Single orders for random SKUs and fresh stock, for as long as a second epoch runs."""
    random, times, fallbacks = np.random.default_rng(1), [], 0

    def order() -> float:
        nonlocal fallbacks
        sku, stock = (
            sales.skus[random.integers(len(sales.skus))],
            random.integers(0, 30, 5).tolist(),
        )
        started = time.perf_counter()
        fallbacks += client.order("all", sku, stock[0], stock[1:]).fallback
        return 1000 * (time.perf_counter() - started)

    first = order()
    idle = [order() for _ in range(200)]
    started = time.perf_counter()
    client.orders("all", dict.fromkeys(sales.skus, StockLine(5, (1, 2, 3, 4))))
    bulk = time.perf_counter() - started
    client.submit("all", seed=1)
    eventually(lambda: client.status("all").epochs[-1].state != "queued")
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline and client.status("all").epochs[-1].state == "running":
        for _ in range(ORDERS_PER_SECOND):
            times.append(order())
            time.sleep(1 / ORDERS_PER_SECOND)
    return {
        "first_order_ms": first,
        "idle_p50_ms": float(np.median(idle)),
        "orders_during_epoch": len(times),
        **{f"p{share}_ms": float(np.percentile(times, share)) for share in (50, 95, 99)},
        "fallbacks": fallbacks,
        "bulk_seconds": bulk,
    }


def measure(count: int, rounds: int, order_seconds: float) -> dict[str, float]:
    sales = catalogue(count)
    with ProcessPoolExecutor(1, get_context("spawn")) as fresh:
        alone, alone_cpu, saving = fresh.submit(in_process, sales, rounds).result()
    with tempfile.TemporaryDirectory() as folder, Postgres() as db, Fleet(Path(folder)) as fleet:
        client = Client(fleet.add_scheduler(db.new_database()).address)
        meter = Meter([db.pid, *(service.ready().process.pid for service in fleet.processes)])
        meter.start()
        started, used = time.perf_counter(), meter.cpu_seconds()
        queued = client.submit("all", sales, rounds=rounds, known_ahead=KNOWN_AHEAD, **TERMS)
        submitted = time.perf_counter() - started
        epoch = client.wait("all", queued.epoch_id)
        seconds, cpu_seconds = time.perf_counter() - started, meter.cpu_seconds() - used
        meter.done.set()
        if epoch.state != "succeeded" or epoch.summary.saving != saving:
            raise SystemExit(f"in one process the saving was {saving}, and here:\n{epoch}")
        return {
            "skus": count,
            "in_process_seconds": alone,
            "service_seconds": seconds,
            "submit_seconds": submitted,
            "ratio_to_in_process": seconds / alone,
            "in_process_cpu_seconds": alone_cpu,
            "service_cpu_seconds": cpu_seconds,
            "load_average": os.getloadavg()[0],
            "peak_gib": meter.peak / GIB,
            "switched_skus": epoch.summary.switched_skus,
            **order_latencies(client, sales, order_seconds),
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skus", type=int, nargs="+", default=[1_000, 10_000])
    parser.add_argument("--rounds", type=int, default=Settings.rounds)
    parser.add_argument("--order-seconds", type=float, default=45)
    args = parser.parse_args()
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the invevolve command does
    smallest = None
    for count in args.skus:
        figures = measure(count, args.rounds, args.order_seconds)
        smallest = smallest or figures["service_seconds"]
        figures["ratio_to_smallest"] = figures["service_seconds"] / smallest
        print(json.dumps({name: round(value, 2) for name, value in figures.items()}), flush=True)


if __name__ == "__main__":
    main()
