"""A file's columns below its header, before any has a role."""

from dataclasses import dataclass, field

from invevolve.arrays import Flags, Ints
from invevolve.options import ReadOptions
from invevolve.tables.cells.column import Codes, Column


@dataclass(eq=False)
class Sheet:
    """`separator` is that of a text file, and `title` what stands above the header.

    `warnings` collects every decision worth a look. `habits` has, by the option that would name it,
    what the sheet has shown or else earlier ones did. It settles what the cells leave open.
    """

    source: str
    columns: list[Column]
    options: ReadOptions
    separator: str = ""
    header_row: int = 0
    title: str = ""
    warnings: list[str] = field(default_factory=list)
    habits: dict[str, str] = field(default_factory=dict)
    # What its numbers show about the decimal mark, once a column has needed it.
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
