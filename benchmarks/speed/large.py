"""`invevolve evolve` on large catalogues, from a Parquet file to the policy files and the report.

With --peer-python, the smallest also gets one more day of sales, and `invevolve order` is timed
against statsforecast's AutoETS, which only forecasts and is given its table in memory.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet

from benchmarks.fresh import in_a_fresh_process
from benchmarks.grocery import COSTS, OPTIONS
from benchmarks.speed.catalogue import GIB, Meter, catalogue

_HORIZON = COSTS["lead_time"] + 1


@dataclass(frozen=True)
class Usage:
    seconds: float
    cpu_seconds: float
    peak: float

    def __str__(self) -> str:
        used = f"{self.seconds:.1f} s, {self.cpu_seconds:.1f} s of processor time"
        return f"{used}, {self.peak / GIB:.2f} GiB (load {os.getloadavg()[0]:.1f})"


def write_tables(folder: Path, count: int, sample: int) -> None:
    """The year's sales; the next day's, which repeat those of three weeks before; and the stock."""
    sales = catalogue(count)
    names = pa.array(sales.skus)
    columns = {"demand": sales.demand, **sales.features}

    def write(name: str, days: list[int]) -> None:
        rows, at = np.indices((count, len(days)), np.int32).reshape(2, -1)
        table = {"date": np.datetime64(sales.start) + at, "sku": names.take(rows)}
        table |= {key: values[:, days].ravel() for key, values in columns.items()}
        pyarrow.parquet.write_table(pa.table(table), folder / name)

    year = list(range(sales.periods))
    write("sales.parquet", year)
    if sample:
        write("later.parquet", later := [*year, sales.periods - 21])
        np.save(folder / "sample.npy", sales.demand[:sample, later])
        lines = (f"{sku},{row % 30}\n" for row, sku in enumerate(sales.skus))
        (folder / "stock.csv").write_text("".join(["sku,on_hand\n", *lines]))


def run(folder: Path, *arguments: str) -> Usage:
    began = time.perf_counter()
    command = [sys.executable, "-m", "invevolve_cli", *arguments]
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    with Meter([process.pid]) as meter:
        _, status, used = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"invevolve {arguments[0]} ended with status {process.returncode}")
    peak = max(meter.peak, used.ru_maxrss * 1024)
    return Usage(time.perf_counter() - began, used.ru_utime + used.ru_stime, peak)


def compare_orders(folder: Path, count: int, sample: int, python: str) -> None:
    ours = run(folder, "order", "out", "later.parquet", "--stock=stock.csv", "--out=orders.csv")
    script = Path(__file__).with_name("auto_ets.py")
    printed = subprocess.check_output([python, script, folder / "sample.npy", str(_HORIZON)])
    theirs = float(printed.split()[-1]) * count / sample
    print(f"order: {ours}")
    print(f"AutoETS: {theirs:.0f} s, going by {sample:,} SKUs; {theirs / ours.seconds:.0f} times")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skus", type=int, nargs="+", default=[10_000, 100_000])
    parser.add_argument("--peer-python", help="a Python that has statsforecast")
    parser.add_argument("--sample", type=int, default=1000, help="the SKUs that AutoETS forecasts")
    options, first = parser.parse_args(), None
    for count in options.skus:
        sample = min(options.sample, count) if options.peer_python and not first else 0
        with tempfile.TemporaryDirectory() as name:
            in_a_fresh_process(write_tables, folder := Path(name), count, sample)
            used = run(folder, "evolve", "sales.parquet", *OPTIONS, "--out=out")
            first = first or used
            ratios = used.seconds / first.seconds, used.cpu_seconds / first.cpu_seconds
            print(f"evolve, {count:,} SKUs: {used}; " + "{:.1f} and {:.1f} times".format(*ratios))
            if sample:
                compare_orders(folder, count, sample, options.peer_python)


if __name__ == "__main__":
    main()
