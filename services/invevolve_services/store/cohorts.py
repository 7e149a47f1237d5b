"""A cohort's row, its audit log, and the answers that make a repeated request harmless.

Whatever changes a cohort or its epochs locks its row first, so those changes happen one at a time.
"""

import logging
from typing import Any

import sqlalchemy as sa

from invevolve_services.errors import NotFoundError
from invevolve_services.store.database import insert, now
from invevolve_services.store.schema import audit, cohorts, requests

Row = sa.Row[Any]
SCHEDULER = "scheduler"
_ANSWERS_KEPT_SECONDS = 30 * 86_400
PAUSED = sa.select(cohorts.c.name).where(cohorts.c.paused)
_BY_NAME = sa.select(cohorts).where(cohorts.c.name == sa.bindparam("name"))
_log = logging.getLogger(__name__)


def get(connection: sa.Connection, name: str, lock: bool = False) -> Row:
    query = _BY_NAME.with_for_update() if lock else _BY_NAME
    if (row := connection.execute(query, {"name": name}).first()) is None:
        raise NotFoundError(f"cohort: there is none named {name!r}")
    return row


def every(connection: sa.Connection) -> list[Row]:
    return list(connection.execute(sa.select(cohorts).order_by(cohorts.c.name)))


def update(connection: sa.Connection, name: str, **values: Any) -> Row:
    change = sa.update(cohorts).where(cohorts.c.name == name).values(values)
    return connection.execute(change.returning(cohorts)).one()


def record(
    connection: sa.Connection, name: str, actor: str, action: str, epoch: str = "", detail: str = ""
) -> None:
    entry = {"cohort": name, "actor": actor, "action": action, "epoch": epoch}
    entry["detail"] = storable(detail)
    connection.execute(sa.insert(audit).values(at=now(connection), **entry))
    _log.info(action, extra={key: value for key, value in entry.items() if value})


def audit_log(connection: sa.Connection, name: str, after: int, limit: int) -> list[Row]:
    query = sa.select(audit).where(audit.c.cohort == name, audit.c.id > min(after, 2**31 - 1))
    return list(connection.execute(query.order_by(audit.c.id).limit(limit)))


def earlier_answer(connection: sa.Connection, name: str, request_id: str) -> bytes | None:
    asked = (requests.c.cohort == name) & (requests.c.id == request_id)
    return connection.scalar(sa.select(requests.c.response).where(asked))


def keep_answer(connection: sa.Connection, name: str, request_id: str, response: bytes) -> None:
    at = now(connection)
    old = (requests.c.cohort == name) & (requests.c.at < at - _ANSWERS_KEPT_SECONDS)
    connection.execute(sa.delete(requests).where(old))
    insert(connection, requests, cohort=name, id=request_id, response=response, at=at)


def storable(text: str) -> str:
    """PostgreSQL's text holds neither NUL nor half a surrogate pair."""
    return text.replace("\0", " ").encode(errors="replace").decode()
