"""`invevolve data`: write a data set to try the other commands on."""

import argparse
import json
from pathlib import Path

from invevolve_cli.options import Commands


def register(commands: Commands) -> None:
    parser = commands.add_parser("data", help="write an example data set")
    data_sets = parser.add_subparsers(dest="data_set", metavar="DATA_SET", required=True)
    journey = data_sets.add_parser(
        "complete-journey",
        help="a year of real grocery sales, with promotion plans",
        description="Daily sales of 143 grocery products in 2017, from 84.51's Complete Journey "
        "data, which is for research and education.",
    )
    journey.add_argument("--out", required=True, metavar="FILE", help="the CSV file to write")
    journey.add_argument("--json", action="store_true", help="print one JSON document")
    journey.set_defaults(run=run)
    synthetic = data_sets.add_parser(
        "synthetic",
        help="47 seeded data sets over 15 domains",
        description="Two years of daily demand for 47 invented SKUs, one CSV file each, and "
        "index.json with their costs, plans, splits and workspaces.",
    )
    synthetic.add_argument("--out", required=True, metavar="DIR", help="the folder to write")
    synthetic.add_argument("--seed", type=int, default=0, help="default: 0")
    synthetic.add_argument("--json", action="store_true", help="print one JSON document")
    synthetic.set_defaults(run=run_synthetic)


def run(args: argparse.Namespace) -> None:
    from invevolve.tables import complete_journey
    from invevolve.tables.formats.writing import write_table

    table = complete_journey.load()
    write_table(table, args.out)
    skus, days = table["sku"].nunique(), table["date"].nunique()
    if args.json:
        print(json.dumps({"out": args.out, "skus": skus, "days": days}))
    else:
        print(f"Wrote {days} days of sales for {skus} products to {args.out}")


def run_synthetic(args: argparse.Namespace) -> None:
    from invevolve.synthetic.folder import write_folder

    entries = write_folder(Path(args.out), args.seed)
    if args.json:
        print(json.dumps({"out": args.out, "data_sets": entries}))
    else:
        print(f"Wrote {len(entries)} data sets and index.json to {args.out}")
