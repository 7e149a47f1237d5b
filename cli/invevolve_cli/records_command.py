"""`invevolve results` and `order-log`: what a cohort's orders were, and what came of them."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import Any

from invevolve.spellings import day
from invevolve_cli import service_options, terminal
from invevolve_cli.options import Commands, spelled
from invevolve_services.wire.plain import plain

_SKUS_SHOWN = 20
_PARTS = ("holding", "lost_sales", "waste", "ordering")


def register(commands: Commands) -> None:
    results = commands.add_parser("results", help="show realised costs by SKU, the worst first")
    results.add_argument("--by-period", action="store_true", help="a line per date instead")
    results.set_defaults(run=run_results)
    log = commands.add_parser("order-log", help="list the orders that the scheduler served")
    log.set_defaults(run=run_log)
    for parser in (results, log):
        service_options.add_client_arguments(parser)
        parser.add_argument("--sku", default="", help="only this SKU")
        for flag, name in (("--from", "first"), ("--to", "last")):
            text = f"the {name} date to include"
            parser.add_argument(flag, dest=name, type=spelled(day), metavar="DATE", help=text)


def run_results(args: argparse.Namespace) -> None:
    with service_options.connect(args) as client:
        found = client.results(
            args.cohort, args.sku, args.first, args.last, by_period=args.by_period
        )
    summary = {"results": list(map(plain, found.results)), "total": plain(found)["total"]}
    terminal.show(args, summary, lambda: _result_lines(summary, args.by_period))


def _result_lines(summary: dict[str, Any], by_period: bool) -> Iterator[str]:
    if not (results := summary["results"]):
        yield "No results yet: they begin with the first sales after an epoch is deployed."
        return

    def row(name: str, result: dict[str, Any]) -> list[str]:
        costs, reference = result["costs"], result["reference"]
        saved = [reference[part] - costs[part] for part in _PARTS]
        figures = costs["total"], reference["total"], result["saving"], *saved
        return [name, *(f"{figure:,.2f}" for figure in figures)]

    shown = results if by_period else results[:_SKUS_SHOWN]
    head = ["Date" if by_period else "SKU", "Cost", "Reference", "Saved"]
    head += [f"on {part.replace('_', ' ')}" for part in _PARTS]
    rows = [row(result["date"] or result["sku"], result) for result in shown]
    yield from terminal.table([head, *rows, row("All", summary["total"])], numbers=range(1, 8))
    if len(shown) < len(results):
        yield f"These are the worst {len(shown)} of {len(results):,} SKUs; --json lists them all."


def run_log(args: argparse.Namespace) -> None:
    with service_options.connect(args) as client:
        records = list(client.order_records(args.cohort, args.sku, args.first, args.last))
    rows = [
        (
            *(record.date, record.time[:19], record.actor, record.order.sku),
            f"{record.stock.on_hand:g}",
            "-" if record.order.error else f"{record.order.quantity:.0f}",
            *(record.order.status, record.order.error or record.policy_name),
        )
        for record in records
    ]
    head = "For", "Served (UTC)", "To", "SKU", "On hand", "Order", "Status", ""
    summary = {"records": list(map(plain, records))}
    terminal.show(args, summary, lambda: terminal.table([head, *rows], numbers=(4, 5)))
