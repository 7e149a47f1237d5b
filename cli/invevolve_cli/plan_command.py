"""`invevolve plan`: the deployed policies, run forward on the forecast."""

import argparse
import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from invevolve.wording import counted
from invevolve_cli import model_options, purchase_list, terminal
from invevolve_cli.options import Commands

if TYPE_CHECKING:
    from invevolve.orders.plan import Plan

_ROWS_SHOWN = 40


def register(commands: Commands) -> None:
    parser = commands.add_parser("plan", help="show the orders, stock and spend of the weeks ahead")
    parser.add_argument("folder", type=Path, metavar="DIR", help="the output folder of evolve")
    parser.add_sales()
    add_arguments(parser)
    terminal.add_json_argument(parser)
    parser.add_options("PlanOptions")
    parser.later.append(partial(model_options.add_isolation_arguments, parser))
    parser.set_defaults(run=run)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    purchase_list.add_stock_arguments(parser)
    parser.add_argument(
        "--out", metavar="FILE", help="write a row per SKU and period as .csv, .xlsx or .parquet"
    )


def run(args: argparse.Namespace) -> int:
    from invevolve import jobs, options

    given, policies = options.PlanOptions.among(vars(args)), jobs.Policies.load(args.folder)
    seams = partial(model_options.open_builtin_seams, args)
    plan = jobs.plan(policies, args.sales, args.stock, args.open_orders, given, seams)
    return deliver(args, plan)


def deliver(args: argparse.Namespace, plan: "Plan") -> int:
    if args.out:
        plan.write(args.out)
    summary = plan.summary()
    if args.json:
        summary["rows"] = json.loads(plan.table().to_json(orient="records"))
    terminal.show(args, summary, lambda: _text(summary, str(plan.dates[-1]), args.out))
    return 0


def _text(summary: dict[str, Any], last: str, out: str | None) -> Iterator[str]:
    totals, spend = summary["totals"], sorted(summary["spend"], key=lambda row: row["week"])
    worth = f" worth {totals['value']:,.2f}" if totals["value"] else ""
    freight = f", and {totals['freight']:,.2f} of freight" if totals["freight"] else ""
    yield f"From {summary['date']} to {last}: {counted(totals['order'], 'unit')}{worth}{freight}"
    yield (
        f"If demand is as forecast, {totals['lost_sales']:,.0f} of its {totals['demand']:,.0f} "
        f"units are lost, and {totals['waste']:,.0f} are wasted"
    )
    rows = [
        (
            *(row["week"], row["supplier"] or "(no supplier)", row["orders"], f"{row['units']:,}"),
            *(f"{row[name]:,.2f}" for name in ("value", "freight", "total")),
        )
        for row in spend[:_ROWS_SHOWN]
    ]
    if rows:
        heads = ("From", "Supplier", "Orders", "Units", "Value", "Freight", "Total")
        yield from ("", *terminal.table([heads, *rows], numbers=range(2, 7)))
    yield from [f"and {len(spend) - len(rows):,} more"] * (len(spend) > len(rows))
    where = out and f"Each SKU's plan is in {terminal.printable(out)}"
    yield from ("", where or "For each SKU's plan, give --out FILE or --json")
