"""The options for costs, supply terms, the search and the gate, which several commands share."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING, Any

from invevolve_cli import table_options

if TYPE_CHECKING:
    from invevolve.cohort import Cohort
    from invevolve.epoch.settings import Settings

_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


def _weekdays(text: str) -> tuple[int, ...]:
    try:
        return tuple(_WEEKDAYS.index(name[:3].lower()) for name in table_options.names(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"write weekdays as in mon,thu, not {text!r}") from None


def _margin(text: str) -> str | float:
    return text if text.isalpha() else table_options.share(text)


_TERMS: dict[str, tuple[Any, str, str]] = {
    "lead_time": (int, "N", "days from an order to its arrival"),
    "holding_cost": (float, "H", "cost of one unit left in stock overnight"),
    "lost_sale_cost": (float, "P", "cost of one unit of demand that finds no stock"),
    "pack_size": (int, "N", "orders are multiples of this"),
    "min_order": (int, "N", "smallest order that the supplier accepts"),
    "max_order": (int, "N", "largest order that the supplier accepts"),
    "order_days": (_weekdays, "DAYS", "weekdays on which orders are placed, such as mon,thu"),
    "order_cost": (float, "K", "fixed cost of placing an order"),
    "shelf_life": (int, "N", "days on which a unit can be sold, counting its arrival"),
    "waste_cost": (float, "W", "cost of one unit thrown away"),
}


def add_cost_arguments(parser: argparse.ArgumentParser) -> None:
    """Add COSTS, the supply terms, `--known-ahead` and `--seed`."""
    group = parser.add_argument_group(
        "costs and terms", "A column of the same name overrides each."
    )
    for name, (kind, metavar, text) in _TERMS.items():
        group.add_argument("--" + name.replace("_", "-"), type=kind, metavar=metavar, help=text)
    parser.add_argument(
        "--known-ahead",
        type=table_options.names,
        default=(),
        metavar="A,B",
        help="features that are planned in advance, such as promotions",
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default: 0")


def add_search_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("search and gate").add_argument
    share = table_options.share
    add("--rounds", type=int, default=60, metavar="J", help="candidates to try (default: 60)")
    add(
        "--gate",
        choices=("cohort", "block-t", "hoeffding", "none"),
        default="cohort",
        help="default: cohort",
    )
    add(
        "--reference",
        metavar="NAME|FILE",
        help="base-stock, capped-base-stock, constant-order, newsvendor, s-S, forecast, or a "
        "policy file (default: each SKU's best baseline)",
    )
    add(
        "--tuner", choices=("fast", "optuna"), default="fast", help="optuna is the paper's protocol"
    )
    add("--error-rate", type=share, default=0.05, metavar="DELTA", help="default: 0.05")
    add(
        "--shift-margin",
        type=_margin,
        default="max",
        metavar="XI",
        help="max, historical, conditional, ipm, or a share of cost such as 2%% (default: max)",
    )
    add(
        "--min-improvement",
        type=share,
        default=0.005,
        metavar="EPS",
        help="to unseat a champion (default: 0.5%%)",
    )
    add(
        "--min-fill-rate",
        type=share,
        default=0.0,
        metavar="RATE",
        help="a further condition of the gate",
    )
    add(
        "--infer-stock-outs",
        action="store_true",
        help="guess them where the table has no stock columns",
    )
    add("--gain-bound", type=float, metavar="B", help="Hoeffding's bound on a day's gain")


def terms(args: argparse.Namespace) -> dict[str, Any]:
    """The `Terms` fields given on the command line; None where one was not."""
    return {name: getattr(args, name) for name in _TERMS}


def read_cohort(args: argparse.Namespace) -> Cohort:
    from invevolve.jobs import build_cohort

    return build_cohort(table_options.read(args), terms(args), args.known_ahead)


def settings(args: argparse.Namespace) -> Settings:
    from invevolve.certification.evidence import Gate
    from invevolve.epoch.reference import reference_source
    from invevolve.epoch.settings import Settings

    gate = Gate(
        args.gate, args.error_rate, args.min_improvement, args.gain_bound, args.min_fill_rate
    )
    reference = None if args.reference is None else reference_source(args.reference)
    return Settings(
        args.rounds,
        gate,
        reference,
        args.shift_margin,
        args.tuner,
        args.seed,
        args.infer_stock_outs,
    )
