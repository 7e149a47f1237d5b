"""Uploaded tables through the same readers as the command line's.

Only an `Upload` is ever opened: no text from a caller is taken for a path or a URL.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import Any, get_args, get_origin, get_type_hints

import pandas as pd

from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve.tables import ReadOptions, read_sales, read_stock
from invevolve.tables.inspection import summarise
from invevolve.tables.sales import read_sales_tables
from invevolve.tables.stock import StockTable
from invevolve_services.http.bodies import Body
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import check_history
from invevolve_services.wire.codec import encode

_HINTS = get_type_hints(ReadOptions)
_OTHER_TABLES = tuple(name for name, hint in _HINTS.items() if pd.DataFrame in get_args(hint))
SALES_FILES = ("sales", *_OTHER_TABLES)
SALES_OPTIONS = tuple(name for name in _HINTS if name not in _OTHER_TABLES)
STOCK_FILES = ("stock", "open_orders")
STOCK_OPTIONS = ("sku_column", "store_column", "column", "date_order", "decimal", "encoding")


def option_schema(name: str) -> dict[str, Any]:
    """In a form every value is text."""
    hint = _HINTS[name]
    parts = [part for each in get_args(hint) for part in (each, *get_args(each))]
    choices = [part for part in parts if isinstance(part, str)]
    schema = {"type": "string", "description": f"As --{name.replace('_', '-')}."}
    return schema | {"enum": choices} if choices else schema


def sales_submission(body: Body) -> tuple[bytes, tuple[str, ...]]:
    """A `Submission` with the sales alone, and the reader's warnings."""
    sales = read_sales(body.files["sales"], _options(body, SALES_OPTIONS))
    check_history(sales, "sales")
    submission = pb.Submission()
    encode(sales, submission.sales)
    return submission.SerializeToString(), sales.warnings


def inspection(body: Body, known_ahead: list[str], lead_time: int) -> dict[str, Any]:
    sales, reports = read_sales_tables(body.files["sales"], _options(body, SALES_OPTIONS))
    return summarise(sales, known_ahead, lead_time, reports)


def catalogue_of(history: SalesHistory) -> SalesHistory:
    """The SKUs and what describes them, without the days, which are slow to hand over."""
    demand, recorded = history.demand[:, :0], history.recorded[:, :0]
    return replace(history, demand=demand, recorded=recorded, features={}, given_forecast=None)


def stock_lines(body: Body, catalogue: SalesHistory) -> StockTable:
    options, open_orders = _options(body, STOCK_OPTIONS), body.files.get("open_orders")
    return read_stock(body.files["stock"], options, catalogue, open_orders=open_orders)


def _options(body: Body, names: Collection[str]) -> ReadOptions:
    given: dict[str, Any] = {n: _value(n, body.texts[n]) for n in names if body.texts.get(n)}
    given |= {name: body.files[name] for name in _OTHER_TABLES if name in body.files}
    return ReadOptions(**given)


def _value(name: str, text: str) -> Any:
    if get_origin(_HINTS[name]) is tuple:
        return tuple(part.strip() for part in text.split(",") if part.strip())
    if float not in get_args(_HINTS[name]):
        return text
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        raise InputError(f"{name}: must be a number, not {text!r:.80}") from None
