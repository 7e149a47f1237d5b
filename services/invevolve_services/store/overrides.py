"""The SKUs that an operator has taken off their policy."""

from collections.abc import Collection
from typing import Any

import sqlalchemy as sa

from invevolve_services.store import cohorts
from invevolve_services.store.cohorts import Row
from invevolve_services.store.schema import overrides

KINDS = ("reference", "quantity", "retired")


def in_force(connection: sa.Connection, name: str, today: str) -> dict[str, Row]:
    query = sa.select(overrides).where(overrides.c.cohort == name)
    return {row.sku: row for row in connection.execute(query) if holds(row, today)}


def holds(override: Row, today: str) -> bool:
    return not override.until or today <= override.until


def retired(connection: sa.Connection, name: str, today: str) -> set[str]:
    return {sku for sku, row in in_force(connection, name, today).items() if row.kind == "retired"}


def put(connection: sa.Connection, name: str, skus: Collection[str], **values: Any) -> None:
    """With no `values`, the SKUs go back to their policy."""
    named = (overrides.c.cohort == name) & (overrides.c.sku == sa.bindparam("named"))
    connection.execute(sa.delete(overrides).where(named), [{"named": sku} for sku in skus])
    if values:
        rows = [{"cohort": name, "sku": sku, **values} for sku in skus]
        connection.execute(sa.insert(overrides), rows)
    cohorts.update(connection, name, stamp=cohorts.new_stamp())
