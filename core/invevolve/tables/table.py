"""A user's table below its header, and the search for that header."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from statistics import median_low
from typing import Any

import numpy as np

from invevolve.arrays import Flags
from invevolve.errors import InputError
from invevolve.tables import limits, names
from invevolve.tables.column import Codes, Column, ColumnBuilder, cell_text, listed, shown
from invevolve.tables.dates import looks_like_date
from invevolve.tables.options import ReadOptions

HEADER_SEARCH_ROWS = 60
_BATCH_ROWS = 50_000


@dataclass(eq=False)
class Table:
    """`separator` is that of a text file. `warnings` collects every decision worth a look."""

    source: str
    columns: list[Column]
    options: ReadOptions
    separator: str = ""
    header_row: int = 0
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
            for at, column in enumerate(self.columns):
                self.columns[at] = column.take(~unwanted)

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

    def find(self, role: str, last_resort: bool = False) -> Column | None:
        """The column that the options name for `role`, else the one with the most usual name."""
        chosen = getattr(self.options, f"{role}_column", None)
        if chosen is not None:
            return self.named(chosen, f"--{role}-column")
        taken = [self.lookup(name) for name in self.options.named_columns]
        free = [column for column in self.columns if column not in taken]
        found = [column for column in free if names.role(column.name) == role]
        found.sort(key=lambda column: names.ALIASES[role].index(names.alias(column.name) or ""))
        if not found and last_resort:
            resorts = names.LAST_RESORTS.get(role, ())
            found = [c for name in resorts for c in free if names.key(c.name) == name][:1]
        if len(found) > 1:
            first, second = shown(found[0].name), shown(found[1].name)
            if names.words(first) == names.words(second):
                raise self.missing(f"two columns are named {first}; rename or remove one")
            if role in ("date", "demand") and names.key(first) != role:
                self.warn(f"{role} is column {first}, not {second}; --{role}-column changes that")
        return found[0] if found else None

    def require(self, role: str) -> Column:
        column = self.find(role, last_resort=True)
        if column is None:
            option = hasattr(self.options, f"{role}_column")
            fix = f"name it with --{role}-column" if option else f"name one {role}"
            raise self.missing(f"no {role} column; {fix}")
        return column

    def missing(self, cause: str) -> InputError:
        row = f", row {self.header_row}" if self.header_row else ""
        found = listed([column.name for column in self.columns])
        return InputError(f"{self.source}{row}: {cause} (the columns are {found})")


@dataclass(frozen=True)
class Wanted:
    """The roles and names that mark a header."""

    roles: frozenset[str]
    options: ReadOptions

    def score(self, cells: Sequence[str]) -> int:
        given = {names.key(name) for name in self.options.named_columns}
        labels = [cell for cell in cells[:200] if cell and not cell.endswith(":")]
        roles = {names.role(label) for label in labels} & self.roles
        across = "date" in self.roles and sum(map(looks_like_date, labels)) >= 2
        return len(roles) + len(given & set(map(names.key, labels))) + across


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
    # A header that stands below a full row of data is a cell that happens to say "item".
    dated = [at for at in full if at < best and widths[at] >= max(widths[best], 3)]
    if scores[best] == 1 and any(any(map(looks_like_date, rows[at])) for at in dated):
        best = full[0]
    return best, scores[best]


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
