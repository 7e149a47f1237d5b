"""Open a table of any format. The format is told from the content, not from the name."""

import gzip
import re
import zlib
from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import IO, cast

import numpy as np
import pandas as pd

from invevolve.errors import InputError
from invevolve.tables import limits, records
from invevolve.tables.delimited import read_delimited
from invevolve.tables.encoding import Opener, as_text
from invevolve.tables.header import Wanted
from invevolve.tables.options import ReadOptions, Source
from invevolve.tables.stray_rows import take_unit_row
from invevolve.tables.table import ColumnUse, Table
from invevolve.tables.workbook import read_workbook

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON_START = re.compile(r'[\ufeff\s]*(\[\s*|(#|//|```).*\n)?\{\s*["}]')


def open_table(
    source: Source, options: ReadOptions, kind: str, may_be_empty: bool = False
) -> Table:
    """The table whose header best suits `kind`, without blank rows or unnamed blanks."""
    options = options.for_table(kind)
    if isinstance(source, pd.DataFrame):
        table = Table("data frame", records.frame_columns("data frame", source), options)
    else:
        try:
            table = _read_file(str(source), _opener(Path(source)), Wanted(kind, options))
        except (OSError, EOFError, zlib.error) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"{source}: cannot be read: {cause}") from None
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
    table.kind = kind
    _apply_column_options(table)
    take_unit_row(table)
    return table


def _apply_column_options(table: Table) -> None:
    options = table.options
    ignored = [table.named(name, "--ignore-columns") for name in options.ignored(table.kind)]
    if set(ignored) == set(table.columns):
        raise table.missing("--ignore-columns leaves no column")
    for column in ignored:
        table.leave_out(column, "--ignore-columns names it")
    table.columns = [column for column in table.columns if column not in ignored]
    for name in options.feature_columns:
        table.named(name, "--feature-columns")
    # Tables from one system call their keys alike.
    keys = {r: n for r, n in options.named_roles("sales").items() if r in ("sku", "store")}
    table.named_roles = {role: name for role, name in keys.items() if table.lookup(name)}
    table.named_roles |= options.named_roles(table.kind)
    for role, name in table.named_roles.items():
        table.named(name, table.option(role))


def _opener(path: Path) -> Opener:
    limits.check_limit(str(path), path.stat().st_size, limits.MAX_BYTES, "bytes")
    with path.open("rb") as file:
        # A pipe can be read only once.
        held = None if path.is_file() else file.read(limits.MAX_WORKBOOK_BYTES + 1)
    if held is not None:
        limits.check_limit(str(path), len(held), limits.MAX_WORKBOOK_BYTES, "bytes from a pipe")

    def open_bytes() -> IO[bytes]:
        return path.open("rb") if held is None else BytesIO(held)

    def open_unpacked() -> IO[bytes]:
        return cast(IO[bytes], gzip.open(path if held is None else BytesIO(held)))

    with open_bytes() as stream:
        return open_unpacked if stream.read(2) == b"\x1f\x8b" else open_bytes


def _read_file(source: str, open_bytes: Opener, wanted: Wanted) -> Table:
    with open_bytes() as stream:
        mark = stream.read(4)
    if mark in _WORKBOOK_MARKS:
        return read_workbook(source, open_bytes, wanted)
    if mark == b"PAR1":
        return Table(source, records.parquet_columns(source, open_bytes), wanted.options)
    file = as_text(source, open_bytes, wanted.options.encoding)
    with file.open() as text:
        is_json = _JSON_START.match(text.read(4096))
    if is_json:
        table = Table(source, records.json_columns(file), wanted.options)
    else:
        table = read_delimited(file, wanted)
    if file.doubt:
        table.warn(file.doubt)
    return table
