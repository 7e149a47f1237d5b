"""One column of a user's table, whatever format it came in.

Cells are codes into a list of texts, so that a date which fills 10,000 rows is parsed once.
"""

import math
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime
from decimal import Decimal
from functools import cached_property
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from invevolve.arrays import Flags, Ints
from invevolve.errors import InputError
from invevolve.wording import counted, shown

FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
"""How text begins that a spreadsheet would run."""

Codes = NDArray[np.int32]

_INVISIBLE = str.maketrans(dict.fromkeys("\0\ufeff\u200b") | dict.fromkeys("\xa0\u202f", " "))
_TEXT_FORMULA = re.compile(r'="(\d+)"')
# Merging the texts of batches pays only where they repeat.
_MOST_TEXTS_MERGED = 3_000_000
# After a batch in which hardly a text repeats, as of receipt numbers, a few are not searched.
_TELLING_BATCH, _PLAIN_BATCHES = 10_000, 15


@dataclass(frozen=True, eq=False)
class Column:
    """Cell `i` is `texts[codes[i]]`, and stands in row `rows[i]` of `source`.

    `typed` marks the texts that the file stored as numbers, whose decimal mark is not in doubt.
    `number` is the column's place in the header, and `unit` what a mapping or a row of units says
    of it, or the time zone of typed timestamps.
    """

    source: str
    name: str
    codes: Codes
    texts: pa.Array
    typed: Flags
    rows: Codes
    number: int = -1
    unit: str = ""

    def matches(self, pattern: str) -> Flags:
        """Which cells contain `pattern`, in any letter case."""
        found = matching(self.texts, pattern)
        return found[self.codes] if found.any() else np.zeros(len(self.codes), dtype=bool)

    @cached_property
    def filled(self) -> Flags:
        filled = pc.binary_length(self.texts).to_numpy() > 0
        return np.ones(len(self.codes), dtype=bool) if filled.all() else filled[self.codes]

    @cached_property
    def sample(self) -> Self:
        """Up to a few thousand filled cells, from all over the column."""
        step = 1 + int(np.count_nonzero(self.filled)) // 2000
        cells = np.flatnonzero(self.filled[::step]) * step
        used, codes = np.unique(self.codes[cells], return_inverse=True)
        return replace(
            self,
            codes=codes.astype(np.int32),
            texts=self.texts.take(used),
            typed=self.typed[used],
            rows=self.rows[cells],
        )

    def cells(self) -> list[str]:
        return self.texts.take(self.codes).to_pylist()

    def text(self, at: int | np.integer[Any]) -> str:
        return self.texts[self.codes[at]].as_py()

    def labels(self) -> tuple[Codes, list[str]]:
        """The distinct texts in sorted order, and each cell's place among them."""
        distinct = pc.unique(self.texts).sort()
        return pc.index_in(self.texts, distinct).to_numpy()[self.codes], distinct.to_pylist()

    def take(self, keep: Flags | Ints) -> Self:
        codes = self.codes[keep]
        used = np.zeros(len(self.texts), dtype=bool)
        used[codes] = True
        return replace(
            self,
            codes=(used.cumsum(dtype=np.int32) - 1)[codes],
            texts=self.texts.filter(used),
            typed=self.typed[used],
            rows=self.rows[keep],
        )

    def respelled(self, texts: Sequence[str]) -> Self:
        return replace(self, texts=pa.array(texts, self.texts.type))

    def place(self, at: int | np.integer[Any]) -> str:
        column = f", column {shown(self.name)}" if self.name else ""
        return f"{self.source}, row {self.rows[at]}{column}"

    def error(self, at: int | np.integer[Any], cause: str) -> InputError:
        return InputError(f"{self.place(at)}: {cause}")

    def refuse(self, bad: Flags, cause: str) -> None:
        """Raise for the first bad cell, if any. `{}` in `cause` stands for its text."""
        if bad.any():
            at, more = bad.argmax(), int(bad.sum()) - 1
            others = f" (and {counted(more, 'more row')})" if more else ""
            raise self.error(at, cause.replace("{}", shown(self.text(at))) + others)


class ColumnBuilder:
    """Collects a column a batch at a time, so that a large file is never held as text."""

    def __init__(self) -> None:
        self._codes: list[pa.Array] = [pa.array([], pa.int32())]
        self._texts: list[pa.Array] = [pa.array([], pa.large_string())]
        self._typed: list[Flags] = [np.zeros(0, dtype=bool)]
        self._size = 0
        self._plain_batches, self._zone = 0, ""

    def add_cells(self, cells: Sequence[Any]) -> None:
        """Add Python values of any type. A number is wrapped, to tell 1.5 from "1.5"."""
        seen: dict[str | tuple[str], int] = {}
        codes = [
            seen.setdefault(cell if type(cell) is str else _spelled(cell), len(seen))
            for cell in cells
        ]
        texts = [text if isinstance(text, str) else text[0] for text in seen]
        self._add(
            np.array(codes, dtype=np.int32),
            pa.array([text.encode(errors="replace") for text in texts], pa.large_string()),
            np.array([isinstance(text, tuple) for text in seen], dtype=bool),
        )

    def add_array(self, array: pa.Array) -> None:
        if pa.types.is_dictionary(array.type) and pa.types.is_string(array.type.value_type):
            used = array.indices.dictionary_encode(null_encoding="encode")
            texts = _array_texts(array.dictionary.take(used.dictionary))
            self._add(used.indices.to_numpy(), texts, np.zeros(len(texts), dtype=bool))
            return
        if pa.types.is_dictionary(array.type):
            array = array.dictionary_decode()
        kind = array.type
        if pa.types.is_timestamp(kind):
            array, self._zone = pc.local_timestamp(array), kind.tz or ""
            # Quarter hours show a half-finished day, and are few enough to be spelled out.
            times = pc.floor_temporal(array, 15, "minute").cast(pa.timestamp("s"))
            array = array.cast(pa.date32())
            array = array if times.equals(array.cast(times.type)) else times
        typed = pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_decimal(kind)
        if self._plain_batches:
            self._plain_batches -= 1
            codes = np.arange(len(array), dtype=np.int32)
            self._add(codes, _array_texts(array), np.full(len(array), typed))
            return
        try:
            encoded = array.dictionary_encode(null_encoding="encode")
            texts = _array_texts(encoded.dictionary)
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid):
            self.add_cells(array.to_pylist())
        else:
            codes = encoded.indices.fill_null(0).to_numpy()
            self._add(codes, texts, np.full(len(texts), typed))
            if pa.types.is_string(kind) and len(texts) > max(0.95 * len(codes), _TELLING_BATCH):
                self._plain_batches = _PLAIN_BATCHES

    def _add(self, codes: Codes, texts: pa.Array, typed: Flags) -> None:
        # Unlike NumPy, Arrow can hand the memory of many small arrays back to the system.
        self._codes.append(pc.add(codes, pa.scalar(self._size, pa.int32())))
        self._texts.append(_cleaned(texts))
        self._typed.append(typed)
        self._size += len(texts)

    def build(self, source: str, name: str, rows: Codes) -> Column:
        codes, typed = pa.concat_arrays(self._codes).to_numpy(), np.concatenate(self._typed)
        texts = pa.concat_arrays(self._texts)
        self._codes, self._texts = [], []
        if len(codes) > _MOST_TEXTS_MERGED:
            pa.default_memory_pool().release_unused()
        if len(texts) <= _MOST_TEXTS_MERGED and (typed.all() or not typed.any()):
            merged = texts.dictionary_encode()
            codes, texts = merged.indices.to_numpy()[codes], merged.dictionary
            typed = typed[: len(texts)]
        return Column(source, name, codes, texts, typed, rows, unit=self._zone)


def made_up(source: str, texts: Sequence[str], codes: NDArray[Any], rows: Codes) -> Column:
    cells, typed = pa.array(texts, pa.large_string()), np.zeros(len(texts), dtype=bool)
    return Column(source, "", codes.astype(np.int32), cells, typed, rows)


def stacked(name: str, columns: Sequence[Column]) -> Column:
    """One column with the cells of several, end to end."""
    builder = ColumnBuilder()
    for column in columns:
        builder._add(column.codes, column.texts, column.typed)
    return builder.build(columns[0].source, name, np.concatenate([c.rows for c in columns]))


def joined(name: str, columns: Sequence[Column], form: str) -> Column:
    """One column whose cells are those of several, put into `form`."""
    codes, firsts = combinations(*(column.codes for column in columns))
    texts = [form.format(*(column.text(at) for column in columns)) for at in firsts]
    return replace(made_up(columns[0].source, texts, codes, columns[0].rows), name=name)


def combinations(*columns: NDArray[Any]) -> tuple[Codes, Ints]:
    """A code for each row's combination of values, and a row that has each code."""
    codes = np.zeros(len(columns[0]), dtype=np.int64)
    for column in columns:
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    rows = np.zeros(codes.max(initial=-1) + 1, dtype=np.int64)
    rows[codes[::-1]] = np.arange(len(codes))[::-1]
    return codes.astype(np.int32), rows


def last_above(chosen: Flags) -> Ints:
    """For each row, the last chosen one down to it, or -1."""
    return np.maximum.accumulate(np.where(chosen, np.arange(len(chosen)), -1))


def matching(texts: pa.Array, pattern: str) -> Flags:
    found = pc.match_substring_regex(texts, pattern, ignore_case=True)
    return found.to_numpy(zero_copy_only=False)


def rewritten(texts: pa.Array, chosen: Flags, rewrite: Callable[[str], str]) -> pa.Array:
    """Apply a Python function, which is slow, to just the chosen texts."""
    if not chosen.any():
        return texts
    changed = pa.array([rewrite(text) for text in texts.filter(chosen).to_pylist()], texts.type)
    return pc.replace_with_mask(texts, pa.array(chosen), changed)


def _cleaned(texts: pa.Array) -> pa.Array:
    plain = pc.equal(texts, pc.ascii_trim(texts, " '="))
    plain = pc.and_(plain, pc.ascii_is_printable(texts))
    return rewritten(texts, ~plain.to_numpy(zero_copy_only=False), clean)


def clean(text: str) -> str:
    """Remove what nobody sees in a spreadsheet.

    >>> clean(' ="00123"'), clean("green\\xa0tea ")
    ('00123', 'green tea')
    """
    text = unicodedata.normalize("NFC", text.translate(_INVISIBLE)).strip()
    formula = _TEXT_FORMULA.fullmatch(text)
    if formula:
        return formula[1]
    # The apostrophe is the one that `write_table` puts before such text.
    return (text[1:] if text.startswith("'") and FORMULA.match(text) else text).strip()


def cell_text(cell: Any) -> str:
    if isinstance(cell, str) and cell.isascii() and cell.isalnum():
        return cell
    text = cell if isinstance(cell, str) else _spelled(cell)
    return clean(text if isinstance(text, str) else text[0]).encode(errors="replace").decode()


def _spelled(cell: Any) -> str | tuple[str]:
    if cell is None or cell is pd.NaT or cell is pd.NA:
        return ""
    if isinstance(cell, bool):
        return str(cell).lower()
    if isinstance(cell, Integral):
        return (str(cell),)
    if isinstance(cell, Real | Decimal):
        value = float(cell)
        return "" if math.isnan(value) else (f"{value:.0f}" if value.is_integer() else repr(value),)
    if isinstance(cell, datetime) and (cell.hour or cell.minute):
        return f"{cell:%Y-%m-%d %H:%M}"
    if isinstance(cell, date):
        return cell.isoformat()[:10]
    return str(cell)


def _array_texts(values: pa.Array) -> pa.Array:
    if not pa.types.is_floating(values.type):
        return values.cast(pa.large_string()).fill_null("")
    texts = pc.if_else(pc.is_nan(values), None, values).cast(pa.large_string()).fill_null("")
    # A barcode held as a float must not come out as 4.006381333931e+12.
    return rewritten(texts, matching(texts, r"e\+1[0-5]$"), lambda text: cell_text(float(text)))
