"""What `invevolve inspect` shows: how each table was understood."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from invevolve.cohort import Cohort
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.supplier import Supplier
from invevolve.errors import InputError
from invevolve.shop.state import StockLine
from invevolve.tables.formats.files import Source
from invevolve.tables.known_ahead import known_ahead_features, leaks, plan_warnings
from invevolve.tables.readers.history import read_sales_tables
from invevolve.tables.readers.rows import catalogue_of
from invevolve.tables.readers.stock.table import read_stock_tables
from invevolve.tables.roles.opening import Tables


def inspect(
    tables: Tables,
    sales: Source | SalesHistory,
    stock: Source | None = None,
    open_orders: Source | None = None,
    known_ahead: Sequence[str] = (),
) -> dict[str, Any]:
    """A JSON document. If a table is refused, it has the `error` and how far reading came."""
    summary: dict[str, Any] = {"warnings": []}
    try:
        history = sales if isinstance(sales, SalesHistory) else read_sales_tables(tables, sales)
        if history is not sales:
            summary = _summary(history, known_ahead, tables.options.lead_time or 0)
        if stock is not None:
            lines = read_stock_tables(tables, stock, open_orders, catalogue_of(history))
            summary["stock"] = [_describe_stock(sku, line) for sku, line in lines.items()]
            summary["warnings"] += lines.warnings
    except InputError as error:
        summary = {"error": str(error)}
    return summary | {"tables": tables.reports(), "mapping": tables.mapping().as_json()}


def _summary(history: SalesHistory, known_ahead: Sequence[str], lead_time: int) -> dict[str, Any]:
    terms = {"lead_time": lead_time, "holding_cost": 0, "lost_sale_cost": 0}
    cohort = Cohort.build(history, terms, known_ahead_features(history, known_ahead))
    return {
        "skus": [_describe(history, row) for row in range(len(history.skus))],
        "first_date": history.start.isoformat(),
        "last_date": history.date_of(history.periods - 1).isoformat(),
        "period": history.period,
        "periods_lacking": max(history.calendar.least_for_a_policy - history.periods, 0),
        "features": list(history.features),
        "plan_days": max(
            (v.shape[1] - history.periods for v in history.features.values()), default=0
        ),
        "notes": len(history.notes),
        "suppliers": [_describe_supplier(*pair) for pair in history.suppliers.items()],
        "warnings": [
            *history.warnings,
            *leaks(history, cohort.known_ahead).values(),
            *plan_warnings(history, cohort.known_ahead, cohort.horizon),
        ],
    }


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


def _describe_supplier(name: str, supplier: Supplier) -> dict[str, Any]:
    closures = [[str(closure.first), str(closure.last)] for closure in supplier.closures]
    facts = {field: value for field, value in vars(supplier).items() if field != "unsaid"}
    return {"supplier": name, **facts, "closures": closures}


def _describe_stock(sku: str, line: StockLine) -> dict[str, Any]:
    return {
        "sku": sku,
        "on_hand": line.on_hand,
        "on_order": line.on_order,
        "owed": line.owed,
        "lots": [asdict(lot) | {"expires_on": str(lot.expires_on)} for lot in line.lots],
        "pipeline": list(line.pipeline),
        "deliveries": [asdict(one) | {"due": one.due and str(one.due)} for one in line.deliveries],
        "counted_on": line.counted_on and str(line.counted_on),
        "notes": list(line.notes),
        "problem": line.problem,
    }
