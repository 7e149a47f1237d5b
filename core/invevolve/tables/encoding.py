"""Tell how a text file is encoded."""

import codecs
import re
from collections.abc import Callable
from dataclasses import dataclass
from io import TextIOWrapper
from typing import IO, TypeAlias

from invevolve.errors import InputError
from invevolve.tables import limits
from invevolve.tables.column import shown

Opener: TypeAlias = Callable[[], IO[bytes]]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
_FOREIGN_CELL = re.compile(rb"(?<![^\r\n,;\t\"])[^\r\n,;\t\"\x80-\xff]*[\x80-\xff][^\r\n,;\t\"]*")
_CHUNK = 1 << 22
_STRAY_BYTES = "invevolve.cp1252"


@dataclass(frozen=True)
class TextFile:
    """`doubt` is a warning, if the encoding had to be guessed."""

    source: str
    open_bytes: Opener
    encoding: str
    errors: str = "strict"
    doubt: str = ""

    def open(self) -> IO[str]:
        return TextIOWrapper(self.open_bytes(), self.encoding, self.errors, newline="")


def as_text(source: str, open_bytes: Opener, encoding: str | None) -> TextFile:
    with open_bytes() as file:
        head = file.read(4096)
    encoding = _marked(head) or encoding
    if encoding is None and _is_binary(head):
        raise InputError(f"{source}: not a table in CSV, TSV, Excel, Parquet or JSON Lines format")
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"--encoding {encoding!r} is not a known text encoding") from None
    if encoding and not encoding.lower().startswith("utf"):
        # One --encoding serves several files, and a code page is hardly ever valid UTF-8 by chance.
        encoding = encoding if _first_failure(source, open_bytes, "utf-8") else "utf-8"
    failure = _first_failure(source, open_bytes, encoding or "utf-8")
    if failure is None:
        return TextFile(source, open_bytes, encoding or "utf-8")
    row, sample = failure
    if encoding and not head.startswith(codecs.BOM_UTF8):
        raise InputError(f"{source}, row {row}: not valid {encoding} text; set --encoding")
    cells = b"\n".join(dict.fromkeys(_FOREIGN_CELL.findall(sample)))[:20_000]
    readable = cells.decode(errors="replace")
    bad = readable.count("\ufffd")
    if encoding or sum(not c.isascii() for c in readable) - bad > 2 * bad:
        codecs.register_error(_STRAY_BYTES, _as_cp1252)
        doubt = f"row {row} is not UTF-8 like the rest; its stray bytes were read as cp1252"
        return TextFile(source, open_bytes, "utf-8", _STRAY_BYTES, doubt)
    guess = _code_page(cells)
    if guess is None or _first_failure(source, open_bytes, guess):
        raise InputError(
            f"{source}, row {row}: not UTF-8 text, and the code page is unclear; "
            "name it with --encoding, such as cp1250, cp1251, gbk or cp932"
        )
    example = shown(cells.split(b"\n")[0].decode(guess, "replace"))
    doubt = f"the text is not UTF-8 and was read as {guess}; if {example} is wrong, set --encoding"
    return TextFile(source, open_bytes, guess, doubt=doubt)


def _is_binary(head: bytes) -> bool:
    has_controls = b"\0" in head and re.search(rb"[\x01-\x08\x0e-\x1a]", head)
    return head.startswith(b"%PDF") or bool(has_controls)


def _marked(head: bytes) -> str | None:
    if head.startswith(codecs.BOM_UTF8):
        return "utf-8"
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for half, other, encoding in ((1, 0, "utf-16-le"), (0, 1, "utf-16-be")):
        if head[half::2].count(0) > len(head) / 4 and head[other::2].count(0) < len(head) / 50:
            return encoding
    return None


def _first_failure(source: str, open_bytes: Opener, encoding: str) -> tuple[int, bytes] | None:
    """The first row that does not decode, and the bytes around it."""
    decoder = codecs.getincrementaldecoder(encoding)()
    row, size = 1, 0
    with open_bytes() as file:
        while True:
            chunk = file.read(_CHUNK)
            size += len(chunk)
            limits.check_limit(source, size, limits.MAX_BYTES, "bytes")
            try:
                decoder.decode(chunk, final=not chunk)
            except UnicodeError as error:
                start = getattr(error, "start", 0)
                sample = (chunk or getattr(error, "object", b""))[max(start - 100_000, 0) :]
                return row + chunk.count(b"\n", 0, start), sample[:500_000]
            if not chunk:
                return None
            row += chunk.count(b"\n")


def _code_page(cells: bytes) -> str | None:
    # Western text has accents here and there; other scripts come in runs.
    in_runs = sum(map(len, re.findall(rb"[\x80-\xff]{3,}", cells)))
    if in_runs <= len(re.findall(rb"[\x80-\xff]", cells)) / 4:
        candidates = ["cp1252", "cp1250", "cp932"]
        return next((c for c in candidates if "\ufffd" not in cells.decode(c, "replace")), None)
    from charset_normalizer import from_bytes

    best = from_bytes(cells, cp_isolation=_OTHER_SCRIPTS).best()
    return best.encoding if best else None


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end
