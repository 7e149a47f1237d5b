"""The tables with which a plan asks what if, read as they are sent."""

from typing import NamedTuple

from invevolve.cohort.history import SalesHistory
from invevolve.cohort.supplier import Supplier
from invevolve.errors import InputError
from invevolve.options import StockOptions
from invevolve.tables import ReadOptions, read_sales
from invevolve.tables.formats.files import Source
from invevolve.tables.readers.suppliers import with_suppliers
from invevolve.tables.roles.opening import Tables


class WhatIf(NamedTuple):
    suppliers: dict[str, Supplier]
    plans: SalesHistory | None
    warnings: list[str]


def read_what_if(
    suppliers: Source | None, plans: Source | None, options: ReadOptions, catalogue: SalesHistory
) -> WhatIf:
    """Of the `options`, only those that say how to read a table count."""
    options = ReadOptions(**StockOptions.among(options.given).given)
    terms, warnings, sales = {}, [], None
    if suppliers is not None:
        tables = Tables(options, catalogue.mapping)
        table = tables.open(suppliers, "suppliers")
        terms = dict(with_suppliers(table, catalogue).suppliers)
        tables.check_layouts()
        warnings = [f"suppliers: {text}" for text in table.warnings]
    if plans is not None:
        try:
            sales = read_sales(plans, options, catalogue.mapping)
        except InputError as error:
            form = "needs the last period's sales, and then rows with the plan and no demand"
            raise InputError(f"plans: {form}; {error}") from None
        warnings += [f"plans: {text}" for text in sales.warnings]
    return WhatIf(terms, sales, warnings)
