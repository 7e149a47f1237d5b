"""Read a sheet of any format. The format is told from the content, not from the name."""

import gzip
import re
import zlib
from io import BytesIO
from os import PathLike
from pathlib import Path
from typing import IO, TypeAlias, cast

import pandas as pd

from invevolve.errors import InputError
from invevolve.tables import limits
from invevolve.tables.cells.sheet import Sheet
from invevolve.tables.formats import records
from invevolve.tables.formats.delimited import read_delimited
from invevolve.tables.formats.encoding import Opener, as_text
from invevolve.tables.formats.header import Wanted
from invevolve.tables.formats.workbook import read_workbook

Source: TypeAlias = str | PathLike[str] | pd.DataFrame

_NO_TEXT = re.compile(rb"^(%PDF|\x89PNG|\xff\xd8\xff)|\0{4}")
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON_START = re.compile(r'[\ufeff\s]*(\[\s*|(#|//|```).*\n)?\{\s*["}]')


def read_sheet(source: Source, wanted: Wanted) -> Sheet:
    if isinstance(source, pd.DataFrame):
        return Sheet("data frame", records.frame_columns("data frame", source), wanted.options)
    try:
        return _read_file(str(source), _opener(Path(source)), wanted)
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{source}: cannot be read: {cause}") from None


def _opener(path: Path) -> Opener:
    limits.check_limit(str(path), path.stat().st_size, limits.MAX_BYTES, "bytes")
    with path.open("rb") as file:
        # A pipe can be read only once.
        piped = None if path.is_file() else file.read(limits.MAX_WORKBOOK_BYTES + 1)
    if piped is not None:
        limits.check_limit(str(path), len(piped), limits.MAX_WORKBOOK_BYTES, "bytes from a pipe")

    def open_bytes() -> IO[bytes]:
        return path.open("rb") if piped is None else BytesIO(piped)

    def open_unpacked() -> IO[bytes]:
        return cast(IO[bytes], gzip.open(path if piped is None else BytesIO(piped)))

    with open_bytes() as stream:
        return open_unpacked if stream.read(2) == b"\x1f\x8b" else open_bytes


def _read_file(source: str, open_bytes: Opener, wanted: Wanted) -> Sheet:
    with open_bytes() as stream:
        head = stream.read(4096)
    if head.startswith(_WORKBOOK_MARKS):
        return read_workbook(source, open_bytes, wanted)
    if head.startswith(b"PAR1"):
        return Sheet(source, records.parquet_columns(source, open_bytes), wanted.options)
    if _NO_TEXT.search(head):
        raise InputError(f"{source}: not a table in CSV, TSV, Excel, Parquet or JSON Lines format")
    file = as_text(source, open_bytes, wanted.options.encoding)
    try:
        with file.open() as text:
            is_json = _JSON_START.match(text.read(4096))
        if is_json:
            sheet = Sheet(source, records.json_columns(file), wanted.options)
        else:
            sheet = read_delimited(file, wanted)
    except UnicodeError:
        raise file.error() from None
    if file.doubt:
        sheet.warn(file.doubt)
        sheet.habits["encoding"] = file.encoding
    return sheet
