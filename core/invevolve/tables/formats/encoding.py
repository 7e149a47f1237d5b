"""Bytes to text, as UTF-8, in the encoding that the user names, or by charset-normalizer."""

import math
from codecs import BOM_UTF16_BE, BOM_UTF16_LE
from collections.abc import Callable
from dataclasses import dataclass
from io import TextIOWrapper
from typing import IO, TypeAlias

from invevolve.errors import InputError
from invevolve.tables import limits
from invevolve.wording import shown

Opener: TypeAlias = Callable[[], IO[bytes]]

# Of two that fit alike, the earlier is taken. cp1250 fits wherever cp1252 does.
_PAGES = ["cp1252", "cp1251", "cp932", "cp949", "gbk"]
_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_CHUNK = 1 << 22


@dataclass(frozen=True)
class TextFile:
    """`doubt` is a warning, if a code page had to be guessed."""

    source: str
    open_bytes: Opener
    encoding: str
    doubt: str = ""

    def open(self, errors: str = "strict") -> IO[str]:
        return TextIOWrapper(self.open_bytes(), self.encoding, errors, newline="")

    def error(self) -> InputError:
        """For a file that has failed to decode."""
        with self.open("replace") as text:
            row = next((at for at, line in enumerate(text, 1) if "\ufffd" in line), 1)
        return InputError(
            f"{self.source}, row {row}: not valid {self.encoding.upper().replace('_', '-')} text; "
            "save it as UTF-8, or give --encoding, such as cp1250, cp1251, gbk or cp932"
        )


def as_text(source: str, open_bytes: Opener, named: str | None) -> TextFile:
    """One --encoding serves several files, so it is for those that are not Unicode."""
    lines = _beyond_ascii(source, open_bytes)
    is_wide = bool(lines) and _is_wide(lines[0])
    valid = (b == b.decode(errors="ignore").encode() for b in lines)
    # A code page would split in two the SKUs of a file that is UTF-8 in part, so that must fail.
    if not is_wide and (all(valid) if named else not lines or any(valid)):
        return TextFile(source, open_bytes, "utf-8")
    if named and not is_wide:
        return TextFile(source, open_bytes, named)
    from charset_normalizer import from_bytes

    pages, sample = (_WIDE, lines[0]) if is_wide else (_PAGES, b"".join((lines * 8)[:1000]))
    matches = from_bytes(sample, cp_isolation=pages, threshold=math.inf)
    fits = [(one.chaos, pages.index(page)) for one in matches for page in one.could_be_from_charset]
    best = pages[min(fits, default=(0, 0))[1]]
    if is_wide:
        return TextFile(source, open_bytes, best)
    example = shown(lines[0].decode(best, "ignore").strip())
    doubt = f"the text is not UTF-8 and was read as {best}; if {example} is wrong, set --encoding"
    return TextFile(source, open_bytes, best, doubt)


def _is_wide(head: bytes) -> bool:
    return head.startswith((BOM_UTF16_LE, BOM_UTF16_BE)) or b"\0" in head[:4]


def _beyond_ascii(source: str, open_bytes: Opener) -> list[bytes]:
    """The first lines that can tell one encoding from another."""
    with open_bytes() as file:
        head = file.read(4096)
        lines, size = [head] * _is_wide(head), file.seek(0)
        while chunk := file.read(_CHUNK) + file.readline(_CHUNK):
            limits.check_limit(source, size := size + len(chunk), limits.MAX_BYTES, "bytes")
            if not (lines or chunk.isascii()):
                lines = [line for line in chunk.splitlines(keepends=True) if not line.isascii()]
    return lines
