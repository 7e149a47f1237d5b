"""A sheet, and the role of each of its columns."""

import re
from dataclasses import dataclass, field

from invevolve.errors import InputError
from invevolve.tables import names
from invevolve.tables.cells.column import Column
from invevolve.tables.cells.sheet import Sheet
from invevolve.tables.mapping import OPEN, Reading
from invevolve.tables.named_columns import UNUSED
from invevolve.tables.roles import doubts
from invevolve.wording import listed, shown

# Naming one more column for such a role does not drop those that are recognised.
SHARED = ("on_order", "overdue", "unsellable", "status", "bin")
_TERMS = ("pack_size", "min_order", "max_order", "min_stock", "max_stock")


@dataclass(frozen=True)
class ColumnUse:
    """What became of a column. Without a `role` it is unused, and `why` may say why.

    `mapped` is what a mapping calls it.
    """

    name: str
    role: str | None = None
    unit: str = ""
    why: str = ""
    mapped: str = OPEN


@dataclass(eq=False)
class Table(Sheet):
    """`uses` has an entry for every column of the file, and `said` the roles that are not guessed.

    `told` is the table's mapping, and `learnt` collects the units and words for the next one.
    `in_doubt` has each column that stopped a SKU for want of a meaning. The `heads` show where
    a document starts, so even one that is left out is needed in the next table. `headed` has the
    rows that a heading above them stops, with the cause.
    """

    kind: str = "sales"
    said: dict[int, str] = field(default_factory=dict)
    uses: list[ColumnUse] = field(default_factory=list)
    told: Reading = field(default_factory=Reading)
    learnt: Reading = field(default_factory=Reading)
    meanings: dict[str, tuple[str, ...]] = field(default_factory=dict)
    in_doubt: set[str] = field(default_factory=set)
    heads: set[int] = field(default_factory=set)
    headed: dict[int, str] = field(default_factory=dict)

    @property
    def subject(self) -> str:
        """What a row is about."""
        return "supplier" if self.kind == "suppliers" else "SKU"

    def lookup(self, name: str) -> Column | None:
        exact = [column for column in self.columns if column.name == name]
        alike = (c for c in self.columns if names.words(c.name) == names.words(name))
        return exact[0] if exact else next(alike, None)

    def mentions(self, pattern: str, besides: Column) -> bool:
        """Whether another column's heading or a sample of its cells has `pattern`."""
        others = (column for column in self.columns if column is not besides)
        return any(
            re.search(pattern, c.name, re.I) or c.sample.matches(pattern).any() for c in others
        )

    def named(self, name: str, option: str) -> Column:
        column = self.lookup(name)
        if column is None:
            raise self.missing(f"{option} names {shown(name)}, but there is no such column")
        return column

    def said_to_be(self, *roles: str) -> list[Column]:
        return [column for column in self.columns if self.said.get(column.number) in roles]

    def option(self, role: str) -> str:
        """The option that names the column of a role."""
        if self.kind == "sales" and hasattr(self.options, f"{role}_column"):
            return f"--{role}-column"
        return f"--column {self.kind}.{role}=NAME"

    def use(self, column: Column, role: str, unit: str = "", mapped: str = "") -> None:
        if column.number >= 0:
            self.uses[column.number] = ColumnUse(column.name, role, unit, mapped=mapped or role)

    def leave_out(self, column: Column, why: str, for_good: bool = False) -> None:
        """Unless it is `for_good`, the next table's column of that name is judged anew."""
        if column.number >= 0:
            mapped = UNUSED if for_good and column.number not in self.heads else OPEN
            self.uses[column.number] = ColumnUse(column.name, why=why, mapped=mapped)

    def role_of(self, column: Column) -> str | None:
        return self.uses[column.number].role if column.number >= 0 else None

    def unused(self) -> list[Column]:
        return [column for column in self.columns if not self.role_of(column)]

    def free(self) -> list[Column]:
        """Those that nothing has given a role, or said to have one."""
        return [column for column in self.unused() if column.number not in self.said]

    def candidates(self, role: str, last_resort: bool = True) -> list[Column]:
        """The columns that are said to have `role`, else those named like it, best first."""
        if (said := self.said_to_be(role)) and role not in SHARED:
            return said
        ranks = {
            column: fit.rank
            for column in self.columns
            if column.number not in self.said and self.role_of(column) in (None, role)
            if (fit := names.fit(role, column.name)) and (fit.usual or last_resort)
        }
        rivals = list(ranks)
        if len(rivals) > 1:
            rivals.sort(key=lambda c: (doubts.weakness(self.kind, role, c, list(ranks)), ranks[c]))
        return [*said, *rivals]

    def doubt(self, role: str, column: Column) -> str:
        """Why a column's values or unit do not suit the role that its name suggests."""
        if self.said.get(column.number) == role:
            return ""
        dates = self.find("date") if (self.kind, role) == ("sales", "sku") else None
        if dates and doubts.is_row_number(column, dates):
            return doubts.ROW_NUMBER
        return doubts.doubt(self.kind, role, column)

    def find(self, role: str, last_resort: bool = True) -> Column | None:
        """The column that has `role`, or else would get it."""
        if in_role := [column for column in self.columns if self.role_of(column) == role]:
            return in_role[0]
        fitting = (c for c in self.candidates(role, last_resort) if not self.doubt(role, c))
        return next(fitting, None)

    def take(self, role: str, last_resort: bool = True) -> Column | None:
        """Give `role` to the best column, and say which won if the choice could matter."""
        chosen = self.find(role, last_resort)
        if chosen and self.role_of(chosen):
            return chosen
        if len(said := self.said_to_be(role)) > 1 and role != "store":
            raise self.missing(f"the mapping makes {listed([c.name for c in said])} the {role}")
        for rival in self.candidates(role, last_resort):
            if rival is chosen:
                continue
            doubt = self.doubt(role, rival)
            # Beside the stock, another quantity may well be on order.
            is_sure = not doubt and role != "on_hand"
            self.leave_out(rival, doubt or f"another column is {role}", for_good=is_sure)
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
        return lost < won or not is_plain

    def missing(self, cause: str) -> InputError:
        row = f", row {self.header_row}" if self.header_row else ""
        found = listed([column.name for column in self.columns])
        return InputError(f"{self.source}{row}: {cause} (the columns are {found})")
