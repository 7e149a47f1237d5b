"""`invevolve fetch-orders`: today's purchase list from the scheduler."""

from __future__ import annotations

import argparse
from datetime import date

from invevolve_cli import service_options, table_options, terminal


def register(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    parser = commands.add_parser("fetch-orders", help="ask the scheduler for today's orders")
    service_options.add_client_arguments(parser)
    parser.add_argument(
        "--stock",
        type=table_options.source,
        required=True,
        metavar="FILE",
        help="as for `invevolve order`",
    )
    parser.add_argument(
        "--date",
        type=date.fromisoformat,
        metavar="YYYY-MM-DD",
        help="fail unless the stored sales end the day before",
    )
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from invevolve.tables import read_stock

    with service_options.connect(args) as client:
        stock = read_stock(args.stock, skus=[sku.sku for sku in client.skus(args.cohort)])
        response = client.orders(args.cohort, stock, args.date)
    rows = [
        (o.sku, "-" if o.error else f"{o.quantity:.0f}", o.status, o.error or o.note)
        for o in response.orders
    ]
    table = terminal.table([("SKU", "Order", "Status", "Why"), *rows], numbers=(1,))
    summary = service_options.plain(response)
    terminal.show(args, summary, lambda: [f"Orders for {response.date}", *table])
