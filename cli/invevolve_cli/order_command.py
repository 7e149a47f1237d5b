"""`invevolve order`: today's purchase list from the policies that `evolve` deployed."""

import argparse
from datetime import date
from pathlib import Path

from invevolve_cli import epoch_options, model_options, purchase_list, table_options, terminal


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("order", help="work out today's order for each SKU")
    parser.add_argument("folder", type=Path, metavar="DIR", help="the output folder of evolve")
    purchase_list.add_arguments(parser)
    parser.add_argument(
        "--date",
        type=terminal.iso_date,
        metavar="DATE",
        help="today, as YYYY-MM-DD (default: the period after the last sales)",
    )
    terminal.add_json_argument(parser)
    table_options.add_arguments(parser)
    epoch_options.add_arguments(parser, "terms")
    model_options.add_isolation_arguments(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from invevolve.deployment import folder
    from invevolve.orders.purchase_list import purchase_list as work_out
    from invevolve.tables import read_stock

    results, history = folder.require(args.folder), table_options.read(args)
    reading = table_options.read_options(args)
    stock = read_stock(args.stock, reading, history, open_orders=args.open_orders)
    terms = epoch_options.given(args, "terms")
    untrusted = any(result.holds_generated_code for result in results.values())
    with model_options.open_runner(args, untrusted) as runner:
        summary = work_out(results, history, stock, runner, terms, args.date)
    # Only a person is told: the JSON does not depend on the clock.
    if args.date is None and not args.json and history.day_of(date.today()) > history.days + 1:
        terminal.say(
            f"Warning: today is taken to be {summary['date']}, where the sales stop, but the clock "
            f"says {date.today()}; give newer sales or --date"
        )
    return purchase_list.deliver(args, summary, summary["skus"])
