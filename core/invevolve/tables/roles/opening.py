"""Open a source as a table of some kind, with the roles that the options give."""

from dataclasses import replace

import numpy as np

from invevolve.errors import InputError
from invevolve.options import ReadOptions
from invevolve.tables.formats.files import Source, read_sheet
from invevolve.tables.formats.header import Wanted
from invevolve.tables.named_columns import ignored_columns, named_columns
from invevolve.tables.roles.stray_rows import take_unit_row
from invevolve.tables.roles.table import ColumnUse, Table

# These options are about the sales table alone.
_BESIDE_THE_SALES = {"sheet": None, "item_columns": (), "feature_columns": (), "repeats": "sum"}


def open_table(
    source: Source, options: ReadOptions, kind: str, may_be_empty: bool = False
) -> Table:
    """The table whose header best suits `kind`, without blank rows or unnamed blanks."""
    options = options if kind == "sales" else options.model_copy(update=_BESIDE_THE_SALES)
    table = Table(**vars(read_sheet(source, Wanted(kind, options))), kind=kind)
    table.columns = [column for column in table.columns if column.name or column.filled.any()]
    if not table.columns:
        raise InputError(f"{table.source}: the table is empty")
    filled = np.zeros(len(table.rows), dtype=bool)
    for column in table.columns:
        filled |= column.filled
    table.drop_rows(~filled)
    if not filled.any() and not may_be_empty:
        raise table.missing("there are no rows below the header")
    table.columns = [replace(column, number=at) for at, column in enumerate(table.columns)]
    table.uses = [ColumnUse(column.name) for column in table.columns]
    _apply_column_options(table)
    take_unit_row(table)
    return table


def _apply_column_options(table: Table) -> None:
    options = table.options
    ignored = [
        table.named(name, "--ignore-columns") for name in ignored_columns(options, table.kind)
    ]
    if set(ignored) == set(table.columns):
        raise table.missing("--ignore-columns leaves no column")
    for column in ignored:
        table.leave_out(column, "--ignore-columns names it")
    table.columns = [column for column in table.columns if column not in ignored]
    for name in options.feature_columns:
        table.named(name, "--feature-columns")
    # Tables from one system call their keys alike.
    keys = {r: n for r, n in named_columns(options, "sales") if r in ("sku", "store")}
    table.named_roles = {role: name for role, name in keys.items() if table.lookup(name)}
    table.named_roles |= dict(named_columns(options, table.kind))
    for role, name in table.named_roles.items():
        table.named(name, table.option(role))
