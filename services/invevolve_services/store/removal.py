"""Deletes a cohort, or those of its records that are past their retention. The audit log stays."""

import sqlalchemy as sa

from invevolve_services.cohorts.record import AWAITING, SCHEDULER, Entry
from invevolve_services.store import cohorts, counts, schema, submissions
from invevolve_services.store.database import now


def rows_of(table: sa.Table, name: str) -> sa.ColumnElement[bool]:
    """Picks a cohort's rows from any table that has some."""
    if table is schema.cohorts:
        return table.c.name == name
    if "cohort" in table.c:
        return table.c.cohort == name
    return table.c.epoch.in_(sa.select(schema.epochs.c.id).where(schema.epochs.c.cohort == name))


def delete(connection: sa.Connection, name: str) -> None:
    """The cohort's row goes first. That waits for orders being recorded, and shuts out the rest."""
    first, *rest = schema.OF_A_COHORT
    for table in (first, schema.proposals, schema.requests, *rest[::-1]):
        connection.execute(sa.delete(table).where(rows_of(table, name)))


def apply_retention(connection: sa.Connection, name: str) -> None:
    """Age goes by the clock, so that sales with a wrong date cannot make anything old."""
    cohort = cohorts.get(connection, name, lock=True)
    if not (days := cohort.settings.retention_days):
        return
    oldest, epochs, periods = now(connection) - days * 86_400, schema.epochs, schema.periods
    expired = schema.orders.c.at < oldest

    def remove(table: sa.Table, old: sa.ColumnElement[bool]) -> int:
        return connection.execute(sa.delete(table).where(rows_of(table, name), old)).rowcount

    spent = sa.select(epochs.c.id).where(
        epochs.c.cohort == name,
        epochs.c.state == "succeeded",
        epochs.c.finished_at < oldest,
        epochs.c.id.not_in(cohort.epochs_in_use),
        epochs.c.outcome != AWAITING,
    )
    if connection.scalar(sa.select(sa.exists().where(rows_of(schema.orders, name), expired))):
        counts.gather(connection, cohort)
    old_dates = sa.select(periods.c.date).where(periods.c.cohort == name, periods.c.at < oldest)
    remove(schema.decisions, schema.decisions.c.epoch.in_(spent))
    # A period's totals stay, and so keep the watch from costing it again.
    removed = {
        "orders": remove(schema.orders, expired),
        "results": remove(schema.costs, schema.costs.c.date.in_(old_dates)),
        "epochs' policies": remove(schema.results, schema.results.c.epoch.in_(spent)),
    }
    kept_from = submissions.last_checkpoint(connection, name, schema.submissions.c.at < oldest)
    submissions.settle_before(connection, name, kept_from)
    if detail := ", ".join(f"{count:,} {what}" for what, count in removed.items() if count):
        cohorts.record(connection, name, Entry(SCHEDULER, "expire", detail=detail))
