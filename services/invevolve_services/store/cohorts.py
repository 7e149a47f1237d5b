"""A cohort's row, its audit log, and the answers that make a repeated request harmless.

Whatever changes a cohort or its epochs locks its row first, so those changes happen one at a time.
"""

import logging
import secrets
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from invevolve.cohort.calendar import CALENDARS, Calendar
from invevolve_services.errors import NotFoundError, RefusedError
from invevolve_services.store.database import insert, now
from invevolve_services.store.schema import audit, cohorts, epochs, requests

Row = sa.Row[Any]
SCHEDULER = "scheduler"
_ANSWERS_KEPT_SECONDS = 30 * 86_400
PAUSED = sa.select(cohorts.c.name).where(cohorts.c.paused)
_BY_NAME = sa.select(cohorts).where(cohorts.c.name == sa.bindparam("name"))
_BEHIND_AN_ORDER = (
    *("name", "settings", "sales_digest", "stamp", "archived"),
    *("live_epoch", "latest_epoch", "rolled_back", "rollout"),
)
_log = logging.getLogger(__name__)


def get(connection: sa.Connection, name: str, lock: bool = False) -> Row:
    query = _BY_NAME.with_for_update() if lock else _BY_NAME
    if (row := connection.execute(query, {"name": name}).first()) is None:
        raise NotFoundError(f"cohort: there is none named {name!r}")
    return row


def every(connection: sa.Connection) -> list[Row]:
    return list(connection.execute(sa.select(cohorts)))


def changed(connection: sa.Connection, rows: Sequence[Row]) -> set[str]:
    """The names of those that are gone, or have since changed in anything that an order uses."""
    query = sa.select(*(cohorts.c[column] for column in _BEHIND_AN_ORDER))
    current = connection.execute(query.where(cohorts.c.name.in_([row.name for row in rows])))
    known = {tuple(getattr(row, column) for column in _BEHIND_AN_ORDER) for row in rows}
    return {name for name, *_ in known - set(map(tuple, current))}


def described(connection: sa.Connection, name: str | None = None) -> list[Row]:
    """One cohort or all, each with what its live, latest, last and waiting epochs say of it."""

    def of_epoch(column: str, *where: Any, first: Any = None) -> Any:
        query = sa.select(epochs.c[column]).where(epochs.c.cohort == cohorts.c.name, *where)
        order = [epochs.c.number.desc()] if first is None else [first]
        return query.order_by(*order).limit(1).scalar_subquery()

    latest, outcome = epochs.c.id == cohorts.c.latest_epoch, epochs.c.outcome
    waiting = (outcome == "awaiting_approval") | (latest & (outcome == "held"))
    query = sa.select(
        cohorts,
        of_epoch("summary", epochs.c.id == cohorts.c.live_epoch).label("live_summary"),
        of_epoch("summary", latest).label("latest_summary"),
        of_epoch("finished_at", latest).label("finished_at"),
        of_epoch("state", epochs.c.finished_at > 0, outcome != "withdrawn").label("last_state"),
        of_epoch("id", waiting, first=outcome).label("waiting_epoch"),
        of_epoch("outcome", waiting, first=outcome).label("waiting_outcome"),
    ).order_by(cohorts.c.name)
    found = list(connection.execute(query if name is None else query.where(cohorts.c.name == name)))
    if name is not None and not found:
        raise NotFoundError(f"cohort: there is none named {name!r}")
    return found


def calendar(cohort: Row) -> Calendar:
    return CALENDARS[cohort.period or "day"]


def require_active(cohort: Row) -> None:
    if cohort.archived:
        raise RefusedError(f"cohort: {cohort.name!r} is archived; unarchive it first")


def new_stamp() -> str:
    return secrets.token_hex(8)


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
