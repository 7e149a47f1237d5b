"""`invevolve order`: today's purchase list from the policies that `evolve` deployed."""

import argparse
from datetime import date
from functools import partial
from pathlib import Path

from invevolve_cli import model_options, purchase_list, terminal
from invevolve_cli.options import Commands


def register(commands: Commands) -> None:
    parser = commands.add_parser("order", help="work out today's order for each SKU")
    parser.add_argument("folder", type=Path, metavar="DIR", help="the output folder of evolve")
    parser.add_sales()
    purchase_list.add_arguments(parser)
    parser.add_argument(
        "--preview",
        action="store_true",
        help="a what-if: do not keep this stock, which otherwise marks stock-outs for later runs",
    )
    terminal.add_json_argument(parser)
    parser.add_options("OrderOptions")
    parser.later.append(partial(model_options.add_isolation_arguments, parser))
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    from invevolve import jobs, options
    from invevolve.cohort.calendar import CALENDARS

    given, policies = options.OrderOptions.among(vars(args)), jobs.Policies.load(args.folder)
    seams = partial(model_options.open_builtin_seams, args)
    found = jobs.order(
        policies, args.sales, args.stock, args.open_orders, given, seams, args.preview
    )
    # Only a person is told: the JSON does not depend on the clock.
    calendar = CALENDARS[next(iter(policies.results.values())).period]
    if given.date is None and not args.json and calendar.column_of(found.date, date.today()) > 1:
        terminal.say(
            f"Warning: today is taken to be {found.date}, where the sales stop, but the clock "
            f"says {date.today()}; give newer sales or --date"
        )
    summary = found.summary()
    return purchase_list.deliver(args, summary, summary["skus"])
