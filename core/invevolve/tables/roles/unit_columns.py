"""Find the column that gives another's unit."""

import re

from invevolve.tables import names
from invevolve.tables.cells.column import Column
from invevolve.tables.cells.units import known_unit
from invevolve.tables.roles.table import Table
from invevolve.wording import shown

_TERMS = ("lead_time", "shelf_life", "min_order", "max_order", "holding_cost")


def unit_column(table: Table, column: Column) -> Column | None:
    """A column such as `lead_time_unit`, which is about one other column."""
    role = table.role_of(column) or ""
    for other in table.columns:
        stem = re.fullmatch(r"(.*?)(units?|uom|unitofmeasure|period)", names.key(other.name))
        if not stem or other is column or other.matches(r"^\d").any():
            continue
        if stem[1]:
            is_about = stem[1] == names.key(column.name) or (
                role in _TERMS and names.fit(role, stem[1])
            )
        else:
            named = map(known_unit, other.sample.texts.to_pylist())
            is_about = role == "lead_time" and {u and u.measures for u in named} == {"time"}
        if is_about:
            table.use(other, f"unit of {shown(column.name)}")
            return other
    return None
