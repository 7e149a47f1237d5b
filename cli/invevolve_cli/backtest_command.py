"""`invevolve backtest`: what running InvEvolve would have cost, beside the reference."""

import argparse
from collections.abc import Iterator
from functools import partial
from typing import Any

from invevolve_cli import evolve_command, model_options, terminal
from invevolve_cli.options import Commands


def register(commands: Commands) -> None:
    parser = commands.add_parser("backtest", help="replay history epoch by epoch, as in production")
    evolve_command.add_arguments(parser, "BacktestOptions")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from invevolve import jobs, options
    from invevolve.epoch.reference import with_reference_file

    given = options.BacktestOptions.among(with_reference_file(vars(args)))
    with terminal.progress_bar() as progress:
        seams = partial(model_options.open_seams, args)
        summary, _ = jobs.backtest(args.sales, given, args.out, seams, progress)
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
