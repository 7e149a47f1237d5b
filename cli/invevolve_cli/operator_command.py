"""The operator's commands, and `invevolve audit`, which lists what they and the scheduler did."""

from __future__ import annotations

import argparse

from invevolve.spellings import day, share
from invevolve_cli import service_options, status_command, terminal
from invevolve_cli.options import Commands, spelled
from invevolve_services.wire.plain import plain

_COMMANDS = {
    "pause": "start no epoch for a cohort until it is resumed",
    "resume": "let a cohort's epochs run again",
    "pin": "keep a cohort on its live epoch, or put it back on an earlier one",
    "unpin": "let new epochs deploy again",
    "rollback": "put every SKU of a cohort on the reference",
    "approve": "deploy the epoch that awaits approval",
    "reject": "turn down the epoch that awaits approval",
    "widen": "take a staged rollout to more SKUs",
    "dismiss": "stop showing that a cohort's latest table was refused",
    "archive": "stop a cohort's sales, epochs, orders and alerts, and keep its records",
    "unarchive": "put an archived cohort back to work",
}


def register(commands: Commands) -> None:
    for verb, text in _COMMANDS.items():
        parser = commands.add_parser(verb, help=text)
        service_options.add_client_arguments(parser, takes_reason=True)
        text = "fail unless the cohort is still in this state, as `invevolve status` names it"
        parser.add_argument("--seen", default="", metavar="STATE", help=text)
        if verb in ("pin", "approve", "reject"):
            parser.add_argument("--epoch", metavar="ID", help="as `invevolve status` lists it")
        if verb == "widen":
            text = "of the SKUs, such as 50%% (default: twice the share so far)"
            parser.add_argument("--share", type=spelled(share), help=text)
        parser.set_defaults(run=run, verb=verb, epoch="", share=0)
    _register_override(commands)
    parser = commands.add_parser("audit", help="list every change to a cohort")
    service_options.add_client_arguments(parser)
    parser.set_defaults(run=run_audit)


def _register_override(commands: Commands) -> None:
    parser = commands.add_parser("override", help="take SKUs off their policy, or put them back")
    service_options.add_client_arguments(parser, takes_reason=True)
    parser.add_argument("--sku", action="append", required=True, help="repeat it for several")
    add = parser.add_mutually_exclusive_group(required=True).add_argument
    for flag, kind, text in (
        ("--use-reference", "reference", "order by the reference"),
        ("--retire", "retired", "order nothing, and leave it out of epochs"),
        ("--clear", "", "go back to its policy"),
    ):
        add(flag, dest="kind", action="store_const", const=kind, help=text)
    add("--quantity", type=int, metavar="N", help="order this much, today only unless --until")
    parser.add_argument("--until", type=spelled(day), metavar="DATE", help="its last date")
    parser.set_defaults(run=run_override)


def run(args: argparse.Namespace) -> None:
    with service_options.connect(args) as client:
        asked = {"epoch_id": args.epoch, "reason": args.reason, "share": args.share}
        state = client.operate(args.cohort, args.verb, **asked, seen=args.seen)
    cohort = plain(state)
    terminal.show(args, {"cohort": cohort}, lambda: [status_command.describe(cohort)])


def run_override(args: argparse.Namespace) -> None:
    kind = "quantity" if args.quantity is not None else args.kind or None
    asked = {"quantity": args.quantity or 0, "until": args.until, "reason": args.reason}
    with service_options.connect(args) as client:
        changed = client.override(args.cohort, args.sku, kind, **asked)
    said = f"Changed {changed:,} of {len(set(args.sku)):,} SKUs."
    terminal.show(args, {"changed": changed}, lambda: [said])


def run_audit(args: argparse.Namespace) -> None:
    with service_options.connect(args) as client:
        entries = list(client.audit(args.cohort))
    rows = [(e.time[:19], e.actor, e.action, e.epoch_id, e.detail[:200]) for e in entries]
    table = terminal.table([("Time (UTC)", "Who", "What", "Epoch", ""), *rows])
    terminal.show(args, {"entries": list(map(plain, entries))}, lambda: table)
