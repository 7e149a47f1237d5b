"""The operator's commands, and `invevolve audit`, which lists what they and the scheduler did."""

from __future__ import annotations

import argparse

from invevolve_cli import service_options, status_command, terminal

_COMMANDS = {
    "pause": "start no epoch for a cohort until it is resumed",
    "resume": "let a cohort's epochs run again",
    "pin": "keep a cohort on its live epoch, or put it back on an earlier one",
    "unpin": "let new epochs deploy again",
    "rollback": "put every SKU of a cohort on the reference",
    "approve": "deploy the epoch that awaits approval",
    "reject": "turn down the epoch that awaits approval",
}


def register(commands: argparse._SubParsersAction[argparse.ArgumentParser]) -> None:
    for verb, text in _COMMANDS.items():
        parser = commands.add_parser(verb, help=text)
        service_options.add_client_arguments(parser)
        if verb in ("pin", "approve", "reject"):
            parser.add_argument("--epoch", metavar="ID", help="as `invevolve status` lists it")
        parser.add_argument("--reason", default="", metavar="TEXT", help="for the audit log")
        parser.set_defaults(run=run, verb=verb, epoch="")
    parser = commands.add_parser("audit", help="list every change to a cohort")
    service_options.add_client_arguments(parser)
    parser.set_defaults(run=run_audit)


def run(args: argparse.Namespace) -> None:
    with service_options.connect(args) as client:
        state = client.operate(args.cohort, args.verb, epoch_id=args.epoch, reason=args.reason)
    cohort = service_options.plain(state)
    terminal.show(args, {"cohort": cohort}, lambda: [status_command.describe(cohort)])


def run_audit(args: argparse.Namespace) -> None:
    with service_options.connect(args) as client:
        entries = list(client.audit(args.cohort))
    rows = [(e.time[:19], e.actor, e.action, e.epoch_id, e.detail[:200]) for e in entries]
    table = terminal.table([("Time (UTC)", "Who", "What", "Epoch", ""), *rows])
    terminal.show(args, {"entries": list(map(service_options.plain, entries))}, lambda: table)
