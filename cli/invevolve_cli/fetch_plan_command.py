"""`invevolve fetch-plan`: the weeks ahead from the scheduler."""

import argparse

from invevolve_cli import fetch_orders_command, plan_command, service_options
from invevolve_cli.options import Commands, source


def register(commands: Commands) -> None:
    parser = commands.add_parser("fetch-plan", help="ask the scheduler for the weeks ahead")
    service_options.add_client_arguments(parser)
    plan_command.add_arguments(parser)
    fetch_orders_command.add_date_argument(parser)
    add = parser.add_argument_group("what if, besides other costs and terms").add_argument
    add("--suppliers", type=source, metavar="FILE", help="table with other terms for suppliers")
    add("--plans", type=source, metavar="FILE", help="the last period's sales, with other plans")
    for model in ("HorizonOptions", "TermOptions", "StockOptions"):
        parser.add_options(model)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    service_options.require_extra()
    from invevolve.options import HorizonOptions
    from invevolve.tables import ReadOptions, read_stock
    from invevolve_services.wire.plans import plan_in
    from invevolve_services.wire.what_if import read_what_if

    options, horizon = ReadOptions.among(vars(args)), HorizonOptions.among(vars(args))
    with service_options.connect(args) as client:
        catalogue = client.catalogue(args.cohort)
        stock = read_stock(
            args.stock, options, catalogue, open_orders=args.open_orders, today=args.date
        )
        suppliers, plans, warnings = read_what_if(args.suppliers, args.plans, options, catalogue)
        asked = {**horizon.given, **options.terms, "suppliers": suppliers, "plans": plans}
        uncounted = [sku for sku in catalogue.skus if sku not in stock]
        plan = client.plan(args.cohort, stock, args.date, uncounted=uncounted, **asked)
    plan.warnings.extend([*stock.warnings, *warnings])
    return plan_command.deliver(args, plan_in(plan))
