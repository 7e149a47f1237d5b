"""Read planners' tables as they are.

A table passes through `formats`, which gives a sheet of `cells`; `roles`, which says what each
column is; and the one of the `readers` that is for its kind.
"""

from invevolve.options import ReadOptions
from invevolve.shop.state import Delivery, StockLine
from invevolve.tables.readers.history import read_sales
from invevolve.tables.readers.stock.table import read_stock

__all__ = ["Delivery", "ReadOptions", "StockLine", "read_sales", "read_stock"]
