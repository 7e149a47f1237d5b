"""`invevolve status`: the scheduler's cohorts, one cohort's epochs and SKUs, or one SKU."""

from __future__ import annotations

import argparse
from collections import Counter
from collections.abc import Iterator
from typing import Any

from invevolve.errors import InputError
from invevolve_cli import service_options, terminal
from invevolve_cli.options import Commands
from invevolve_services.wire.plain import plain

_EPOCHS_SHOWN = 10


def register(commands: Commands) -> None:
    parser = commands.add_parser("status", help="show the scheduler's cohorts, epochs and SKUs")
    service_options.add_client_arguments(parser, needs_cohort=False)
    parser.add_argument("--sku", help="show this SKU's policy, certificate and history")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    if args.sku is not None and args.cohort is None:
        raise InputError("--sku needs --cohort")
    summary: dict[str, Any]
    with service_options.connect(args) as client:
        if args.cohort is None:
            summary, lines = {"cohorts": list(map(plain, client.cohorts()))}, _all_lines
        elif args.sku is not None:
            summary, lines = plain(client.sku(args.cohort, args.sku)), _sku_lines
        else:
            summary, lines = plain(client.status(args.cohort)), _cohort_lines
            summary["skus"] = list(map(plain, client.skus(args.cohort)))
    terminal.show(args, summary, lambda: lines(summary))


def describe(cohort: dict[str, Any]) -> str:
    parts = [f"{cohort['skus']:,} SKUs", f"orders for {cohort['today']}", f"{cohort['mode']} mode"]
    parts += [name for name in ("archived", "paused", "pinned") if cohort[name]]
    parts.append(f"epoch {cohort['live_epoch']} live" if cohort["live_epoch"] else "nothing live")
    if 0 < cohort["rollout_share"] < 1:
        parts[-1] += f" on {100 * cohort['rollout_share']:g}% of the SKUs"
    if cohort["incumbent_epoch"]:
        parts[-1] += f" beside epoch {cohort['incumbent_epoch']}"
    if days := cohort["watched_days"]:
        span = f"{days} {cohort['period'] or 'day'}{'s' * (days > 1)}"
        is_trial = cohort["rollout_share"] < 1 and not cohort["rolled_back"]
        saved = "would have been saved on every SKU" if is_trial else "saved"
        parts.append(f"{cohort['realised_saving']:.1%} {saved} in {span}")
    if cohort["recent_saving"] is not None:
        parts.append(f"{cohort['recent_saving']:.1%} saved of late by what ordered")
    for key, text in (
        ("waiting_epoch", "waiting: epoch"),
        ("rolled_back", "rolled back:"),
        ("watch_failed", "sales not costed:"),
        ("feed_refused", "last table refused:"),
    ):
        if cohort[key]:
            parts.append(f"{text} {cohort[key]}")
    return terminal.printable(f"{cohort['name']}: {', '.join(parts)}")


def _all_lines(summary: dict[str, Any]) -> Iterator[str]:
    yield from map(describe, summary["cohorts"])
    if not summary["cohorts"]:
        yield "No cohorts yet; add one with `invevolve submit`."


def _cohort_lines(summary: dict[str, Any]) -> Iterator[str]:
    yield describe(summary["cohort"])
    yield f"State: {summary['cohort']['state_id']}"
    counts = Counter(sku["status"] for sku in summary["skus"])
    yield "SKUs: " + ", ".join(f"{count:,} {status}" for status, count in counts.most_common())
    rows = [
        (e["id"], e["queued_at"][:19], e["trigger"], e["state"], _detail(e))
        for e in summary["epochs"][-_EPOCHS_SHOWN:]
    ]
    yield from terminal.table([("Epoch", "Queued (UTC)", "Trigger", "State", ""), *rows])


def _detail(epoch: dict[str, Any]) -> str:
    if not (result := epoch["summary"]):
        return epoch["progress"] or epoch["error"]
    why = epoch["outcome_reason"] and f" ({epoch['outcome_reason']})"
    return (
        f"{epoch['standing'].replace('_', ' ')}{why}; {result['switched_skus']:,} SKUs off the "
        f"reference; best saving {result['saving']:.1%}, at least {result['lower_bound']:.1%}"
    )


def _sku_lines(summary: dict[str, Any]) -> Iterator[str]:
    state = summary["state"]
    yield terminal.printable(f"{state['sku']}: {state['status']} ({state['reason']})")
    rows = [(past["epoch_id"], past["status"], past["policy_name"]) for past in summary["history"]]
    yield from terminal.table([("Epoch", "Status", "Policy"), *rows])
    if summary["policy"]:
        yield from _policy_lines("In use", summary)
    for candidate in summary["candidates"]:
        yield from _policy_lines(
            f"Not in use, {candidate['standing'].replace('_', ' ')}", candidate
        )


def _policy_lines(title: str, shown: dict[str, Any]) -> Iterator[str]:
    state = shown["state"]
    name = f"{state['policy_name']} ({state['status']}, epoch {state['epoch_id']})"
    yield from ("", terminal.printable(f"== {title}: {name}"))
    if shown["certificate"]:
        yield terminal.printable(shown["certificate"]["claim"])
    yield ""
    yield from map(terminal.printable, shown["policy"].splitlines())
