"""Times the commands in a real shop against a textbook one, and `plan` against `order`.

python -m benchmarks.shops.timing [--skus 143,10000]
"""

import argparse
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.shops.closed_loop import FRESH
from benchmarks.shops.store import World
from benchmarks.speed.catalogue import catalogue

_PLAIN = ("--items=items.parquet", "--lead-time=2", "--holding-cost=0.01", "--lost-sale-cost=0.5")
_AGES = ("--shelf-life=4", "--waste-cost=0.4", "--lifo-share=0.5")
SHOPS = {
    "textbook": _PLAIN,
    "receipts and ages": (*_PLAIN, *_AGES, "--receipts=receipts.parquet"),
    "suppliers": (*_PLAIN, "--suppliers=suppliers.csv"),
}
_PER_SUPPLIER = 40


def write_tables(folder: Path, skus: int) -> None:
    """Each SKU was ordered weekly."""
    truth = catalogue(skus)
    world = replace(World.of(truth, FRESH, late=True), suppliers=np.arange(skus) // _PER_SUPPLIER)
    world.sales(truth.periods).to_parquet(folder / "sales.parquet")
    world.items().assign(unit_cost=1).to_parquet(folder / "items.parquet")
    weekly = range(0, truth.periods, 7)
    lines = [world.line(row, placed, 50) for row in range(skus) for placed in weekly]
    world.receipts(lines, truth.periods).to_parquet(folder / "receipts.parquet")
    names = world.items().supplier.unique()
    terms = {"order_cost": np.resize([10, 25, 60, 150], len(names)), "min_value": 800}
    pd.DataFrame({"supplier": names, **terms}).to_csv(folder / "suppliers.csv", index=False)
    stock = {"sku": truth.skus, "on_hand": np.rint(3 * truth.demand.mean(axis=1))}
    pd.DataFrame(stock).to_csv(folder / "stock.csv", index=False)


def seconds(folder: Path, *arguments: str) -> float:
    began = time.perf_counter()
    command = [sys.executable, "-m", "invevolve_cli", *arguments]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--skus", default="143,10000")
    print("| SKUs | Shop | evolve | Against the textbook's | order | plan, against order |")
    for skus in map(int, parser.parse_args().skus.split(",")):
        with tempfile.TemporaryDirectory() as name:
            write_tables(folder := Path(name), skus)
            epochs = []
            for out, (shop, options) in enumerate(SHOPS.items()):
                epochs.append(seconds(folder, "evolve", "sales.parquet", *options, f"--out={out}"))
                tables = str(out), "sales.parquet", "--stock=stock.csv", *options, "--out=a.csv"
                order = seconds(folder, "order", *tables, "--preview")
                plan = seconds(folder, "plan", *tables, "--periods=56")
                times = f"{epochs[-1]:.1f} s | {epochs[-1] / epochs[0]:.2f} | {order:.1f} s"
                print(f"| {skus:,} | {shop} | {times} | {plan / order:.2f} |", flush=True)


if __name__ == "__main__":
    main()
