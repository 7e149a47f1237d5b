"""One order's time through the services and PostgreSQL, beside a bare gRPC health call's.

The gate is off, so that every SKU orders by the search's policy, which runs in the sandbox.
"""

import argparse
import os
import tempfile
import time
import timeit
from collections.abc import Iterator
from pathlib import Path

import grpc
import numpy as np
from grpc_health.v1 import health_pb2, health_pb2_grpc

from benchmarks.grocery import COSTS, PLANS
from benchmarks.speed.catalogue import catalogue
from invevolve.tables import StockLine
from invevolve_services.client import Client
from tests.services.fleet import Fleet, eventually
from tests.services.postgres import Postgres

_ORDERS_PER_SECOND = 20
_CALLS = 300


def measure(client: Client, address: str, skus: tuple[str, ...]) -> None:
    random = np.random.default_rng(1)

    def order() -> float:
        sku, stock = skus[random.integers(len(skus))], random.integers(0, 30, 5).tolist()
        began = time.perf_counter()
        if (answer := client.order("all", sku, stock[0], stock[1:])).fallback:
            raise SystemExit(f"the policy did not order: {answer.note}")
        return 1000 * (time.perf_counter() - began)

    print(f"The first order: {order():.0f} ms")
    with grpc.insecure_channel(address) as channel:
        check, request = health_pb2_grpc.HealthStub(channel).Check, health_pb2.HealthCheckRequest()
        health = 1000 * np.median(timeit.repeat(lambda: check(request), number=1, repeat=_CALLS))
    idle = np.median([order() for _ in range(_CALLS)])
    print(f"Medians: an order {idle:.1f} ms, a health call {health:.2f} ms, ", end="")
    print(f"{idle / health:.0f} times (load {os.getloadavg()[0]:.1f})")
    stock = dict.fromkeys(skus, StockLine(5, (1, 2, 3, 4)))
    print(f"All at once: {timeit.timeit(lambda: client.orders('all', stock), number=1):.2f} s")

    def paced(count: int) -> Iterator[float]:
        for _ in range(count):
            yield order()
            time.sleep(1 / _ORDERS_PER_SECOND)

    def report(when: str, times: list[float]) -> None:
        median, worst = np.percentile(times, (50, 99))
        print(f"{len(times)} orders {when}: median {median:.1f} ms, p99 {worst:.1f} ms, ", end="")
        print(f"{worst / idle:.1f} times the idle median")

    report("with pauses between them", list(paced(_CALLS)))
    times: list[float] = []
    while len(times) < _CALLS:
        client.submit("all", seed=1 + len(times))
        eventually(lambda: client.status("all").epochs[-1].state != "queued")
        while client.status("all").epochs[-1].state == "running":
            times += paced(_ORDERS_PER_SECOND)
    report("like those, during epochs", times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skus", type=int, default=1000)
    sales = catalogue(parser.parse_args().skus)
    with tempfile.TemporaryDirectory() as folder, Postgres() as db, Fleet(Path(folder)) as fleet:
        client = Client(address := fleet.add_scheduler(db.new_database()).ready().address)
        queued = client.submit("all", sales, gate="none", known_ahead=PLANS, **COSTS)
        client.wait("all", queued.epoch_id)
        measure(client, address, sales.skus)


if __name__ == "__main__":
    main()
