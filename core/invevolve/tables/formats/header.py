"""Find the header among a file's first rows, and make columns of the rows below it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from statistics import median_low
from typing import Any

import numpy as np

from invevolve.errors import InputError
from invevolve.options import ReadOptions
from invevolve.tables import limits, names
from invevolve.tables.cells.column import Codes, Column, ColumnBuilder, cell_text
from invevolve.tables.cells.dates import looks_like_date
from invevolve.tables.named_columns import ROLES

HEADER_SEARCH_ROWS = 60
_BATCH_ROWS = 50_000


@dataclass(frozen=True)
class Wanted:
    """The roles, and the keys of the names given, that mark a header."""

    kind: str
    options: ReadOptions
    named: frozenset[str]

    def score(self, cells: Sequence[str]) -> int:
        labels = [cell for cell in cells[:200] if cell and len(cell) < 80 and cell[-1] != ":"]
        worded = [label for label in labels if not label.isdecimal()]
        # Beside sales, a cell such as "Cancelled" or "Invoice" is no sign of a header.
        wanted = ROLES[self.kind][: 4 if self.kind == "sales" else None]
        roles = [
            role
            for role in wanted
            if any((fit := names.fit(role, label)) and fit.usual for label in worded)
        ]
        # Dates across a header have no amounts beside them, as those of a line do.
        across = "date" in wanted and not any(map(_is_amount, cells[1:200]))
        across = across and sum(map(looks_like_date, labels)) >= 2
        return len(roles) + len(self.named.intersection(map(names.key, labels))) + across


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
    return text.lstrip("-").replace(".", "").isdecimal() and not looks_like_date(text)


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
