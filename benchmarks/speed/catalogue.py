"""A catalogue of any size, and a meter for the processes that work on it."""

import threading
from contextlib import suppress
from pathlib import Path
from typing import Self

import numpy as np
import psutil

from benchmarks.grocery import PLANS
from invevolve.cohort.history import SalesHistory
from invevolve.tables import complete_journey, read_sales

GIB = 1 << 30


def catalogue(count: int) -> SalesHistory:
    """Each SKU is a Complete Journey product's year, rescaled and drawn again."""
    real, random = read_sales(complete_journey.load()), np.random.default_rng(0)
    rows = np.arange(count) % len(real.skus)
    demand = random.poisson(real.demand[rows] * random.lognormal(0, 0.5, (count, 1))).astype(float)
    features = {name: real.features[name][rows] for name in PLANS}
    skus = tuple(f"sku-{row}" for row in range(count))
    return SalesHistory(skus, real.start, demand, demand >= 0, features)


class Meter(threading.Thread):
    """The peak memory of some processes and all beneath them."""

    def __init__(self, pids: list[int]) -> None:
        super().__init__(daemon=True)
        self.roots, self.peak, self._done = list(map(psutil.Process, pids)), 0.0, threading.Event()
        self._shared_before = _bytes("meminfo", "Shmem")

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._done.set()

    def run(self) -> None:
        while not self._done.wait(0.5):
            own = self._unshared_bytes()
            # A shared file takes memory even where no process has its pages mapped.
            self.peak = max(self.peak, own + _bytes("meminfo", "Shmem") - self._shared_before)

    def _unshared_bytes(self) -> int:
        total = 0
        for root in self.roots:
            with suppress(psutil.Error):
                for process in (root, *root.children(recursive=True)):
                    with suppress(psutil.Error, OSError):
                        total += _bytes(f"{process.pid}/smaps_rollup", "Pss_Anon", "Pss_File")
        return total


def _bytes(file: str, *names: str) -> int:
    lines = (line.split() for line in Path("/proc", file).read_text().splitlines())
    return 1024 * sum(int(words[1]) for words in lines if words[0][:-1] in names)
