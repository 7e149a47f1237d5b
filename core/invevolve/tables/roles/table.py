"""A sheet, and the role of each of its columns."""

from dataclasses import dataclass, field

from invevolve.errors import InputError
from invevolve.tables import names
from invevolve.tables.cells.column import Column
from invevolve.tables.cells.sheet import Sheet
from invevolve.tables.named_columns import named_columns
from invevolve.tables.roles import doubts
from invevolve.wording import listed, shown

# Naming one more column for such a role does not drop those that were recognised.
_ADDED_UP = ("on_order", "overdue", "unsellable")
_TERMS = ("pack_size", "min_order", "max_order")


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
class Table(Sheet):
    """`uses` has an entry for every column of the file."""

    kind: str = "sales"
    named_roles: dict[str, str] = field(default_factory=dict)
    uses: list[ColumnUse] = field(default_factory=list)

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
        if role in self.named_roles and role not in _ADDED_UP:
            return [self.named(self.named_roles[role], self.option(role))]
        options = self.options
        given = (*self.named_roles.values(), *options.item_columns, *options.feature_columns)
        taken = set(map(self.lookup, given))
        free = [c for c in self.columns if c not in taken and self.role_of(c) in (None, role)]
        ranks = {
            column: (doubts.is_weak(role, column), fit.rank)
            for column in free
            if (fit := names.fit(role, column.name)) and (fit.usual or last_resort)
        }
        shown_by_values = [c for c in free if c not in ranks and doubts.shows(role, c)]
        return list(
            dict.fromkeys(
                [*self._named_for(role), *sorted(ranks, key=ranks.__getitem__), *shown_by_values]
            )
        )

    def _named_for(self, role: str) -> list[Column]:
        given = named_columns(self.options, self.kind)
        return [self.named(name, self.option(role)) for its, name in given if its == role]

    def doubt(self, role: str, column: Column) -> str:
        """Why a column's values or unit do not suit the role that its name suggests."""
        if role in self.named_roles and (role not in _ADDED_UP or column in self._named_for(role)):
            return ""
        dates = self.find("date") if (self.kind, role) == ("sales", "sku") else None
        if dates and doubts.is_row_number(column, dates):
            return doubts.ROW_NUMBER
        return doubts.doubt(role, column)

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
        return lost < won or not is_plain

    def missing(self, cause: str) -> InputError:
        row = f", row {self.header_row}" if self.header_row else ""
        found = listed([column.name for column in self.columns])
        return InputError(f"{self.source}{row}: {cause} (the columns are {found})")
