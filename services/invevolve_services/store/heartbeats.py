"""Which scheduler replicas are alive."""

import sqlalchemy as sa

from invevolve_services.errors import ServiceError
from invevolve_services.generation import GENERATION
from invevolve_services.store.database import insert, now
from invevolve_services.store.schema import replicas

_FORGOTTEN_SECONDS = 86_400


def beat(connection: sa.Connection, replica: str) -> None:
    at = now(connection)
    insert(connection, replicas, id=replica, seen_at=at, generation=GENERATION)
    connection.execute(sa.update(replicas).where(replicas.c.id == replica).values(seen_at=at))
    connection.execute(sa.delete(replicas).where(replicas.c.seen_at < at - _FORGOTTEN_SECONDS))


def alive(connection: sa.Connection, lease: float) -> set[str]:
    recent = replicas.c.seen_at > now(connection) - lease
    return set(connection.scalars(sa.select(replicas.c.id).where(recent)))


def require_no_older(connection: sa.Connection, lease: float) -> None:
    """An older scheduler still serves orders, and could not read what this one would store."""
    query = sa.select(replicas.c.id, replicas.c.seen_at).where(replicas.c.generation < GENERATION)
    older = connection.execute(query.order_by(replicas.c.seen_at.desc())).first()
    if older and older.seen_at > now(connection) - lease:
        raise ServiceError(
            f"an upgrade is under way: nothing changes until the older scheduler {older.id} stops"
        )
