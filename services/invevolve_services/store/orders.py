"""Questions to the record of orders."""

from typing import Any

import sqlalchemy as sa

from invevolve_services.store.database import Row
from invevolve_services.store.schema import cohorts, orders


def page(
    connection: sa.Connection, where: sa.ColumnElement[bool], last: tuple[Any, ...], limit: int
) -> list[Row]:
    """The records after `last`, which is a date, a record and a line."""
    key = orders.c.date, orders.c.record, orders.c.line
    query = sa.select(orders).where(where, sa.tuple_(*key) > last if last else sa.true())
    return list(connection.execute(query.order_by(*key).limit(limit)))


def troubles(connection: sa.Connection) -> dict[str, Row]:
    """By cohort, counts of SKUs by their last answer, on the latest date that has orders."""
    earlier = orders.alias()
    so_far = (earlier.c.cohort == cohorts.c.name) & (earlier.c.date <= cohorts.c.today)
    last_date = sa.select(sa.func.max(earlier.c.date)).where(so_far).scalar_subquery()
    dates = sa.select(cohorts.c.name, last_date.label("date")).subquery()
    sku = orders.c.cohort, orders.c.sku
    age = sa.func.row_number().over(partition_by=sku, order_by=orders.c.record.desc())
    lines = (
        sa.select(
            orders.c.cohort, orders.c.date, orders.c.answered, orders.c.status, orders.c.flags
        )
        .add_columns(age.label("age"))
        .join(dates, (dates.c.name == orders.c.cohort) & (dates.c.date == orders.c.date))
        .subquery()
    )
    kinds = {
        "unanswered": ~lines.c.answered,
        "fallback": lines.c.status == "fallback",
        "large": lines.c.flags.contains("large"),
    }
    counts = [sa.func.count().filter(kind).label(name) for name, kind in kinds.items()]
    keys = lines.c.cohort, lines.c.date
    query = sa.select(*keys, *counts).where(lines.c.age == 1).group_by(*keys)
    return {row.cohort: row for row in connection.execute(query)}
