"""What `order` and `fetch-orders` share: the stock tables in, and the purchase list out."""

from __future__ import annotations

import argparse
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from invevolve.wording import counted
from invevolve_cli import terminal
from invevolve_cli.options import source

Line = dict[str, Any]
INCOMPLETE = 3
"""The exit code under `--strict`."""
_LINES_SHOWN = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--stock",
        type=source,
        required=True,
        metavar="FILE",
        help="table with sku, on_hand (after today's arrivals) and what is on order",
    )
    parser.add_argument(
        "--open-orders",
        type=source,
        metavar="FILE",
        help="table with sku, quantity and due_date",
    )
    parser.add_argument(
        "--out", metavar="FILE", help="also write the list as .csv, .xlsx or .parquet"
    )
    parser.add_argument(
        "--strict", action="store_true", help="exit with 3 if a line is unanswered or a fallback"
    )


def deliver(args: argparse.Namespace, summary: dict[str, Any], lines: Sequence[Line]) -> int:
    """Write and show the list, and return the exit code. `summary` is what `--json` prints."""
    from invevolve.orders.purchase_list import count_incomplete, write_list

    if args.out:
        write_list(lines, args.out)
    terminal.show(args, summary, lambda: _text(summary["date"], lines, args.out))
    if args.strict and (incomplete := count_incomplete(lines)):
        terminal.say(f"invevolve: {counted(incomplete, 'line')} unanswered or a fallback")
        return INCOMPLETE
    return 0


def _text(today: str, lines: Sequence[Line], out: str | None) -> Iterator[str]:
    from invevolve.orders.line import FLAGS
    from invevolve.orders.purchase_list import by_supplier, purchase_orders, urgency

    bought = [line for line in lines if line["order"]]
    yield f"Orders for {today}: {_totals(bought)}, of {counted(len(lines), 'SKU')}"
    if orders := purchase_orders(lines):
        yield from ("", *_suppliers(orders))
    flagged = sorted((line for line in lines if line["flags"]), key=urgency)
    distinct = _distinct(flagged)
    if flagged:
        yield from ("", f"To look at: {counted(len(flagged), 'line')}")
        if len(distinct) > _LINES_SHOWN:
            counts = Counter(flag for line in flagged for flag in line["flags"])
            rows = [(f"{counts[flag]:,}", text) for flag, text in FLAGS.items() if counts[flag]]
            yield from (*(f"  {row}" for row in terminal.table(rows, numbers=(0,))), "")
        yield from _table(_some_of_each(distinct))
    others = [line for line in lines if not line["flags"]]
    if len(others) > _LINES_SHOWN:
        others = [line for line in others if line["order"]]
    if 0 < len(others) <= _LINES_SHOWN:
        yield from ("", *(["Other lines"] if flagged else []), *_table(by_supplier(others)))
    if out:
        yield from ("", f"The whole list is in {terminal.printable(out)}")
    elif max(len(others), len(flagged)) > _LINES_SHOWN or len(distinct) < len(flagged):
        yield from ("", "For the whole list, give --out FILE or --json")


def _totals(lines: Sequence[Line]) -> str:
    units = counted(sum(line["order"] for line in lines), "unit")
    values = [line["value"] for line in lines if line["value"] is not None]
    worth = f" worth {sum(values):,.2f}" if values else ""
    if 0 < len(values) < len(lines):
        worth += f" (no unit cost on {len(lines) - len(values):,})"
    return f"{units}{worth} on {counted(len(lines), 'line')}"


def _suppliers(orders: Sequence[Line]) -> list[str]:
    amounts = ("value", "freight", "total")
    rows = [
        (o["supplier"], f"{o['lines']:,}", *(f"{o[name]:,.2f}" for name in amounts), o["reason"])
        for o in orders[:_LINES_SHOWN]
    ]
    heads = ("Supplier", "Lines", "Value", "Freight", "Total", "Purchase order")
    more = [f"and {len(orders) - len(rows):,} more suppliers"] if len(orders) > len(rows) else []
    return [*terminal.table([heads, *rows], numbers=(1, 2, 3, 4)), *more]


def _distinct(lines: Sequence[Line]) -> list[Line]:
    """Unanswered lines that say the same become one."""
    groups = defaultdict(list)
    for line in lines:
        groups[line["reason"], line["order"] is not None and line["sku"]].append(line)
    return [
        {**group[0], "sku": terminal.some_of([line["sku"] for line in group])}
        for group in groups.values()
    ]


def _some_of_each(flagged: Sequence[Line]) -> list[Line]:
    """As many as fit, shared among the flags so that a common one hides no other."""
    seen: Counter[str] = Counter()
    turns = []
    for place, line in enumerate(flagged):
        seen[line["flags"][0]] += 1
        turns.append((seen[line["flags"][0]], place))
    return [flagged[place] for place in sorted(place for _, place in sorted(turns)[:_LINES_SHOWN])]


def _table(lines: Sequence[Line]) -> list[str]:
    rows = [
        (
            line["sku"],
            "-" if line["order"] is None else line["order"],
            line["status"],
            line["reason"],
        )
        for line in lines
    ]
    return terminal.table([("SKU", "Order", "Status", "Why"), *rows], numbers=(1,))
