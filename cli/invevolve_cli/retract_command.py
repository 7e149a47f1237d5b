"""`invevolve retract`, and `submissions`, which lists what there is to retract."""

from __future__ import annotations

import argparse
from collections.abc import Iterator
from typing import Any

from invevolve_cli import service_options, status_command, terminal
from invevolve_cli.options import Commands
from invevolve_services.wire.plain import plain


def register(commands: Commands) -> None:
    parser = commands.add_parser("retract", help="take a submission's sales back")
    service_options.add_client_arguments(parser, takes_reason=True)
    parser.add_argument(
        "--submission",
        type=_number,
        default=0,
        metavar="N",
        help="as `invevolve submissions` lists it (default: the latest that stands)",
    )
    parser.set_defaults(run=run)
    parser = commands.add_parser("submissions", help="list the tables that a cohort was sent")
    service_options.add_client_arguments(parser)
    parser.set_defaults(run=run_list)


def run(args: argparse.Namespace) -> None:
    with service_options.connect(args) as client:
        response = client.retract(args.cohort, args.submission, reason=args.reason)
    summary = plain(response)
    terminal.show(args, summary, lambda: _lines(summary))


def run_list(args: argparse.Namespace) -> None:
    with service_options.connect(args) as client:
        entries = list(client.submissions(args.cohort))
    rows = [
        (
            *(e.number, e.time[:19], e.actor, e.first_date, e.last_date, f"{e.skus:,}"),
            e.state + (", forced" if e.forced else ""),
            "; ".join(e.warnings),
        )
        for e in entries
    ]
    head = "No.", "Time (UTC)", "Who", "From", "To", "SKUs", "State", ""
    summary = {"submissions": list(map(plain, entries))}
    terminal.show(args, summary, lambda: terminal.table([head, *rows], numbers=(0, 5)))


def _number(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"submissions are numbered from 1, not {text!r}")
    return int(text)


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    yield f"Retracted submission {summary['submission']}."
    if withdrawn := summary["withdrawn_epochs"]:
        yield f"Withdrew the epochs that used it: {', '.join(withdrawn)}."
    if summary["epoch_id"]:
        yield f"Epoch {summary['epoch_id']} is queued."
    yield status_command.describe(summary["cohort"])
