"""Read the sheet of a workbook that holds the wanted table."""

import fnmatch
import re
import zipfile
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from invevolve.errors import InputError
from invevolve.tables import limits
from invevolve.tables.cells.sheet import Sheet
from invevolve.tables.formats.encoding import Opener
from invevolve.tables.formats.header import (
    HEADER_SEARCH_ROWS,
    Wanted,
    columns_from_rows,
    find_header,
    title_of,
)
from invevolve.wording import listed, shown

_FILLED_CELL = re.compile(rb'<c r="([A-Z]{1,3})(\d{1,9})"[^>/]*>')


def read_workbook(source: str, open_bytes: Opener, wanted: Wanted) -> Sheet:
    try:
        has_padded_numbers = _inspect_archive(source, open_bytes)
        with open_bytes() as file:
            book = CalamineWorkbook.from_filelike(file)
        sheets = {name: book.get_sheet_by_name(name) for name in _candidates(source, book, wanted)}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{source}: not a readable workbook ({error}); "
            "open it and save it again, or export it as CSV"
        ) from None
    headers = {
        name: find_header(sheet.to_python(skip_empty_area=False, nrows=HEADER_SEARCH_ROWS), wanted)
        for name, sheet in sheets.items()
    }
    name = max(headers, key=lambda name: headers[name][1])
    at, score = headers[name]
    rows: list[list[Any]] = sheets[name].to_python(skip_empty_area=False) or [[]]
    if has_padded_numbers:
        _pad_numbers(open_bytes, name, rows)
    if len(book.sheet_names) > 1:
        source = f"{source}, sheet {shown(name)}"
    columns = columns_from_rows(source, rows[at], rows[at + 1 :], at + 2)
    sheet = Sheet(source, columns, wanted.options, header_row=at + 1, title=title_of(rows[:at]))
    if rivals := [other for other in headers if other != name and headers[other][1] == score]:
        sheet.warn(f"only sheet {shown(name)} was read, not {listed(rivals)}; --sheet picks one")
    return sheet


def _candidates(source: str, book: CalamineWorkbook, wanted: Wanted) -> list[str]:
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if (chosen := wanted.options.sheet) is None:
        names = [sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible]
    else:
        names = [sheet.name for sheet in sheets if sheet.name.casefold() == chosen.casefold()]
    if not names:
        what = "visible sheet" if chosen is None else f"sheet {shown(chosen)}"
        raise InputError(f"{source}: no {what} (the sheets are {listed(book.sheet_names)})")
    return names


def _inspect_archive(source: str, open_bytes: Opener) -> bool:
    """Check the unpacked size, and tell whether any cell format is like 00000."""
    with open_bytes() as file:
        if file.read(2) != b"PK":
            return False
        with zipfile.ZipFile(file) as archive:
            size = sum(member.file_size for member in archive.infolist())
            limits.check_limit(source, size, limits.MAX_WORKBOOK_BYTES, "bytes unpacked")
            for name in fnmatch.filter(archive.namelist(), "xl/worksheets/*.xml"):
                _check_extent(source, archive, name)
            styles = "xl/styles.xml"
            return styles in archive.namelist() and bool(
                re.search(rb'formatCode="00+"', archive.read(styles))
            )


def _check_extent(source: str, archive: zipfile.ZipFile, name: str) -> None:
    """A sheet is read as a full rectangle, so one value in a far corner would exhaust memory."""
    height, letters = 0, b""
    with archive.open(name) as sheet:
        while chunk := sheet.read(1 << 22):
            if cells := _FILLED_CELL.findall(chunk):
                height = max(height, int(cells[-1][1]))
                letters = max(letters, *{cell[0] for cell in cells}, key=lambda s: (len(s), s))
    width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
    what = f"cells (up to {letters.decode()}{height})"
    limits.check_limit(source, height * width, limits.MAX_SHEET_CELLS, what)


def _pad_numbers(open_bytes: Opener, sheet: str, rows: list[list[Any]]) -> None:
    """A planner who sees SKU 00123 may have stored 123. Only the slower openpyxl sees formats."""
    from openpyxl import load_workbook

    with open_bytes() as file:
        cells = load_workbook(file, read_only=True, data_only=True)[sheet]
        # The range that a sheet declares takes in cells that have only a format.
        for row in cells.iter_rows(max_row=len(rows), max_col=len(rows[0]) or 1):
            for cell in row:
                if type(cell.value) is int and re.fullmatch("00+", cell.number_format):
                    padded = str(cell.value).zfill(len(cell.number_format))
                    rows[cell.row - 1][cell.column - 1] = padded
