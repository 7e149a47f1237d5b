"""`invevolve fetch-orders`: today's purchase list from the scheduler."""

from __future__ import annotations

import argparse

from invevolve_cli import purchase_list, service_options, table_options, terminal


def register(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    parser = commands.add_parser("fetch-orders", help="ask the scheduler for today's orders")
    service_options.add_client_arguments(parser)
    purchase_list.add_arguments(parser)
    parser.add_argument(
        "--date",
        type=terminal.iso_date,
        metavar="YYYY-MM-DD",
        help="today; fails unless the stored sales reach the period before it, or the shop has "
        "been closed since",
    )
    table_options.add_stock_arguments(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> int:
    service_options.require_extra()
    from invevolve.tables import read_stock
    from invevolve_services.purchase_lines import purchase_lines

    with service_options.connect(args) as client:
        options, catalogue = table_options.read_options(args), client.catalogue(args.cohort)
        stock = read_stock(args.stock, options, catalogue, open_orders=args.open_orders)
        response = client.orders(args.cohort, stock, args.date)
    summary = service_options.plain(response)
    summary["warnings"] = [*stock.warnings, *summary.get("warnings", ())]
    return purchase_list.deliver(args, summary, purchase_lines(response))
