"""Write tables whole or not at all, with users' text kept as text."""

import csv
import re
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import pandas as pd

from invevolve.errors import InputError
from invevolve.files import replacing, writing_to
from invevolve.tables.cells.column import FORMULA

_FORMULA_INSIDE = re.compile(r"\r|[,;\t]\s*[=+\-@]")
_EXCEL_ROWS = 1_048_576


def write_table(
    frame: pd.DataFrame, path: str | Path, sheets: Mapping[str, pd.DataFrame] | None = None
) -> None:
    """Write Excel (.xlsx), Parquet, TSV or CSV, by the extension of `path`.

    In CSV and TSV, text that a spreadsheet would run as a formula gets a leading apostrophe,
    which this package's readers take off again. Only Excel gets the further `sheets`.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix in (".xls", ".xlsm", ".xlsb", ".ods"):
        raise InputError(f"{path}: cannot write {suffix} files; name it .xlsx or .csv")
    if suffix == ".xlsx" and len(frame) >= _EXCEL_ROWS:
        raise InputError(f"{path}: {len(frame):,} rows do not fit in an Excel sheet; name it .csv")
    with writing_to(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        if suffix == ".xlsx":
            _workbook(frame, sheets or {}).save(file)
        elif suffix == ".parquet":
            frame.to_parquet(file, index=False)
        else:
            _write_text(frame, file, "\t" if suffix == ".tsv" else ",")


def _defuse(value: Any) -> Any:
    return "'" + value if isinstance(value, str) and FORMULA.match(value) else value


def _write_text(frame: pd.DataFrame, file: IO[bytes], separator: str) -> None:
    safe = frame.rename(columns=_defuse)
    texts = list(safe.columns)
    for at, dtype in enumerate(safe.dtypes):
        if dtype.kind in "OU":
            cells = safe.iloc[:, at].astype(object)
            texts += (own := {cell for cell in cells.tolist() if isinstance(cell, str)})
            if any(map(FORMULA.match, own)):
                safe.isetitem(at, cells.map(_defuse))
    # Unquoted, such text could be split into a new cell that starts with a formula.
    splits = any(_FORMULA_INSIDE.search(str(text)) for text in texts)
    quoting = csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL
    safe.to_csv(file, index=False, sep=separator, lineterminator="\n", quoting=quoting)


def _workbook(frame: pd.DataFrame, others: Mapping[str, pd.DataFrame]) -> Any:
    from openpyxl import Workbook

    book = Workbook()
    _fill(book.active, frame)
    for title, other in others.items():
        _fill(book.create_sheet(title), other)
    return book


def _fill(sheet: Any, frame: pd.DataFrame) -> None:
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    sheet.freeze_panes = "A2"
    for column, (name, values) in enumerate(frame.items(), start=1):
        widest = 0
        for row, value in enumerate([str(name), *values.tolist()], start=1):
            value = value if pd.api.types.is_scalar(value) else str(value)
            if isinstance(value, str):
                cell = sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
                cell.data_type, cell.number_format = "s", "@"
            elif not pd.isna(value):
                is_day = isinstance(value, pd.Timestamp) and value == value.normalize()
                sheet.cell(row, column, value.date() if is_day else value)
            widest = max(widest, len(str(value)))
        sheet.column_dimensions[get_column_letter(column)].width = min(widest + 2, 80)
