"""Which cohort is to be costed on new sales, and the keeping of what was found."""

from dataclasses import replace

import sqlalchemy as sa

from invevolve_services.cohorts import transitions
from invevolve_services.cohorts.record import CohortRecord
from invevolve_services.store import cohorts, costs, schema
from invevolve_services.store.database import now, storable


def lease(connection: sa.Connection, seconds: float) -> CohortRecord | None:
    """Take a cohort with sales that its live policies have not been costed on yet."""
    table, at = schema.cohorts, now(connection)
    query = sa.select(table).where(
        table.c.live_epoch != "",
        table.c.watched_version < table.c.sales_version,
        ~table.c.archived,
        table.c.watch_after <= at,
    )
    query = query.order_by(table.c.watch_after).limit(1)
    query = query.with_for_update(key_share=True, skip_locked=True)
    if (row := connection.execute(query).first()) is None:
        return None
    return cohorts.save(connection, replace(cohorts.parsed(row), watch_after=at + seconds))


def keep(
    connection: sa.Connection,
    watched: CohortRecord,
    found: transitions.Findings,
    periods: list[costs.PeriodCosts],
) -> bool:
    """Store what was found for the cohort as it was in `watched`. True if that rolled it back."""
    cohort = cohorts.get(connection, watched.name, lock=True)
    if not cohort.is_due_a_watch or _basis(cohort) != _basis(watched):
        return False
    if cohort.rollback and cohort.rollback.in_doubt:
        cohorts.save(connection, transitions.doubt_settled(cohort, found.watch.losing))
        return False
    costs.put(connection, cohort, periods)
    costed = replace(cohort, recent=costs.recent(connection, cohort))
    after = cohorts.save(connection, transitions.watched(costed, found))
    return bool(cohort.ordering and after.rollback)


def fail(connection: sa.Connection, watched: CohortRecord, why: str) -> None:
    cohort = cohorts.get(connection, watched.name, lock=True)
    if cohort.is_due_a_watch and _basis(cohort) == _basis(watched):
        cohorts.save(connection, transitions.watch_failed(cohort, storable(why)))


def _basis(cohort: CohortRecord) -> tuple[object, ...]:
    """What a watch's findings depend on."""
    return cohort.sales_version, cohort.sales_digest, cohort.stamp, cohort.live
