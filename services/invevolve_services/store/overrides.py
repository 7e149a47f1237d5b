"""The SKUs that an operator has taken off their policy."""

from collections.abc import Collection

import sqlalchemy as sa

from invevolve.orders.overrides import Override
from invevolve_services.store.schema import overrides


def in_force(connection: sa.Connection, name: str, today: str) -> dict[str, Override]:
    return {
        row.sku: Override(row.kind, row.quantity, row.since, row.until, row.reason)
        for row in connection.execute(sa.select(overrides).where(overrides.c.cohort == name))
        if not row.until or today <= row.until
    }


def retired(connection: sa.Connection, name: str, today: str) -> set[str]:
    return {sku for sku, its in in_force(connection, name, today).items() if its.kind == "retired"}


def put(
    connection: sa.Connection, name: str, skus: Collection[str], override: Override | None
) -> None:
    """With None, the SKUs go back to their policy."""
    named = (overrides.c.cohort == name) & (overrides.c.sku == sa.bindparam("named"))
    connection.execute(sa.delete(overrides).where(named), [{"named": sku} for sku in skus])
    if override:
        rows = [{"cohort": name, "sku": sku, **vars(override)} for sku in skus]
        connection.execute(sa.insert(overrides), rows)
