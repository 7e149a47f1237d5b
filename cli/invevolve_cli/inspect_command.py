"""`invevolve inspect`: show how a sales table is read."""

import argparse
import json
import sys
from typing import TYPE_CHECKING, Any

from invevolve_cli import table_options

if TYPE_CHECKING:
    from invevolve.cohort.history import SalesHistory

_SKUS_SHOWN = 20


def register(commands: "argparse._SubParsersAction[argparse.ArgumentParser]") -> None:
    parser = commands.add_parser("inspect", help="show how a sales table is read")
    table_options.add_arguments(parser)
    parser.add_argument(
        "--known-ahead",
        type=table_options.names,
        default=(),
        metavar="A,B",
        help="features planned in advance, to check for leaks and for a plan that ends early",
    )
    parser.add_argument("--lead-time", type=int, default=0, metavar="N", help="days to plan for")
    parser.add_argument("--all", action="store_true", help="list every SKU")
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    parser.set_defaults(run=run)


def run(args: argparse.Namespace) -> None:
    from invevolve.cohort import Cohort
    from invevolve.tables import known_ahead_features, leak_warnings, plan_warnings

    history = table_options.read(args)
    terms = {"lead_time": args.lead_time, "holding_cost": 0, "lost_sale_cost": 0}
    cohort = Cohort.build(history, terms, known_ahead_features(history, args.known_ahead))
    summary = {
        "skus": [_describe(history, row) for row in range(len(history.skus))],
        "first_date": history.start.isoformat(),
        "last_date": history.date_of(history.days - 1).isoformat(),
        "period": history.period,
        "features": list(history.features),
        "plan_days": max((v.shape[1] - history.days for v in history.features.values()), default=0),
        "notes": len(history.notes),
        "warnings": [
            *history.warnings,
            *leak_warnings(history, cohort.known_ahead),
            *plan_warnings(history, cohort.known_ahead, cohort.horizon),
        ],
    }
    if args.json:
        print(json.dumps(summary, indent=2))
    else:
        text = "\n".join(_lines(summary, None if args.all else _SKUS_SHOWN))
        encoding = sys.stdout.encoding or "utf-8"
        print(text.encode(encoding, "backslashreplace").decode(encoding))


def _describe(history: "SalesHistory", row: int) -> dict[str, Any]:
    sku, first, last = history.skus[row], int(history.first_day[row]), int(history.last_day[row])
    return {
        "sku": sku,
        "first_date": history.date_of(first).isoformat() if last >= 0 else None,
        "last_date": history.date_of(last).isoformat() if last >= 0 else None,
        "days": max(last - first + 1, 0),
        "recorded_days": int(history.recorded[row].sum()),
        "total_demand": round(float(history.demand[row].sum()), 9),
        "attributes": dict(history.attributes.get(sku, {})),
        "terms": dict(history.term_overrides.get(sku, {})),
    }


def _lines(summary: dict[str, Any], shown: int | None) -> list[str]:
    skus = summary["skus"]
    rows = [("SKU", "First", "Last", "Days", "Recorded", "Demand")] + [
        (
            sku["sku"] if sku["sku"].isprintable() else repr(sku["sku"]),
            sku["first_date"] or "-",
            sku["last_date"] or "-",
            str(sku["days"]),
            str(sku["recorded_days"]),
            f"{sku['total_demand']:,.10g}",
        )
        for sku in skus[:shown]
    ]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = "  ".join(f"{{:{'>' if at else '<'}{width}}}" for at, width in enumerate(widths))
    lines = [layout.format(*row) for row in rows]
    if unlisted := len(skus) - len(skus[:shown]):
        lines.append(f"... and {unlisted:,} more (--all lists them)")
    terms = dict.fromkeys(name for sku in skus for name in sku["terms"])
    return [
        *lines,
        "",
        f"SKUs:      {len(skus):,}",
        f"Demand:    {summary['first_date']} to {summary['last_date']}",
        f"Features:  {', '.join(summary['features']) or 'none'}",
        f"Plan days: {summary['plan_days']}",
        f"Terms:     {', '.join(terms) or 'none in the table'}",
        f"Notes:     {summary['notes']:,}",
        *(f"Warning: {warning}" for warning in summary["warnings"]),
    ]
