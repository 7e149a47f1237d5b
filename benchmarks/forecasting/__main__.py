"""Costs on raw sales: the reference, a peer, and the product with and without trees and its gate.

python -m benchmarks.forecasting FOLDER [--peer-python PATH] [--cases A,B] [--arms A,B]
    [--sizes 8,24 --draws 3]
"""

import argparse
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import invevolve
from benchmarks.forecasting.cases import CASES, Case
from benchmarks.forecasting.peer import peer_orders
from benchmarks.forecasting.shop import Order, play, usual_stock
from invevolve.arrays import Floats
from invevolve.cohort.history import SalesHistory

ARMS: dict[str, dict[str, Any]] = {
    "default": {},
    "default-no-gate": {"gate": "none"},
    "boosted": {"forecaster": "boosted"},
    "boosted-no-gate": {"forecaster": "boosted", "gate": "none"},
    "pretrained": {"forecaster": "pretrained"},
}


def score(case: Case, history: SalesHistory, order: Order) -> float:
    """Per SKU and period, or in total for a case that has its own opening stock."""
    if case.opening is None:
        recent = history.calendar.periods(28)
        stock = usual_stock(history.demand, case.start, case.options["lead_time"], recent)
    else:
        stock = case.opening.loc[list(history.skus)].to_numpy()
    costs = play(order, history.demand, range(case.start, history.periods), stock, case.options)
    if case.opening is None:
        return float(costs.mean())
    print(f"Weeks that no order can affect cost {costs[:, : case.unscored].sum():.1f}")
    return float(costs[:, case.unscored :].sum())


def product(
    case: Case, history: SalesHistory, options: dict[str, Any], reference: float | None
) -> tuple[float, float]:
    """The reference's cost, unless it is known, and the deployed policies'."""
    options = case.options | options
    if case.flags is None:
        start = history.date_of(case.start)
        found = invevolve.backtest(case.sales, start=start, every=case.every, **options).summary
        cells = history.demand[:, case.start :].size
        return found["reference_cost"] / cells, found["deployed_cost"] / cells
    epochs = []
    with tempfile.TemporaryDirectory() as folder:
        for day in range(case.start, history.periods, case.every):
            sales, reading = case.tables(day)
            epochs.append(invevolve.evolve(sales, out=folder, **options, **reading))

    def by(epochs: list[invevolve.Evolution]) -> Order:
        def order(day: int, stock: Floats) -> Floats:
            sales, reading = case.tables(day)
            table = pd.DataFrame(stock, columns=["on_hand", "arrives_in_1"]).assign(
                sku=history.skus
            )
            lines = invevolve.order(
                epochs[(day - case.start) // case.every], sales, table, **reading
            )
            return lines.set_index("sku").order[list(history.skus)].fillna(0).to_numpy(float)

        return order

    def rolled_back(epoch: invevolve.Evolution) -> invevolve.Evolution:
        results = {name: its.rolled_back("") for name, its in epoch._policies.results.items()}
        return replace(epoch, _policies=replace(epoch._policies, results=results))

    references = list(map(rolled_back, epochs))
    return reference or score(case, history, by(references)), score(case, history, by(epochs))


def _cases(args: argparse.Namespace) -> Iterator[tuple[str, Case]]:
    for name in args.cases.split(","):
        whole = CASES[name](args.folder)
        if not args.sizes:
            yield name, whole
        for size in map(int, filter(None, args.sizes.split(","))):
            for draw in range(args.draws):
                if case := whole.drawn(size, draw):
                    yield f"{name}, {size} SKUs, draw {draw}", case


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds bakery.csv, yaz_*.csv and vn2/")
    parser.add_argument("--peer-python", help="a Python with mlforecast; without it, no peer")
    parser.add_argument("--cases", default=",".join(CASES))
    parser.add_argument("--arms", default=",".join(list(ARMS)[:-1]), help=", ".join(ARMS))
    parser.add_argument("--sizes", default="", help="score random cohorts of these sizes instead")
    parser.add_argument("--draws", type=int, default=3, help="cohorts of each size")
    args, rows = parser.parse_args(), {}
    for name, case in _cases(args):
        history, row = case.history(), {}
        if args.peer_python:
            row["peer"] = score(case, history, peer_orders(case, history, args.peer_python))
        for arm in filter(None, args.arms.split(",")):
            row["reference"], row[arm] = product(case, history, ARMS[arm], row.get("reference"))
        if {"default", "default-no-gate"} <= row.keys():
            gated, ungated = (row["reference"] - row[arm] for arm in ("default", "default-no-gate"))
            row["share kept by the gate"] = gated / ungated if ungated > 0 else np.nan
        rows[name] = row
        print(name, {key: float(f"{value:.5g}") for key, value in row.items()}, flush=True)
    print(pd.DataFrame(rows).T.to_string(float_format="{:.5g}".format))


if __name__ == "__main__":
    main()
