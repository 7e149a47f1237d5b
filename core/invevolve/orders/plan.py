"""The weeks ahead: a row for each SKU and period, and the spend by supplier and week."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from invevolve.arrays import Floats
from invevolve.cohort.calendar import Calendar
from invevolve.orders.line import OrderLine
from invevolve.tables.formats.writing import write_table
from invevolve.wording import listed

DEFAULT_DAYS = 28
MOST_ROWS = 20_000_000
FIGURES = (
    *("order", "value", "freight", "arrivals", "on_hand", "demand", "lost_sales", "waste"),
    *("stock_low", "stock_high", "stock_out_risk"),
)


@dataclass(frozen=True, eq=False)
class Plan:
    """Each of `figures` has a row per line and a column per date, with NaN where it is unknown."""

    calendar: Calendar
    dates: list[date]
    lines: list[OrderLine]
    figures: Mapping[str, Floats]
    warnings: list[str]

    @classmethod
    def of(
        cls,
        calendar: Calendar,
        lines: list[OrderLine],
        parts: Sequence[tuple[Sequence[str], Mapping[str, Floats]]],
        periods: int,
        today: date,
        warnings: list[str],
    ) -> "Plan":
        """`parts` are the tables of some SKUs. The others are stopped, or have no answer."""
        rows = {line.sku: row for row, line in enumerate(lines)}
        figures = {name: np.full((len(lines), periods), np.nan) for name in FIGURES}
        figures["order"][[line.order is not None for line in lines]] = 0
        for skus, tables in parts:
            places = np.array([rows.get(sku, -1) for sku in skus])
            for name, table in tables.items():
                digits = 6 if name == "freight" else 2  # its shares must add up to the cent
                figures[name][places[places >= 0]] = table[places >= 0].round(digits) + 0.0
        if unanswered := [line.sku for line in lines if line.order is None]:
            warnings = [
                *warnings,
                f"no plan for {listed(unanswered, 5)}: the purchase list says why",
            ]
        dates = [calendar.date_of(today, at) for at in range(periods)]
        return cls(calendar, dates, lines, figures, warnings)

    def table(self) -> pd.DataFrame:
        """By SKU, and then by date."""
        count, periods = len(self.lines), len(self.dates)
        texts = {
            "date": np.tile(np.array(list(map(str, self.dates)), object), count),
            "sku": np.array([line.sku for line in self.lines], object).repeat(periods),
            "supplier": np.array([line.supplier for line in self.lines], object).repeat(periods),
        }
        numbers = {name: self.figures[name].ravel() for name in FIGURES}
        return pd.DataFrame(texts | numbers).astype({"order": "Int64"})

    def write(self, path: str | Path) -> None:
        """A workbook has the spend on a second sheet."""
        spend = pd.DataFrame(self.spend())
        write_table(self.table(), path, {"Spend": spend} if len(spend) else {})

    def spend(self) -> list[dict[str, Any]]:
        """By the week in which it is ordered, from Monday; or by the period if that is longer."""
        is_daily = self.calendar.period == "day"
        weeks = [str(when - timedelta(when.weekday() * is_daily)) for when in self.dates]
        names, members = np.unique([line.supplier for line in self.lines], return_inverse=True)
        starts, firsts = np.unique(weeks, return_index=True)
        by_date = np.zeros((3, len(names), len(self.dates)))
        for totals, name in zip(by_date, ("order", "value", "freight"), strict=True):
            np.add.at(totals, members, np.nan_to_num(self.figures[name]))
        sums = np.add.reduceat([by_date[0] > 0, *by_date], firsts, axis=2).round(2)
        return [
            {"supplier": str(names[row]), "week": str(starts[at]), "orders": int(orders)}
            | {"units": int(units), "value": value, "freight": freight}
            | {"total": round(value + freight, 2)}
            for row, at in np.argwhere(sums[0] > 0)
            for orders, units, value, freight in [sums[:, row, at].tolist()]
        ]

    def summary(self) -> dict[str, Any]:
        """What `plan --json` prints, less its `rows`."""
        totals = {
            name: round(float(np.nansum(self.figures[name])), 2)
            for name in ("order", "value", "freight", "demand", "lost_sales", "waste")
        }
        when = {"date": str(self.dates[0]), "periods": len(self.dates)}
        return {**when, "totals": totals, "spend": self.spend(), "warnings": self.warnings}
