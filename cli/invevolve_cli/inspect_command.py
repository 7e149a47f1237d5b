"""`invevolve inspect`: show how the sales, items, stock and open orders are read."""

import argparse
import json
import sys
from calendar import day_abbr
from itertools import groupby
from pathlib import Path
from typing import Any

from invevolve_cli import terminal
from invevolve_cli.options import Commands, source

_SKUS_SHOWN = 20
_ALIKE_SHOWN = 3
_SUPPLIER_HEADER = ("Supplier", "Freight", "Minimum", "Free from", "Lead time", "Orders", "Notes")


def register(commands: Commands) -> None:
    parser = commands.add_parser(
        "inspect", help="show how the sales, items, stock and open orders are read"
    )
    parser.add_sales()
    parser.add_argument("--stock", type=source, metavar="FILE", help="stock table")
    parser.add_argument("--open-orders", type=source, metavar="FILE", help="purchase-order lines")
    parser.add_options("SalesOptions")
    parser.add_options("SimulateOptions", "known_ahead", "lead_time", "holding_cost")
    parser.add_argument(
        "--save-mapping", type=Path, metavar="FILE", help="write the reading down, for --mapping"
    )
    parser.add_argument("--all", action="store_true", help="list every SKU and column")
    terminal.add_json_argument(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from invevolve.errors import InputError
    from invevolve.files import replace_file
    from invevolve.options import SimulateOptions
    from invevolve.tables.inspection import inspect
    from invevolve.tables.roles.opening import Tables

    if args.open_orders and not args.stock:
        raise InputError("--open-orders is read together with the stock; give --stock too")
    options = SimulateOptions.among(vars(args))
    tables = Tables(options)
    summary = inspect(tables, args.sales, args.stock, args.open_orders, options.known_ahead)
    # A table that is refused is the one whose mapping most needs mending.
    if args.save_mapping and summary["tables"]:
        replace_file(args.save_mapping, tables.mapping().text())
        terminal.say(f"The mapping is in {args.save_mapping}")
    if "error" in summary:
        raise InputError(summary["error"])
    if args.json:
        print(json.dumps(summary, indent=2))
    else:
        text = "\n".join(_lines(summary, None if args.all else _SKUS_SHOWN))
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding))


def _lines(summary: dict[str, Any], shown: int | None) -> list[str]:
    skus, periods = summary["skus"], f"{summary['period']}s"
    sales = [
        (
            sku["sku"],
            sku["first_date"] or "-",
            sku["last_date"] or "-",
            sku["days"],
            sku["recorded_days"],
            f"{sku['total_demand']:,.10g}",
        )
        for sku in skus
    ]
    stock = [
        (
            line["sku"],
            f"{line['on_hand']:,.10g}",
            f"{line['on_order']:,.10g}",
            line["problem"] or "; ".join(line["notes"]),
        )
        for line in summary.get("stock", ())
    ]
    suppliers = [
        (
            its["supplier"],
            *(f"{its[name]:,.10g}" for name in ("order_cost", "min_value", "free_freight_value")),
            its["terms"].get("lead_time", "-"),
            ",".join(day_abbr[day] for day in its["terms"].get("order_days", ())) or "-",
            its["problem"]
            or "; ".join("closed {} to {}".format(*span) for span in its["closures"]),
        )
        for its in summary["suppliers"]
    ]
    terms = dict.fromkeys(name for sku in skus for name in sku["terms"])
    header = ("SKU", "First", "Last", periods.title(), "Recorded", "Demand")
    return [
        *(line for table in summary["tables"] for line in _columns(table, every=shown is None)),
        *_listing(header, sales, shown, numbers=(3, 4, 5)),
        *_listing(("SKU", "On hand", "On order", "Notes"), stock, shown, numbers=(1, 2)),
        *_listing(_SUPPLIER_HEADER, suppliers, shown, numbers=(1, 2, 3, 4)),
        f"SKUs:      {len(skus):,}",
        f"Demand:    {summary['first_date']} to {summary['last_date']}",
        f"Features:  {', '.join(summary['features']) or 'none'}",
        f"Plan {periods}: {summary['plan_days']}",
        f"Terms:     {', '.join(terms) or 'none in the table'}",
        f"Notes:     {summary['notes']:,}",
        *(f"Warning: {warning}" for warning in summary["warnings"]),
    ]


def _columns(table: dict[str, Any], every: bool) -> list[str]:
    rows = []
    for (role, unit, why), group in groupby(
        table["columns"], lambda c: (c["role"], c["unit"], c["why"])
    ):
        names = [column["name"] or "(no name)" for column in group]
        if role and len(names) > _ALIKE_SHOWN and not every:
            names = [f"{names[0]} ... {names[-1]} ({len(names):,} columns)"]
        rows += [(name, role or "unused", unit or why) for name in names]
    title = f"{table['kind'].replace('_', ' ').capitalize()}: {table['source']}"
    return [title, *_listing(("Column", "Role", "Unit, or why unused"), rows, None, numbers=())]


def _listing(
    header: tuple[str, ...], rows: list[Any], shown: int | None, numbers: tuple[int, ...]
) -> list[str]:
    if not rows:
        return []
    printable = [[c if str(c).isprintable() else repr(c) for c in row] for row in rows[:shown]]
    unlisted = len(rows) - len(printable)
    more = [f"... and {unlisted:,} more (--all lists them)"] if unlisted else []
    return [*terminal.table([header, *printable], numbers=numbers), *more, ""]
