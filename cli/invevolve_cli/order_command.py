"""`invevolve order`: today's purchase list from the policies that `evolve` deployed."""

import argparse
from pathlib import Path

from invevolve_cli import model_options, table_options, terminal


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("order", help="work out today's order for each SKU")
    parser.add_argument("folder", type=Path, metavar="DIR", help="the output folder of evolve")
    table_options.add_arguments(parser)
    parser.add_argument(
        "--stock",
        type=table_options.source,
        required=True,
        metavar="FILE",
        help="table with sku, on_hand (after today's arrivals) and arrives_in_1, arrives_in_2, ...",
    )
    parser.add_argument("--out", metavar="FILE", help="also write the list as .csv or .xlsx")
    terminal.add_json_argument(parser)
    model_options.add_isolation_arguments(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    import pandas as pd

    from invevolve import jobs
    from invevolve.deployment import folder
    from invevolve.tables import read_stock, write_table

    results, history = folder.require(args.folder), table_options.read(args)
    stock = read_stock(args.stock, table_options.read_options(args), history.skus)
    untrusted = any(result.holds_generated_code for result in results.values())
    with model_options.open_runner(args, untrusted) as runner:
        summary = jobs.order(results, history, stock, runner)
    if args.out:
        write_table(pd.DataFrame(summary["skus"]).astype({"order": "Int64"}), args.out)
    rows = [
        (s["sku"], "-" if s["order"] is None else s["order"], s["status"], s["reason"])
        for s in summary["skus"]
    ]
    table = terminal.table([("SKU", "Order", "Status", "Why"), *rows], numbers=(1,))
    terminal.show(args, summary, lambda: [f"Orders for {summary['date']}", *table])
