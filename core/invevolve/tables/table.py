"""A user's table below its header, the role of each of its columns, and the search for both."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from statistics import median_low
from typing import Any

import numpy as np

from invevolve.arrays import Flags, Ints
from invevolve.errors import InputError
from invevolve.tables import doubts, limits, names
from invevolve.tables.column import Codes, Column, ColumnBuilder, cell_text, listed, shown
from invevolve.tables.dates import looks_like_date
from invevolve.tables.options import ROLES, ReadOptions

HEADER_SEARCH_ROWS = 60
_TERMS = ("pack_size", "min_order", "max_order")
_BATCH_ROWS = 50_000


@dataclass(frozen=True)
class ColumnUse:
    """What became of a column. Without a `role` it is unused, and `why` may say why."""

    name: str
    role: str | None = None
    unit: str = ""
    why: str = ""


@dataclass(frozen=True)
class TableReport:
    kind: str
    source: str
    columns: tuple[ColumnUse, ...]


@dataclass(eq=False)
class Table:
    """`separator` is that of a text file, and `title` what stands above the header.

    `uses` has an entry for every column of the file. `warnings` collects every decision worth a
    look.
    """

    source: str
    columns: list[Column]
    options: ReadOptions
    separator: str = ""
    header_row: int = 0
    title: str = ""
    kind: str = "sales"
    named_roles: dict[str, str] = field(default_factory=dict)
    uses: list[ColumnUse] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # What the table's numbers show about the decimal mark, once a column has needed it.
    number_style: tuple[set[str], set[str]] | None = None

    @property
    def rows(self) -> Codes:
        return self.columns[0].rows

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def drop_rows(self, unwanted: Flags) -> None:
        if unwanted.any():
            self.keep_rows(~unwanted)

    def keep_rows(self, wanted: Flags | Ints) -> None:
        for at, column in enumerate(self.columns):
            self.columns[at] = column.take(wanted)

    def swap(self, column: Column) -> Column:
        """Put a changed column in the place of the one that it was made from."""
        self.columns = [column if c.number == column.number else c for c in self.columns]
        return column

    def lookup(self, name: str) -> Column | None:
        exact = [column for column in self.columns if column.name == name]
        alike = (c for c in self.columns if names.words(c.name) == names.words(name))
        return exact[0] if exact else next(alike, None)

    def named(self, name: str, option: str) -> Column:
        column = self.lookup(name)
        if column is None:
            raise self.missing(f"{option} names {shown(name)}, but there is no such column")
        return column

    def asked_features(self) -> list[Column]:
        return [column for name in self.options.feature_columns if (column := self.lookup(name))]

    def option(self, role: str) -> str:
        """The option that names the column of a role."""
        if self.kind == "sales" and hasattr(self.options, f"{role}_column"):
            return f"--{role}-column"
        return f"--column {self.kind}.{role}=NAME"

    def use(self, column: Column, role: str, unit: str = "") -> None:
        if column.number >= 0:
            self.uses[column.number] = ColumnUse(column.name, role, unit)

    def leave_out(self, column: Column, why: str) -> None:
        if column.number >= 0:
            self.uses[column.number] = ColumnUse(column.name, why=why)

    def role_of(self, column: Column) -> str | None:
        return self.uses[column.number].role if column.number >= 0 else None

    def unused(self) -> list[Column]:
        return [column for column in self.columns if not self.role_of(column)]

    def report(self) -> TableReport:
        return TableReport(self.kind, self.source, tuple(self.uses))

    def candidates(self, role: str, last_resort: bool = True) -> list[Column]:
        """The column that the options name for `role`, else those named like it, best first."""
        if role in self.named_roles:
            return [self.named(self.named_roles[role], self.option(role))]
        options = self.options
        given = (*self.named_roles.values(), *options.item_columns, *options.feature_columns)
        taken = set(map(self.lookup, given))
        ranks = {
            column: fit.rank
            for column in self.columns
            if (fit := names.fit(role, column.name)) and (fit.usual or last_resort)
            if column not in taken and self.role_of(column) in (None, role)
        }
        return sorted(ranks, key=ranks.__getitem__)

    def doubt(self, role: str, column: Column) -> str:
        """Why a column's values or unit do not suit the role that its name suggests."""
        return "" if role in self.named_roles else doubts.doubt(self.kind, role, column)

    def find(self, role: str, last_resort: bool = True) -> Column | None:
        """The column that has `role`, or else would get it."""
        if held := [column for column in self.columns if self.role_of(column) == role]:
            return held[0]
        fitting = (c for c in self.candidates(role, last_resort) if not self.doubt(role, c))
        return next(fitting, None)

    def take(self, role: str, last_resort: bool = True) -> Column | None:
        """Give `role` to the best column, and say which won if the choice could matter."""
        chosen = self.find(role, last_resort)
        if chosen and self.role_of(chosen):
            return chosen
        for rival in self.candidates(role, last_resort):
            if rival is chosen:
                continue
            doubt = self.doubt(role, rival)
            self.leave_out(rival, doubt or f"another column is {role}")
            if chosen and not doubt and names.words(rival.name) == names.words(chosen.name):
                raise self.missing(
                    f"two columns are named {shown(chosen.name)}; rename or remove one"
                )
            if not chosen and role in _TERMS and rival.filled.any():
                self.warn(f"{shown(rival.name)} is not used as {role}, since {doubt}")
            if chosen and self._is_close(role, chosen, rival):
                self.warn(
                    f"{role} is column {shown(chosen.name)}, not {shown(rival.name)}"
                    f"{f' ({doubt})' if doubt else ''}; {self.option(role)} changes that"
                )
        if chosen:
            self.use(chosen, role)
        return chosen

    def take_all(self, role: str) -> list[Column]:
        """For a role that several columns can share."""
        for column in self.candidates(role):
            if doubt := self.doubt(role, column):
                self.leave_out(column, doubt)
            else:
                self.use(column, role)
        return [column for column in self.columns if self.role_of(column) == role]

    def require(self, role: str) -> Column:
        if column := self.take(role):
            return column
        doubted = {column: self.doubt(role, column) for column in self.candidates(role)}
        for column, doubt in doubted.items():
            if doubt in doubts.FAULTS:
                # Reading it names the first bad cell, which helps more.
                self.use(column, role)
                return column
        causes = "".join(f", and {shown(c.name)} is none, as {why}" for c, why in doubted.items())
        raise self.missing(f"no {role} column{causes}; name it with {self.option(role)}")

    def _is_close(self, role: str, chosen: Column, rival: Column) -> bool:
        won, lost = names.fit(role, chosen.name), names.fit(role, rival.name)
        if not (won and lost and rival.filled.any()):
            return False
        is_plain = names.key(chosen.name) == names.key(role) or role in ("sku", "order", "line")
        return lost < won or (not is_plain and (lost.usual or not won.usual))

    def missing(self, cause: str) -> InputError:
        row = f", row {self.header_row}" if self.header_row else ""
        found = listed([column.name for column in self.columns])
        return InputError(f"{self.source}{row}: {cause} (the columns are {found})")


@dataclass(frozen=True)
class Wanted:
    """The roles and names that mark a header."""

    kind: str
    options: ReadOptions

    def score(self, cells: Sequence[str]) -> int:
        options = self.options
        named = (*options.named_roles(self.kind).values(), options.sku_column or "")
        given = {
            names.key(n) for n in (*named, *options.item_columns, *options.feature_columns) if n
        }
        labels = [cell for cell in cells[:200] if cell and len(cell) < 80 and cell[-1] != ":"]
        # Beside sales, a cell such as "Cancelled" or "Invoice" is no sign of a header.
        wanted = ROLES[self.kind][: 4 if self.kind == "sales" else None]
        roles = [
            role
            for role in wanted
            if any((fit := names.fit(role, label)) and fit.usual for label in labels)
        ]
        across = "date" in wanted and sum(map(looks_like_date, labels)) >= 2
        return len(roles) + len(given & set(map(names.key, labels))) + across


def title_of(rows: Sequence[Sequence[Any]]) -> str:
    return " ".join(text for row in rows for text in map(cell_text, row) if text)


def find_header(head: Sequence[Sequence[Any]], wanted: Wanted) -> tuple[int, int]:
    """The index and score of the header among a file's first rows, below any title."""
    rows = [[cell_text(cell) for cell in row] for row in head]
    widths = [sum(map(bool, row)) for row in rows]
    if not any(widths):
        return 0, -1
    usual = median_low([width for width in widths if width > 1] or [1])
    full = [at for at, width in enumerate(widths) if width > usual / 2]
    scores = {at: wanted.score(rows[at]) for at in full}
    best = max(full, key=lambda at: (scores[at], widths[at] if scores[at] else 0, -at))
    # A row of data can say "Blocked" or "Open", but a header has no plain numbers beside names.
    if best != full[0] and scores[best] <= 2 and any(map(_is_amount, rows[best])):
        worded = [at for at in full if at < best and not any(map(_is_amount, rows[at]))]
        if wanted.kind not in ("sales", "in_stock") and worded:
            best = max(worded, key=lambda at: (scores[at], widths[at], -at))
    # A header that stands below a full row of data is a cell that happens to say "item".
    dated = [at for at in full if at < best and widths[at] >= max(widths[best], 3)]
    if scores[best] == 1 and any(any(map(looks_like_date, rows[at])) for at in dated):
        best = full[0]
    return best, scores[best]


def _is_amount(text: str) -> bool:
    return text.replace(".", "").isdecimal()


def columns_from_rows(
    source: str, header: Sequence[Any], body: Iterable[Sequence[Any]], first_row: int
) -> list[Column]:
    """Rows may be short. They may be long only by empty cells."""
    limits.check_limit(source, len(header), limits.MAX_COLUMNS, "columns")
    builders = [ColumnBuilder() for _ in header]
    remaining, count = iter(body), 0
    while batch := list(islice(remaining, _BATCH_ROWS)):
        for at, row in enumerate(batch):
            if len(row) > len(header) and any(map(cell_text, row[len(header) :])):
                raise InputError(
                    f"{source}, row {first_row + count + at}: {len(row)} cells, but the header has "
                    f"{len(header)}; put quotes around a cell that contains the separator"
                )
        cells = zip_longest(header, *batch, fillvalue="")
        for builder, column in zip(builders, cells, strict=False):
            builder.add_cells(column[1:])
        count += len(batch)
        limits.check_limit(source, count, limits.MAX_ROWS, "rows")
    return built(source, header, builders, np.arange(count, dtype=np.int32) + first_row)


def built(
    source: str, header: Iterable[Any], builders: Iterable[ColumnBuilder], rows: Codes
) -> list[Column]:
    pairs = zip(header, builders, strict=True)
    return [builder.build(source, cell_text(name), rows) for name, builder in pairs]
