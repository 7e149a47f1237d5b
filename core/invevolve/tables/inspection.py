"""What `invevolve inspect` shows: how each table was understood."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Any

from invevolve.cohort import Cohort
from invevolve.cohort.history import SalesHistory
from invevolve.shop.state import StockLine
from invevolve.tables.known_ahead import known_ahead_features, leak_warnings, plan_warnings
from invevolve.tables.readers.stock.table import StockTable
from invevolve.tables.roles.table import TableReport


def summarise(
    history: SalesHistory,
    known_ahead: Sequence[str] = (),
    lead_time: int = 0,
    tables: Iterable[TableReport] = (),
    stock: StockTable | None = None,
) -> dict[str, Any]:
    """A JSON document. `tables` are those that `read_sales_tables` gave with the history."""
    terms = {"lead_time": lead_time, "holding_cost": 0, "lost_sale_cost": 0}
    cohort = Cohort.build(history, terms, known_ahead_features(history, known_ahead))
    summary = {
        "skus": [_describe(history, row) for row in range(len(history.skus))],
        "first_date": history.start.isoformat(),
        "last_date": history.date_of(history.periods - 1).isoformat(),
        "period": history.period,
        "features": list(history.features),
        "plan_days": max(
            (v.shape[1] - history.periods for v in history.features.values()), default=0
        ),
        "notes": len(history.notes),
        "tables": [asdict(table) for table in (*tables, *(stock.tables if stock else ()))],
        "warnings": [
            *history.warnings,
            *leak_warnings(history, cohort.known_ahead),
            *plan_warnings(history, cohort.known_ahead, cohort.horizon),
            *(stock.warnings if stock else ()),
        ],
    }
    if stock:
        summary["stock"] = [_describe_stock(sku, line) for sku, line in stock.items()]
    return summary


def _describe(history: SalesHistory, row: int) -> dict[str, Any]:
    sku = history.skus[row]
    first = int(history.first_period[row])
    last = int(history.last_period[row])
    return {
        "sku": sku,
        "first_date": history.date_of(first).isoformat() if last >= 0 else None,
        "last_date": history.date_of(last).isoformat() if last >= 0 else None,
        "days": max(last - first + 1, 0),
        "recorded_days": int(history.recorded[row].sum()),
        "total_demand": round(float(history.demand[row].sum()), 9),
        "attributes": {k: text for k, text in history.item(sku).attributes.items() if text},
        "terms": dict(history.item(sku).terms),
    }


def _describe_stock(sku: str, line: StockLine) -> dict[str, Any]:
    return {
        "sku": sku,
        "on_hand": line.on_hand,
        "on_order": sum(line.pipeline) + sum(delivery.quantity for delivery in line.deliveries),
        "pipeline": list(line.pipeline),
        "deliveries": [asdict(one) | {"due": one.due and str(one.due)} for one in line.deliveries],
        "counted_on": line.counted_on and str(line.counted_on),
        "notes": list(line.notes),
        "problem": line.problem,
    }
