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
# The bytes of each code page's everyday characters. Product names are too short for statistics.
_EVERYDAY_BYTES = {
    "cp1251": rb"[\xc0-\xff\xa8\xb3\xb8\xb9]",
    "cp1253": rb"[\xc1-\xfe\xa2\xb8-\xba]",
    "cp1255": rb"[\xe0-\xfa]",
    "cp1256": rb"[\xc1-\xed]",
    "cp932": rb"[\x81-\x83\x88-\x98][\x40-\xfc]",
    "cp949": rb"[\xa1\xb0-\xc8][\xa1-\xfe]",
    "gbk": rb"[\xa1\xa3\xb0-\xd7][\xa1-\xfe]",
    "cp950": rb"[\xa1\xa4-\xc6][\x40-\x7e\xa1-\xfe]",
}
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
    if _first_failure(source, open_bytes, guess):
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


def _code_page(cells: bytes) -> str:
    """Latin text has an accent here and there; other scripts fill their words."""
    words = b" ".join(w for w in re.findall(rb"[A-Za-z\x80-\xff]+", cells) if not w.isascii())
    foreign = _high_bytes(words)
    odd = {page: _high_bytes(re.sub(form, b"", cells)) for page, form in _EVERYDAY_BYTES.items()}
    fewest = min(odd.values())
    if foreign <= 2 or len(re.findall(rb"[A-Za-z]", words)) > 1.2 * foreign or fewest > foreign / 3:
        return max(("cp1252", "cp1250"), key=lambda page: _letters_inside_words(words, page))
    from charset_normalizer import from_bytes

    likely = [page for page in odd if odd[page] <= fewest + foreign / 20]
    best = from_bytes(cells, cp_isolation=likely).best()
    return best.encoding if best else likely[0]


def _high_bytes(text: bytes) -> int:
    return sum(byte >= 0x80 for byte in text)


def _letters_inside_words(words: bytes, page: str) -> int:
    inner = re.findall(rb"(?<=[A-Za-z][A-Za-z])[\x80-\xff](?=[a-z])", words)
    return sum(byte.decode(page, "replace").isalpha() for byte in inner)


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end
