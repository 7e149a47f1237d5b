"""`invevolve simulate`: replay one policy file, with no tuning."""

import argparse
import math
from pathlib import Path
from typing import Any

from invevolve_cli import terminal
from invevolve_cli.options import Commands


def register(commands: Commands) -> None:
    parser = commands.add_parser("simulate", help="replay one policy over every day")
    parser.add_argument(
        "policy", type=Path, metavar="POLICY.py", help="a file with get_order_quantity"
    )
    parser.add_argument(
        "--param",
        type=_parameter,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="may be repeated",
    )
    terminal.add_json_argument(parser)
    parser.add_sales()
    parser.add_options("SimulateOptions")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from invevolve import jobs, options
    from invevolve.policy.policy import read_policy

    policy, given = read_policy(args.policy), options.SimulateOptions.among(vars(args))
    summary = jobs.simulate(policy, args.sales, given, dict(args.param))
    heading = ("SKU", "Cost per day", "Fill rate", "Average stock", "")
    terminal.show(
        args, summary, lambda: terminal.table([heading, *map(_row, summary["skus"])], (1, 2, 3))
    )


def _parameter(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        if math.isfinite(number := float(value)):
            return name.strip(), number
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"write a parameter as in level=20, not {text!r}")


def _row(sku: dict[str, Any]) -> tuple[str, ...]:
    if "error" in sku:
        return sku["sku"], "-", "-", "-", sku["error"]
    return (
        sku["sku"],
        f"{sku['average_cost']:.3f}",
        f"{sku['fill_rate']:.1%}",
        f"{sku['average_stock']:.1f}",
        "",
    )
