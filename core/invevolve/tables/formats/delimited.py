"""Read CSV and its relatives: with Arrow when the rows are regular, else cell by cell."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from invevolve.errors import InputError
from invevolve.tables import limits
from invevolve.tables.cells.column import Column, ColumnBuilder
from invevolve.tables.cells.sheet import Sheet
from invevolve.tables.formats.encoding import TextFile
from invevolve.tables.formats.header import (
    HEADER_SEARCH_ROWS,
    Wanted,
    built,
    columns_from_rows,
    find_header,
    title_of,
)

_SEPARATORS = ",;\t|"
_BLOCK_BYTES = 1 << 22


def read_delimited(file: TextFile, wanted: Wanted) -> Sheet:
    with file.open() as text:
        lines = [line.lstrip("\ufeff") for line in islice(text, HEADER_SEARCH_ROWS)]
    separator = _separator(lines, wanted)
    head = list(_records(file.source, lines, separator))
    at, _ = find_header(head, wanted)
    header = head[at] if head else []
    limits.check_limit(file.source, len(header), limits.MAX_COLUMNS, "columns")
    # Arrow skips lines, not rows, so it needs every row down to the header on one line.
    plain = not re.search("[\r\n]", "".join(map("".join, head)))
    columns = _regular(file, separator, header, at + 1) if plain and header else None
    if columns is None:
        with file.open() as text:
            lines_read = (line.lstrip("\ufeff") for line in text)
            body = islice(_records(file.source, lines_read, separator), at + 1, None)
            columns = columns_from_rows(file.source, header, body, at + 2)
    _refuse_open_quote(columns, separator)
    return Sheet(file.source, columns, wanted.options, separator, at + 1, title_of(head[:at]))


def _separator(lines: list[str], wanted: Wanted) -> str:
    if lines and (declared := re.match(r'"?sep=([ -~\t])', lines[0], re.I)):
        return declared[1]

    def fit(separator: str) -> tuple[int, int]:
        try:
            rows = list(_records("", lines, separator))
        except InputError:
            return -1, 0
        at, score = find_header(rows, wanted)
        width = len(rows[at]) if rows else 0
        return (score, Counter(map(len, rows))[width] * width) if width > 1 else (-1, 0)

    others = [mark for mark in _SEPARATORS if any(mark in line for line in lines)]
    return max(",", *others, key=fit) if others not in ([], [","]) else ","


def _records(source: str, lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    row = 0
    try:
        for record in csv.reader(lines, delimiter=separator, skipinitialspace=separator != " "):
            row += 1
            yield record
    except csv.Error:
        raise InputError(
            f"{source}, row {row + 1}: a cell is over {csv.field_size_limit():,} characters long, "
            "or a quote is never closed"
        ) from None


def _regular(file: TextFile, separator: str, header: list[str], skip: int) -> list[Column] | None:
    """None if any row needs a closer look. Short rows at the end, as in a footer, do not."""
    fields = [str(at) for at in range(len(header))]
    builders = [ColumnBuilder() for _ in header]
    odd_rows: dict[int, list[str]] = {}

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        short = row.actual_columns < row.expected_columns and '"' not in row.text
        if not short or row.number is None or len(odd_rows) >= 1000:
            return "error"
        odd_rows[row.number] = row.text.split(separator)
        return "skip"

    count = 0
    try:
        with file.open_bytes() as stream:
            for batch in pyarrow.csv.open_csv(
                stream,
                pyarrow.csv.ReadOptions(
                    use_threads=False,
                    block_size=_BLOCK_BYTES,
                    skip_rows=skip,
                    column_names=fields,
                    encoding=file.encoding,
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=separator,
                    newlines_in_values=True,
                    ignore_empty_lines=False,
                    invalid_row_handler=set_aside,
                ),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(fields, pa.string())),
            ):
                count += batch.num_rows
                limits.check_limit(file.source, count, limits.MAX_ROWS, "rows")
                for builder, array in zip(builders, batch.columns, strict=True):
                    builder.add_array(array)
    except pa.ArrowInvalid:
        return None
    if odd_rows and min(odd_rows) <= skip + count:
        return None
    for at, builder in enumerate(builders if odd_rows else ()):
        builder.add_cells([row[at] if at < len(row) else "" for row in odd_rows.values()])
    pa.default_memory_pool().release_unused()
    rows = np.arange(count + len(odd_rows), dtype=np.int32) + skip + 1
    columns = built(file.source, header, builders, rows)
    # Arrow keeps the quotes of a cell that follows a space.
    if any(pc.starts_with(column.texts, '"').true_count for column in columns):
        return None
    return columns


def _refuse_open_quote(columns: list[Column], separator: str) -> None:
    """A stray quote makes one cell of the rows below it, and their sales would vanish."""
    mark = f"\\x{ord(separator):02x}"
    cells = max(min(len(columns) - 1, 50), 1)
    another_row = rf"[\r\n](([^\r\n{mark}]*{mark}){{{cells}}})"
    for column in columns:
        if pc.ascii_is_printable(column.texts).false_count:
            column.refuse(
                column.matches(another_row) & column.matches(r"[\r\n].*\d"),
                "a quote opens here and takes in the rows below; close it or remove it",
            )
