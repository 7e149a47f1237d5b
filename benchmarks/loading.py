"""Time and peak memory of `read_sales` on files of ten million rows.

Each file is read in a fresh process, and the demand it finds is checked against what was written.
Run: python -m benchmarks.loading [--rows N] [--against PYTHON]

With --against, the interpreter of another checkout reads the same files, and their processor times
are compared, as they are for small and large tables of stock and open orders.
"""

import argparse
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet

from benchmarks.fresh import in_a_fresh_process
from invevolve.tables import read_sales

MOST_SECONDS, MOST_GIB = 20, 2
DAYS = 1000
ROUNDS = 3
STOCK_SKUS = (20, 50_000)
TIMED_READ = """
import sys, time
from invevolve.tables import ReadOptions, read_sales, read_stock
skus = [f"{number:07d}" for number in range(int(sys.argv[2]))]
start = time.process_time()
if skus:
    read_stock(sys.argv[1], ReadOptions(), skus, open_orders="open.csv")
else:
    read_sales(sys.argv[1])
print(time.process_time() - start)
"""
FILES = ("daily.csv", "daily.parquet", "transactions.csv")


def write(path: Path, rows: int) -> float:
    """Write a file in shuffled order, and return its total demand."""
    random = np.random.default_rng(0)
    skus = rows // DAYS
    sku, day = np.divmod(random.permutation(skus * DAYS), DAYS)
    dates = np.datetime64("2022-01-01") + day
    demand = random.poisson(5, len(sku))
    if path.stem == "daily":
        columns = {"date": dates, "promo": (random.random(len(sku)) < 0.1).astype(np.int8)}
    else:
        sku = random.integers(0, skus, len(sku))
        seconds = random.integers(0, 86400, len(sku)).astype("timedelta64[s]")
        columns = {"timestamp": dates + seconds, "receipt_id": np.arange(len(sku))}
    table = pa.table(
        {
            **columns,
            "sku": pa.array([f"{number:07d}" for number in range(skus)]).take(sku),
            "demand": demand,
            "price": random.integers(99, 2000, len(sku)) / 100,
            "category": pa.array(["Dairy", "Bakery", "Produce"]).take(sku % 3),
        }
    )
    if path.suffix == ".csv":
        pyarrow.csv.write_csv(table, path, pyarrow.csv.WriteOptions(quoting_style="none"))
    else:
        pyarrow.parquet.write_table(table, path)
    return float(demand.sum())


def write_stock(path: Path, skus: int) -> None:
    """Two bins for each SKU, and beside that file one with two order lines."""
    random = np.random.default_rng(0)
    names, rows = [f"{number:07d}" for number in range(skus)] * 2, 2 * skus
    stock = {
        "sku": names,
        "description": [f"Product {name}" for name in names],
        "bin": np.repeat(["A1", "B2"], skus),
        "on_hand": random.integers(5, 500, rows),
        "reserved": random.integers(0, 5, rows),
    }
    orders = {
        "po": [f"P{number // 10}" for number in range(rows)],
        "sku": names,
        "quantity": random.integers(10, 200, rows),
        "received": random.integers(0, 10, rows),
        "status": random.choice(["Open", "Closed"], rows, p=[0.9, 0.1]),
        "due_date": np.datetime64("2025-01-01") + random.integers(0, 30, rows),
    }
    pyarrow.csv.write_csv(pa.table(stock), path)
    pyarrow.csv.write_csv(pa.table(orders), path.with_name("open.csv"))


def read(path: Path) -> tuple[float, float, float]:
    """Seconds, peak GiB of the whole process, and total demand."""
    start = time.perf_counter()
    history = read_sales(path)
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / 2 ** (30 if sys.platform == "darwin" else 20), history.demand.sum()


def read_with_pandas(path: Path) -> float:
    """Seconds to parse the same file, with no checks and no reshaping."""
    import pandas as pd

    start = time.perf_counter()
    pd.read_csv(path) if path.suffix == ".csv" else pd.read_parquet(path)
    return time.perf_counter() - start


def compare(path: Path, other: str, skus: int = 0) -> str:
    """The least processor time of this checkout and of another, which take turns."""
    apart = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def seconds(python: str, environment: dict[str, str] | None = None) -> float:
        command = [python, "-c", TIMED_READ, path.name, str(skus)]
        return float(subprocess.check_output(command, cwd=path.parent, env=environment))

    times = [(seconds(sys.executable), seconds(other, apart)) for _ in range(ROUNDS)]
    ours, theirs = np.min(times, axis=0)
    return f"  processor time: {ours:.3g} s against {theirs:.3g} s, or {ours / theirs:.2f} times"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--against", metavar="PYTHON", type=lambda text: str(Path(text).absolute()))
    args = parser.parse_args()
    print(f"{'file':<18}{'MiB':>6}{'seconds':>9}{'× pandas':>10}{'peak GiB':>10}")
    missed = []
    for name in FILES:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / name
            written = in_a_fresh_process(write, path, args.rows)
            seconds, peak, found = in_a_fresh_process(read, path)
            ratio = seconds / in_a_fresh_process(read_with_pandas, path)
            compared = args.against and compare(path, args.against)
            size = path.stat().st_size / 2**20
        print(f"{name:<18}{size:>6.0f}{seconds:>9.1f}{ratio:>10.1f}{peak:>10.2f}", flush=True)
        if compared:
            print(compared, flush=True)
        if found != written:
            sys.exit(f"{name}: read a demand of {found:,.0f}, but {written:,.0f} was written")
        if seconds > MOST_SECONDS or peak > MOST_GIB:
            missed.append(name)
    for skus in STOCK_SKUS if args.against else ():
        with tempfile.TemporaryDirectory() as folder:
            write_stock(path := Path(folder) / "stock.csv", skus)
            print(f"stock and open orders of {skus:,} SKUs\n{compare(path, args.against, skus)}")
    if missed:
        sys.exit(f"over {MOST_SECONDS} s or {MOST_GIB} GiB: {', '.join(missed)}")


if __name__ == "__main__":
    main()
