"""Which entries of the audit log each hook has still to hear of. Replicas share the work.

Entries are matched against deliveries, not followed by a cursor: PostgreSQL may commit them out of
order, and a cursor would step over the late one.
"""

import sqlalchemy as sa

from invevolve_services.store.database import Row, insert, now
from invevolve_services.store.schema import audit, deliveries, webhooks
from invevolve_services.webhooks.hooks import EVENTS, Hook

KEPT_SECONDS = 3 * 86_400
WAITING = "waiting"
_BATCH = 500


def register(connection: sa.Connection, hook: Hook) -> None:
    """A new hook hears of nothing that happened before it."""
    insert(connection, webhooks, id=hook.id, since=now(connection))


def has_work(connection: sa.Connection, hook: Hook) -> bool:
    at = now(connection)
    return any(connection.execute(q.limit(1)).first() for q in (_new(hook, at), _due(hook, at)))


def claim(connection: sa.Connection, hook: Hook, seconds: float) -> Row | None:
    """The oldest entry that is due, with its `attempts`. It is due again after `seconds`."""
    at = now(connection)
    for entry in connection.execute(_new(hook, at).order_by(audit.c.id).limit(_BATCH)).all():
        state = WAITING if hook.wants(entry.action, entry.cohort) else "unwanted"
        insert(connection, deliveries, hook=hook.id, entry=entry.id, at=entry.at, state=state)
    ended = (deliveries.c.hook == hook.id) & (deliveries.c.state != WAITING)
    connection.execute(sa.delete(deliveries).where(ended, deliveries.c.at < at - 2 * KEPT_SECONDS))
    oldest = _due(hook, at).order_by(deliveries.c.entry).limit(1)
    found = connection.execute(oldest.with_for_update(of=deliveries, skip_locked=True)).first()
    if found:
        _update(connection, hook, found, due_at=at + seconds, attempts=found.attempts + 1)
    return found


def settle(connection: sa.Connection, hook: Hook, entry: Row, wait: float | None) -> str:
    """`wait` is None for an entry that arrived. Returns delivered, retried or abandoned."""
    at = now(connection)
    if wait is not None and at + wait < entry.at + KEPT_SECONDS:
        _update(connection, hook, entry, due_at=at + wait)
        return "retried"
    state = "delivered" if wait is None else "abandoned"
    _update(connection, hook, entry, state=state)
    return state


def _new(hook: Hook, at: float) -> sa.Select[int, float, str, str]:
    since = sa.select(webhooks.c.since).where(webhooks.c.id == hook.id).scalar_subquery()
    known = sa.exists().where(deliveries.c.hook == hook.id, deliveries.c.entry == audit.c.id)
    # An imported cohort brings its log along, and nothing in that is news.
    later = audit.alias()
    imported = sa.exists().where(
        later.c.action == "import", later.c.cohort == audit.c.cohort, later.c.id > audit.c.id
    )
    recent = audit.c.at >= since, audit.c.at > at - KEPT_SECONDS
    columns = sa.select(audit.c.id, audit.c.at, audit.c.action, audit.c.cohort)
    return columns.where(audit.c.action.in_(EVENTS), *recent, ~known, ~imported)


def _due(hook: Hook, at: float) -> sa.Select[int]:
    return (
        sa.select(audit, deliveries.c.attempts)
        .join(deliveries, deliveries.c.entry == audit.c.id)
        .where(deliveries.c.hook == hook.id, deliveries.c.state == WAITING)
        .where(deliveries.c.due_at <= at)
    )


def _update(connection: sa.Connection, hook: Hook, entry: Row, **values: object) -> None:
    chosen = (deliveries.c.hook == hook.id) & (deliveries.c.entry == entry.id)
    connection.execute(sa.update(deliveries).where(chosen).values(values))
