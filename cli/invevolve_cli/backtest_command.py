"""`invevolve backtest`: what running InvEvolve would have cost, beside the reference."""

import argparse
from collections.abc import Iterator
from typing import Any

from invevolve.options import OPTIONS
from invevolve_cli import epoch_options, evolve_command, model_options, terminal


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("backtest", help="replay history epoch by epoch, as in production")
    parser.add_argument(
        "--start",
        required=True,
        type=terminal.iso_date,
        metavar="DATE",
        help="the first epoch, as YYYY-MM-DD",
    )
    parser.add_argument("--every", type=int, metavar="N", help=OPTIONS["every"].help)
    evolve_command.add_arguments(parser)
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from invevolve import jobs
    from invevolve.deployment import folder
    from invevolve.epoch.settings import Seams

    settings, cohort = epoch_options.settings(args), epoch_options.read_cohort(args)
    folder.prepare(args.out)
    library = epoch_options.library(args)
    untrusted = bool(library and library.entries)
    with (
        model_options.open_seams(args, args.out, untrusted=untrusted) as (proposer, runner),
        terminal.progress_bar() as progress,
    ):
        seams = Seams(proposer, runner)
        summary, _ = jobs.backtest(
            cohort, settings, seams, args.start, args.every, args.out, progress, library
        )
    terminal.show(args, summary, lambda: _lines(summary))


def _lines(summary: dict[str, Any]) -> Iterator[str]:
    costs = ("Reference", "Deployed", "Saving", "Against forecast")
    rows = [("Cohort", "Epoch", "Verdict", "Switched", *costs, "Rolled back")]
    rows += [
        (
            epoch["cohort"],
            epoch["start"],
            "kept" if epoch["kept"] else epoch["verdict"] or "-",
            f"{epoch['skus_switched']:,}",
            f"{epoch['reference_cost']:,.0f}",
            f"{epoch['deployed_cost']:,.0f}",
            f"{epoch['saving']:.1%}",
            f"{epoch['saving_against_forecast']:.1%}",
            epoch["rolled_back_on"] or "-",
        )
        for epoch in summary["epochs"]
    ]
    yield from terminal.table(rows, numbers=(3, 4, 5, 6, 7))
    yield ""
    yield (
        f"Saving:  {summary['saving']:.1%} ({summary['deployed_cost']:,.0f} against the "
        f"reference's {summary['reference_cost']:,.0f})"
    )
    yield (
        f"         {summary['saving_against_forecast']:.1%} against forecast plus safety stock, "
        f"at {summary['forecast_cost']:,.0f}"
    )
    target = summary["epochs"][-1].get("target_fill_rate")
    aim = f", for a target of {target:.1%}" if target else ""
    yield f"Served:  {summary['fill_rate']:.1%} of demand{aim}"
    yield f"Ledger:  {summary['ledger']}"
    yield f"Report:  {summary['report']}"
