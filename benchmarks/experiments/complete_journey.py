"""Experiment 2: Complete Journey groceries, with 335 days of history and 30 unseen days.

python -m benchmarks.experiments.complete_journey --torch-python .venv-training/bin/python
"""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.experiments import results, workspace_report
from benchmarks.experiments.neural.problem import COMPETITORS, competitor_orders
from benchmarks.experiments.workspace import ROUNDS, UNSEEN_DAYS, HeldBack, judge_both_ways
from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.epoch.settings import Seams
from invevolve.errors import InputError
from invevolve.options import SearchOptions
from invevolve.stockouts import reconstruct
from invevolve.tables import ReadOptions, complete_journey, read_sales

PLANS = ("is_in_mailer", "is_on_display")
TERMS = {"lead_time": 5, "holding_cost": 1, "lost_sale_cost": 10}
MOST_ZEROS = 0.2


def screened(sales: Floats) -> Ints:
    """The rows with few days of no sales, both in the history and in the unseen days."""
    parts = np.split(sales == 0, [-UNSEEN_DAYS], axis=1)
    return np.flatnonzero(np.all([part.mean(axis=1) < MOST_ZEROS for part in parts], axis=0))


def one_by_one(cohort: Cohort, seams: Seams, args: argparse.Namespace) -> pd.DataFrame:
    """The paper's protocol: no product learns anything from another."""
    singles = [cohort.select(np.array([row])) for row in cohort.rows]
    neural = {}
    if args.torch_python:
        print("Training A3C and E2E", file=sys.stderr)
        spaces = [HeldBack(single) for single in singles]
        for name, orders in competitor_orders(spaces, args.torch_python, args.seed).items():
            neural[name] = [space.cost(orders[[row]])[0] for row, space in enumerate(spaces)]
    settings, frames = SearchOptions(rounds=args.rounds, gate="block-t", seed=args.seed), []
    for row, single in enumerate(singles):
        print(f"Product {row + 1}/{len(singles)}", end="\r", file=sys.stderr)
        planned, unplanned = judge_both_ways(single, settings, seams)
        frames += [planned.assign(**{name: cost[row] for name, cost in neural.items()}), unplanned]
    return pd.concat(frames, ignore_index=True)


def tables(
    alone: pd.DataFrame, together: pd.DataFrame, sample: Sequence[str]
) -> dict[str, pd.DataFrame]:
    def sets(cases: pd.DataFrame) -> dict[str, pd.DataFrame]:
        parts = cases[cases.sku.isin(sample)], cases
        return {str(part.sku.nunique()): part for part in parts}

    planned, methods = alone[alone.plans], _methods(alone)
    return {
        "One product at a time": workspace_report.settings_table(sets(alone)),
        "All products as one cohort": workspace_report.settings_table(sets(together)),
        "Competitors, with plans and no gate": pd.DataFrame(
            {"Workspaces": size, "Method": label, **workspace_report.record(cases, method)}
            for size, cases in sets(planned).items()
            for label, method in methods.items()
        ),
        "The sample by department": workspace_report.group_table(
            planned[planned.sku.isin(sample)], "department", methods
        ),
    }


def _methods(cases: pd.DataFrame) -> dict[str, str]:
    return {"InvEvolve": "ungated", **{name: name for name in COMPETITORS if name in cases}}


def main(argv: Sequence[str] | None = None) -> None:
    parser = results.options(__doc__, "complete-journey", ROUNDS)
    results.add_sample_options(parser)
    parser.add_argument(
        "--cohort-rounds",
        type=results.at_least(1),
        default=SearchOptions().rounds,
        metavar="ROUNDS",
    )
    parser.add_argument("--sales", type=Path, help="another table of the same form")
    parser.add_argument("--raw", action="store_true", help="do not reconstruct demand")
    parser.add_argument(
        "--torch-python",
        type=Path,
        help="a Python with torch, for A3C and E2E (default: skip them)",
    )
    args = parser.parse_args(argv)
    with results.open_seams(args) as seams:
        sales = read_sales(args.sales or complete_journey.load(), ReadOptions())
        rows = np.random.default_rng(args.seed).permutation(screened(sales.demand))[: args.sample]
        if not len(rows):
            raise InputError("no product passes the screening for days without sales")
        sample = [sales.skus[row] for row in rows]
        cohort = Cohort.build(reconstruct(sales, PLANS, proxy=not args.raw).history, TERMS, PLANS)
        print(*cohort.history.warnings, sep="\n", file=sys.stderr)
        print(f"{len(screened(sales.demand))} products pass the screening", file=sys.stderr)
        if args.sample_only:
            cohort = cohort.select(np.sort(rows))
        alone = one_by_one(cohort, seams, args)
        settings = SearchOptions(rounds=args.cohort_rounds, seed=args.seed)
        together = pd.concat(judge_both_ways(cohort, settings, seams), ignore_index=True)
    alone["department"] = [sales.item(s).labels.get("department", "") for s in alone.sku]
    costs = pd.concat([alone.assign(pooled=False), together.assign(pooled=True)])
    costs.to_csv(args.out / "costs.csv", index=False)
    figure = workspace_report.figure(alone[alone.plans], "department", _methods(alone))
    figure.savefig(args.out / "figure.png")
    results.write_tables(args, tables(alone, together, sample))


if __name__ == "__main__":
    main()
