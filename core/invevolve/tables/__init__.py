"""Read planners' tables as they are, and write tables that spreadsheets open safely."""

from invevolve.tables.known_ahead import known_ahead_features, leak_warnings, plan_warnings
from invevolve.tables.open_orders import Delivery
from invevolve.tables.options import ReadOptions
from invevolve.tables.sales import read_sales
from invevolve.tables.stock import StockLine, read_stock
from invevolve.tables.writing import write_table

__all__ = [
    "Delivery",
    "ReadOptions",
    "StockLine",
    "known_ahead_features",
    "leak_warnings",
    "plan_warnings",
    "read_sales",
    "read_stock",
    "write_table",
]
