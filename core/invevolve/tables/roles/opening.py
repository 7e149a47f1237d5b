"""Open a job's tables with the roles that options and mapping give, and say how each was read."""

from collections import Counter
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from invevolve.errors import InputError
from invevolve.options import ReadOptions
from invevolve.tables import names
from invevolve.tables.cells.dates import is_dated
from invevolve.tables.cells.numerals import sheet_style
from invevolve.tables.formats.files import Source, read_sheet
from invevolve.tables.formats.header import Wanted
from invevolve.tables.mapping import KEPT_OPTIONS, OPEN, Mapping, Reading
from invevolve.tables.named_columns import ROLES, UNUSED, choices, named_columns
from invevolve.tables.roles.stray_rows import take_unit_row
from invevolve.tables.roles.table import SHARED, ColumnUse, Table
from invevolve.wording import listed, shown

# These options are about the sales table alone.
_BESIDE_THE_SALES = {"sheet": None, "item_columns": (), "feature_columns": (), "repeats": "sum"}
# A mapping's word on these yields to what a table shows.
_HABITS = ("date_order", "decimal", "sales_sign")
_VITAL = ("date", "sku", "demand", "on_hand", "quantity")


class Tables:
    """`kept` is the text of the mapping that an output folder or a cohort has."""

    def __init__(self, options: ReadOptions | None = None, kept: str = "") -> None:
        self.options = options or ReadOptions()
        self._told = Mapping.given(self.options, kept)
        self._opened: list[Table] = []
        self._checked = 0

    def open(self, source: Source, kind: str, may_be_empty: bool = False) -> Table:
        """The table whose header best suits `kind`, without blank rows or unnamed blanks."""
        told, options = self._told.get(kind, Reading()), self.options
        options = options if kind == "sales" else options.model_copy(update=_BESIDE_THE_SALES)
        kept = {n: v for n, v in told.options.items() if n not in (*_HABITS, *self.options.given)}
        options = options.model_copy(update=kept)
        named = (*told.columns, *(name for _, name in named_columns(options, kind)))
        keys = frozenset(map(names.key, (*named, options.sku_column or ""))) - {""}
        table = Table(**vars(read_sheet(source, Wanted(kind, options, keys))), kind=kind)
        table.columns = [column for column in table.columns if column.name or column.filled.any()]
        if not table.columns:
            raise InputError(f"{table.source}: the table is empty")
        filled = np.zeros(len(table.rows), dtype=bool)
        for column in table.columns:
            filled |= column.filled
        table.drop_rows(~filled)
        if not filled.any() and not may_be_empty:
            raise table.missing("there are no rows below the header")
        table.columns = [replace(column, number=at) for at, column in enumerate(table.columns)]
        table.uses = [ColumnUse(column.name) for column in table.columns]
        self._opened.append(table)
        take_unit_row(table)
        _apply_mapping(table, told)
        _apply_options(table)
        if table.separator not in (",", "") and len(marks := sheet_style(table)[0]) == 1:
            table.habits["decimal"] = min(marks)
        return table

    def check_layouts(self) -> None:
        """Once the tables are read: do they have the columns that their mapping knows?"""
        unchecked, self._checked = self._opened[self._checked :], len(self._opened)
        for table in unchecked:
            known = {_plain(name): role for name, role in table.told.columns.items()}
            new = [
                use
                for at, use in enumerate(table.uses if known else ())
                if not (at in table.said or _plain(use.name) in known or is_dated(use.name))
            ]
            gone, roles = _gone(table), {use.mapped for use in table.uses}
            strange = [use.name for use in new if use.name and use.mapped not in ROLES[table.kind]]
            for name, role in gone.items() if strange else ():
                if role not in roles:
                    raise table.missing(
                        f"the layout has changed: {shown(name)}, which was {role}, is gone, and "
                        f"nothing says what {listed(strange)} is; give a new --mapping"
                    )
            changes = [f"{shown(name)}, which was {role}, is gone" for name, role in gone.items()]
            changes += [
                f"{shown(use.name)} is new, and was read as {use.mapped}"
                for use in new
                if use.mapped in ROLES[table.kind]
            ]
            if changes:
                table.warn(f"the layout has changed: {'; '.join(changes)}")

    def mapping(self) -> Mapping:
        """What it was told, with all that these tables have added."""
        return self._told.under(Mapping({table.kind: self._read(table) for table in self._opened}))

    def reports(self) -> list[dict[str, Any]]:
        """What became of each column, and what else a mapping could say of it."""
        return [
            {
                "kind": table.kind,
                "source": table.source,
                "columns": [asdict(use) for use in table.uses],
                "in_doubt": sorted(table.in_doubt),
                "roles": choices(table.kind),
                "meanings": table.meanings,
            }
            for table in self._opened
        ]

    def _read(self, table: Table) -> Reading:
        counts, given = Counter(use.name for use in table.uses), self.options.given
        columns = {
            use.name: table.said.get(at, use.mapped) if counts[use.name] == 1 else OPEN
            for at, use in enumerate(table.uses)
            if use.name and (at in table.said or not is_dated(use.name))
        }
        own = KEPT_OPTIONS if table.kind == "sales" else ("encoding", "date_order", "decimal")
        options = table.told.options | table.habits | {n: given[n] for n in own if n in given}
        return table.learnt.model_copy(update={"columns": columns, "options": options})


def _plain(name: str) -> str:
    return "".join(names.words(name)) or name


def _gone(table: Table) -> dict[str, str]:
    here = {_plain(use.name) for use in table.uses}
    told = table.told.columns.items()
    return {name: r for name, r in told if r in ROLES[table.kind] and _plain(name) not in here}


def _apply_mapping(table: Table, told: Reading) -> None:
    """Its names are matched whatever their letter case and punctuation."""
    here = {_plain(c.name): c for c in reversed(table.columns)} | {c.name: c for c in table.columns}
    table.told = told.model_copy(update={"words": {}, "units": {}})
    for name in dict.fromkeys([*told.columns, *told.units, *told.words]):
        role = told.columns.get(name, OPEN)
        if role not in (OPEN, *choices(table.kind)) and not role.startswith(("unit of", "arrives")):
            raise InputError(
                f"the mapping calls {table.kind} column {shown(name)} {shown(role)}; the roles "
                f"are {', '.join(choices(table.kind))}"
            )
        if column := here.get(name) or here.get(_plain(name)):
            table.said |= {column.number: role} if role != OPEN else {}
            table.told.words[column.name] = told.words.get(name, {})
            if (unit := told.units.get(name, OPEN)) != OPEN:
                table.told.units[column.name] = table.learnt.units[column.name] = unit
                table.columns[column.number] = replace(column, unit=unit)
    if set(_gone(table).values()).isdisjoint(_VITAL):
        table.habits |= {name: told.options[name] for name in _HABITS if name in told.options}
    else:  # another system wrote it
        table.told = table.told.model_copy(update={"dates": None, "options": {}})


def _apply_options(table: Table) -> None:
    # Tables from one system call their keys alike.
    keys = [(r, n) for r, n in named_columns(table.options, "sales") if r in ("sku", "store")]
    named = named_columns(table.options, table.kind)
    named[:0] = [(r, n) for r, n in keys if table.lookup(n) and not table.said_to_be(r)]
    replaced = {role for role, _ in named} - {*SHARED, UNUSED, "feature"}
    table.said = {at: role for at, role in table.said.items() if role not in replaced}
    options = {UNUSED: "--ignore-columns", "feature": "--feature-columns"}
    options |= {"sku_demand": "--item-columns"}
    for role, name in named:
        table.said[table.named(name, options.get(role) or table.option(role)).number] = role
    if len(ignored := table.said_to_be(UNUSED)) == len(table.columns):
        raise table.missing("--ignore-columns or the mapping leaves no column")
    for column in ignored:
        table.leave_out(column, "an option or the mapping says so", for_good=True)
    table.columns = [column for column in table.columns if column not in ignored]
