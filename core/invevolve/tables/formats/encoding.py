"""Bytes to text: UTF-8, the encoding that the user names, or else charset-normalizer's guess."""

import codecs
from collections.abc import Callable
from dataclasses import dataclass
from io import TextIOWrapper
from typing import IO, TypeAlias

from invevolve.errors import InputError
from invevolve.tables import limits
from invevolve.wording import shown

Opener: TypeAlias = Callable[[], IO[bytes]]

# Of two that fit alike, the earlier is taken. cp1250 fits wherever cp1252 does.
_PAGES = ["cp1252", "cp1251", "cp932", "cp949", "gbk", "utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CHUNK = 1 << 22


@dataclass(frozen=True)
class TextFile:
    """`doubt` is a warning, if a code page had to be guessed."""

    source: str
    open_bytes: Opener
    encoding: str
    doubt: str = ""

    def open(self) -> IO[str]:
        return TextIOWrapper(self.open_bytes(), self.encoding, newline="")


def as_text(source: str, open_bytes: Opener, named: str | None) -> TextFile:
    # One --encoding serves several files, and a code page is hardly ever valid UTF-8 by chance.
    if (failure := _first_failure(source, open_bytes, "utf-8")) is None:
        return TextFile(source, open_bytes, "utf-8")
    row, chunk = failure
    lines = [line for line in chunk.splitlines(keepends=True) if not line.isascii()]
    sample = chunk[:4096] if b"\0" in chunk else b"".join((lines * 8)[:1000])
    # Any code page would split in two the SKUs of a file that is UTF-8 in part.
    is_mixed = b"\0" not in chunk and any(b == b.decode(errors="ignore").encode() for b in lines)
    encoding = named if (named and b"\0" not in chunk) or is_mixed else _guess(sample)
    if not encoding or (failure := _first_failure(source, open_bytes, encoding)):
        raise InputError(
            f"{source}, row {failure[0] if failure else row}: not valid {named or 'UTF-8'} text; "
            "save it as UTF-8, or give --encoding, such as cp1250, cp1251, gbk or cp932"
        )
    if named or encoding.startswith("utf"):
        return TextFile(source, open_bytes, encoding)
    example = shown(lines[0].decode(encoding, "ignore").strip())
    doubt = (
        f"the text is not UTF-8 and was read as {encoding}; if {example} is wrong, set --encoding"
    )
    return TextFile(source, open_bytes, encoding, doubt)


def _guess(sample: bytes) -> str | None:
    from charset_normalizer import from_bytes

    matches = from_bytes(sample, cp_isolation=_PAGES, threshold=1)
    fits = [
        (one.chaos, _PAGES.index(page)) for one in matches for page in one.could_be_from_charset
    ]
    return _PAGES[min(fits)[1]] if fits else None


def _first_failure(source: str, open_bytes: Opener, encoding: str) -> tuple[int, bytes] | None:
    """The first row that is no text in this encoding, and the bytes around it."""
    decoder, size = codecs.getincrementaldecoder(encoding)(), 0
    with open_bytes() as file:
        while True:
            chunk = file.read(_CHUNK) + file.readline(_CHUNK)
            limits.check_limit(source, size + len(chunk), limits.MAX_BYTES, "bytes")
            try:
                if "\0" in decoder.decode(chunk, final=len(chunk) < _CHUNK)[:4] and not size:
                    return 1, chunk  # UTF-16 without its mark
            except UnicodeError as error:
                file.seek(0)
                end = size + getattr(error, "start", 0)
                parts = (file.read(min(_CHUNK, end - at)) for at in range(0, end, _CHUNK))
                return 1 + sum(part.count(b"\n") for part in parts), chunk
            if not chunk:
                return None
            size += len(chunk)
