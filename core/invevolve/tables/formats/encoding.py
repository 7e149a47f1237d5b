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

# Product names are too short to tell them all apart, so of two that fit the earlier is taken.
# cp1250 is left to --encoding: it fits wherever cp1252 does.
_LIKELY = ["cp1252", "cp1251", "cp932", "cp949", "gbk"]
_WIDE = ["utf_16", "utf_32", "utf_16_le", "utf_16_be"]
_FEWEST_LINES = 8
_CHUNK = 1 << 22


@dataclass(frozen=True)
class TextFile:
    """`doubt` is a warning, if the encoding had to be guessed."""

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
    row, sample = failure
    if named and not (failure := _first_failure(source, open_bytes, named)):
        return TextFile(source, open_bytes, named)
    guess = None if named else _guess(sample)
    if guess is None or _first_failure(source, open_bytes, guess):
        raise InputError(
            f"{source}, row {failure[0] if failure else row}: not valid {named or 'UTF-8'} text; "
            "save it as UTF-8, or give --encoding, such as cp1250, cp1251, gbk or cp932"
        )
    if guess in _WIDE:
        return TextFile(source, open_bytes, guess)
    example = next(line for line in sample.splitlines() if not line.isascii())
    doubt = f"the text is not UTF-8 and was read as {guess}; if {{}} is wrong, set --encoding"
    return TextFile(source, open_bytes, guess, doubt.format(shown(example.decode(guess, "ignore"))))


def _guess(sample: bytes) -> str | None:
    """None also for a file that is UTF-8 in part, where any guess would split a SKU in two."""
    from charset_normalizer import from_bytes

    if b"\0" in sample:
        pages, sample = _WIDE, sample[:4096]
    else:
        pages = _LIKELY
        lines = [line for line in sample.splitlines() if not line.isascii()]
        if not lines or any(line.decode(errors="ignore").encode() == line for line in lines):
            return None
        sample = b"\n".join(lines * (1 + _FEWEST_LINES // len(lines)))
    fitting = [
        (match.chaos, pages.index(page))
        for match in from_bytes(sample, cp_isolation=pages, threshold=1)
        for page in match.could_be_from_charset
    ]
    return pages[min(fitting)[1]] if fitting else None


def _first_failure(source: str, open_bytes: Opener, encoding: str) -> tuple[int, bytes] | None:
    """The first row that is no text in this encoding, and the bytes around it."""
    decoder, row, size = codecs.getincrementaldecoder(encoding)(), 1, 0
    with open_bytes() as file:
        while True:
            chunk = file.read(_CHUNK) + file.readline(_CHUNK)
            size += len(chunk)
            limits.check_limit(source, size, limits.MAX_BYTES, "bytes")
            try:
                if "\0" in decoder.decode(chunk, final=len(chunk) < _CHUNK)[:4] and row == 1:
                    return row, chunk  # UTF-16 without its mark
            except UnicodeError as error:
                start = getattr(error, "start", 0)
                return row + chunk.count(b"\n", 0, start), chunk
            if not chunk:
                return None
            row += chunk.count(b"\n")
