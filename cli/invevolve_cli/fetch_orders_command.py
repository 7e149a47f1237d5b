"""`invevolve fetch-orders`: today's purchase list from the scheduler."""

from __future__ import annotations

import argparse

from invevolve.spellings import day
from invevolve_cli import purchase_list, service_options
from invevolve_cli.options import Commands, spelled
from invevolve_services.wire.plain import plain


def register(commands: Commands) -> None:
    parser = commands.add_parser("fetch-orders", help="ask the scheduler for today's orders")
    service_options.add_client_arguments(parser)
    purchase_list.add_arguments(parser)
    add_date_argument(parser)
    parser.add_options("StockOptions")
    parser.set_defaults(run=run)


def add_date_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--date",
        type=spelled(day),
        metavar="YYYY-MM-DD",
        help="today; fails unless the stored sales reach the period before it, or the shop has "
        "been closed since",
    )


def run(args: argparse.Namespace) -> int:
    service_options.require_extra()
    from invevolve.tables import ReadOptions, read_stock
    from invevolve_services.wire.orders import purchase_lines

    with service_options.connect(args) as client:
        options, catalogue = ReadOptions.among(vars(args)), client.catalogue(args.cohort)
        stock = read_stock(
            args.stock, options, catalogue, open_orders=args.open_orders, today=args.date
        )
        uncounted = [sku for sku in catalogue.skus if sku not in stock]
        response = client.orders(args.cohort, stock, args.date, uncounted=uncounted)
    summary = plain(response)
    summary["warnings"] = [*stock.warnings, *summary.get("warnings", ())]
    return purchase_list.deliver(args, summary, purchase_lines(response))
