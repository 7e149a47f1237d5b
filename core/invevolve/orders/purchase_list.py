"""A purchase list, and its lines as the records and the table that scripts and buyers read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import pandas as pd

from invevolve.orders.line import FLAGS, OrderLine

COLUMNS = (
    *("sku", "date", "order", "status", "reason", "flags"),
    *("supplier", "packs", "value", "arrives_on", "days_of_cover"),
)


@dataclass(frozen=True)
class PurchaseList:
    date: date
    lines: list[OrderLine]
    warnings: list[str]

    def summary(self) -> dict[str, Any]:
        """What `order --json` prints."""
        records = [as_record(line) for line in self.lines]
        return {"date": str(self.date), "skus": records, "warnings": self.warnings}


def as_record(line: OrderLine) -> dict[str, Any]:
    return {name: getattr(line, name) for name in COLUMNS} | {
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
    numbers = {"order": "Int64", "packs": "Int64", "value": float, "days_of_cover": float}
    return pd.DataFrame(rows, columns=COLUMNS).astype(numbers)
