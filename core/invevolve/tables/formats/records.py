"""Read the formats that name their own columns: data frames, Parquet and JSON."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from invevolve.errors import InputError
from invevolve.tables import limits
from invevolve.tables.cells.column import Column, ColumnBuilder
from invevolve.tables.formats.encoding import Opener, TextFile
from invevolve.tables.formats.header import built

_BATCH_ROWS = 1 << 18


def frame_columns(source: str, frame: pd.DataFrame) -> list[Column]:
    _check_size(source, *frame.shape)
    index = frame.index
    levels = [index.get_level_values(at) for at in range(index.nlevels)]
    series = [
        (level.name or "", level.to_series())
        for level in levels
        if (level.dtype.kind not in "iu" if level.name is None else level.name not in frame.columns)
    ]
    series += [
        (name[-1] if isinstance(name, tuple) else name, cells) for name, cells in frame.items()
    ]
    builders = [ColumnBuilder() for _ in series]
    for builder, (_, cells) in zip(builders, series, strict=True):
        for start in range(0, len(cells), _BATCH_ROWS):
            _add_series(builder, cells.iloc[start : start + _BATCH_ROWS])
    rows = np.arange(1, len(frame) + 1, dtype=np.int32)
    return built(source, (name for name, _ in series), builders, rows)


def _add_series(builder: ColumnBuilder, cells: pd.Series) -> None:
    # Arrow would turn a mix of time zones into one, and a period into its ordinal.
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.astype(str)
    if cells.dtype == object and pd.api.types.infer_dtype(cells) not in ("string", "date"):
        builder.add_cells(cells.tolist())
        return
    try:
        array = pa.array(cells, from_pandas=True)
    except (pa.ArrowException, UnicodeError):
        builder.add_cells(cells.tolist())
    else:
        builder.add_array(array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array)


def parquet_columns(source: str, open_bytes: Opener) -> list[Column]:
    try:
        with open_bytes() as stream:
            file = pq.ParquetFile(stream, read_dictionary=_repeating(pq.read_metadata(stream)))
            header, count = file.schema_arrow.names, file.metadata.num_rows
            _check_size(source, count, len(header))
            builders = [ColumnBuilder() for _ in header]
            for batch in file.iter_batches(_BATCH_ROWS):
                for builder, array in zip(builders, batch.columns, strict=True):
                    builder.add_array(array)
    except pa.ArrowException as error:
        raise InputError(f"{source}: not a readable Parquet file: {error}") from None
    header = ["" if name.startswith("__index_level_") else name for name in header]
    return built(source, header, builders, np.arange(1, count + 1, dtype=np.int32))


def _repeating(metadata: pq.FileMetaData) -> list[str]:
    """The columns that are stored as short codes, whose texts need not be spelled out by row."""
    chunks = (
        map(metadata.row_group(0).column, range(metadata.num_columns)) if metadata.num_rows else ()
    )
    return [c.path_in_schema for c in chunks if c.total_uncompressed_size < 3 * c.num_values]


def json_columns(file: TextFile) -> list[Column]:
    """An object per line, or one array of objects."""
    with file.open() as text:
        is_array = text.read(4096).lstrip("\ufeff \t\r\n").startswith("[")
    with file.open() as text:
        if is_array:
            return _object_columns(file.source, enumerate(_parse(file.source, text.read(), 1), 1))
        lines = ((row, line) for row, line in enumerate(text, 1) if line.strip())
        objects = ((row, _parse(file.source, line.rstrip(), row)) for row, line in lines)
        return _object_columns(file.source, objects)


def _parse(source: str, text: str, first_line: int) -> Any:
    try:
        return json.loads(text.lstrip("\ufeff"))
    except (ValueError, RecursionError) as error:
        row = first_line + getattr(error, "lineno", 1) - 1
        cause = getattr(error, "msg", error)
        raise InputError(f"{source}, row {row}: not one JSON object per line: {cause}") from None


def _object_columns(source: str, objects: Iterable[tuple[int, Any]]) -> list[Column]:
    builders: dict[str, ColumnBuilder] = {}
    rows: list[int] = []
    remaining: Iterator[tuple[int, Any]] = iter(objects)
    while batch := list(islice(remaining, 50_000)):
        for row, record in batch:
            if not isinstance(record, dict):
                raise InputError(f"{source}, row {row}: not a JSON object")
            for name in record if record.keys() - builders.keys() else ():
                if name not in builders:
                    _check_size(source, 0, len(builders) + 1)
                    builders[name] = ColumnBuilder()
                    builders[name].add_cells([""] * len(rows))
        for name, builder in builders.items():
            builder.add_cells([record.get(name, "") for _, record in batch])
        rows += [row for row, _ in batch]
        _check_size(source, len(rows), len(builders))
    return built(source, builders, builders.values(), np.array(rows, dtype=np.int32))


def _check_size(source: str, rows: int, columns: int) -> None:
    limits.check_limit(source, rows, limits.MAX_ROWS, "rows")
    limits.check_limit(source, columns, limits.MAX_COLUMNS, "columns")
