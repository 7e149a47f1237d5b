"""A purchase list, and its lines as the records and the table that scripts and buyers read."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from invevolve.orders.line import FLAGS, OrderLine, Working
from invevolve.tables.formats.writing import write_table

COLUMNS = (
    *("sku", "date", "order", "status", "reason", "flags"),
    *("supplier", "packs", "value", "arrives_on", "days_of_cover"),
    *Working._fields,
    *("freight", "purchase_order"),
)
_AMOUNTS = ("value", "days_of_cover", "freight", *Working._fields)
_NO_WORKING = dict.fromkeys(Working._fields)


@dataclass(frozen=True)
class PurchaseList:
    date: date
    lines: list[OrderLine]
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """What `order --json` prints."""
        records = [as_record(line) for line in self.lines]
        lists = {"skus": records, "purchase_orders": purchase_orders(records)}
        return {"date": str(self.date), **lists, "warnings": self.warnings}


def as_record(line: OrderLine) -> dict[str, Any]:
    fields = vars(line) | (line.working._asdict() if line.working else _NO_WORKING)
    return {name: fields[name] for name in COLUMNS} | {
        "date": str(line.date),
        "flags": list(line.flags),
        "arrives_on": line.arrives_on and str(line.arrives_on),
        "forecast": line.forecast and list(line.forecast),
    }


def count_incomplete(records: Sequence[Mapping[str, Any]]) -> int:
    """The lines that are unanswered or a fallback."""
    return sum(record["order"] is None or record["status"] == "fallback" for record in records)


def urgency(record: Mapping[str, Any]) -> int:
    """A line's place by its most pressing flag; last if it has none."""
    return next((at for at, flag in enumerate(FLAGS) if flag in record["flags"]), len(FLAGS))


def by_supplier(records: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Each supplier's lines together: those that need a look, those to buy, then the rest."""
    most_pressing: dict[str, int] = {}
    for record in records:
        name = record["supplier"]
        most_pressing[name] = min(urgency(record), most_pressing.get(name, len(FLAGS)))
    return sorted(
        records,
        key=lambda r: (most_pressing[r["supplier"]], r["supplier"], urgency(r), not r["order"]),
    )


def as_table(records: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """In the order given, with each line's flags as one text."""
    rows = [{**record, "flags": " ".join(record["flags"])} for record in records]
    numbers = {"order": "Int64", "packs": "Int64", **dict.fromkeys(_AMOUNTS, float)}
    return pd.DataFrame(rows, columns=COLUMNS).astype(numbers)


def purchase_orders(records: Sequence[Mapping[str, Any]]) -> list[dict[str, Any]]:
    """One for each supplier that is named: those that go today, and then those that wait."""
    groups = defaultdict(list)
    for record in records:
        groups[record["supplier"]].append(record)
    found = [_purchase_order(name, groups[name]) for name in sorted(groups) if name]
    return sorted(found, key=lambda order: not order["lines"])


def _purchase_order(supplier: str, records: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    bought = [record for record in records if record["order"]]
    value, freight = (round(sum(r[name] or 0 for r in bought), 2) for name in ("value", "freight"))
    plain = "goes today" if bought else "waits: nothing is to be ordered today"
    if all(record["order"] is None for record in records):
        plain = "waits: none of its lines could be worked out"
    return {
        "supplier": supplier,
        "lines": len(bought),
        "units": sum(record["order"] for record in bought),
        "value": value,
        "freight": freight,
        "total": round(value + freight, 2),
        "arrives_on": max((record["arrives_on"] for record in bought), default=None),
        "reason": next(filter(None, (r["purchase_order"] for r in bought or records)), plain),
    }


def write_list(records: Sequence[dict[str, Any]], path: str | Path) -> None:
    """By supplier. A workbook has the purchase orders on a second sheet."""
    orders = {"Purchase orders": pd.DataFrame(purchase_orders(records))}
    write_table(as_table(by_supplier(records)), path, {n: t for n, t in orders.items() if len(t)})
