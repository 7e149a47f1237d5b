"""A cohort's record in its row, and its audit log.

Whatever changes a cohort or its epochs locks its row first, so those changes happen one at a time.
"""

import hashlib
import json
import logging
import secrets
from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import sqlalchemy as sa

from invevolve_services.cohorts.record import (
    AWAITING,
    HELD,
    WITHDRAWN,
    CohortRecord,
    Entry,
    Live,
    Recent,
    Rollback,
    Watch,
)
from invevolve_services.cohorts.rollout import Rollout
from invevolve_services.cohorts.settings import load_settings
from invevolve_services.errors import NotFoundError
from invevolve_services.store.database import Row, insert, now, storable
from invevolve_services.store.schema import audit, cohorts, epochs

_BY_NAME = sa.select(cohorts).where(cohorts.c.name == sa.bindparam("name"))
_JSON = ("settings", "recent")
_PLAIN = [f.name for f in fields(CohortRecord) if f.name in cohorts.c and f.name not in _JSON]

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Described:
    """A cohort, and what its live, latest, last and waiting epochs say of it."""

    cohort: CohortRecord
    live_summary: str | None
    latest_summary: str | None
    finished_at: float | None
    last_state: str | None
    waiting_epoch: str | None
    waiting_outcome: str | None

    @property
    def state_id(self) -> str:
        cohort, rollout = self.cohort, self.cohort.ordering
        deployment = cohort.live_epoch, rollout and (float(rollout.share), rollout.incumbent)
        switches = cohort.paused, cohort.pinned, cohort.archived, cohort.feed_refused
        state = cohort.created_at, deployment, self.waiting_epoch, switches, cohort.settings.dump()
        return hashlib.sha256(json.dumps(state).encode()).hexdigest()[:12]


def add(connection: sa.Connection, name: str) -> None:
    """An empty record, unless the name is taken."""
    insert(connection, cohorts, name=name, period="day", created_at=now(connection))


def get(connection: sa.Connection, name: str, lock: bool = False) -> CohortRecord:
    # A lock that spares the key lets orders be recorded meanwhile.
    query = _BY_NAME.with_for_update(key_share=True) if lock else _BY_NAME
    if (row := connection.execute(query, {"name": name}).first()) is None:
        raise NotFoundError(f"cohort: there is none named {name!r}")
    return parsed(row)


def every(connection: sa.Connection, names: Collection[str] | None = None) -> list[CohortRecord]:
    named = sa.true() if names is None else cohorts.c.name.in_(names)
    return list(map(parsed, connection.execute(sa.select(cohorts).where(named))))


def save(connection: sa.Connection, cohort: CohortRecord) -> CohortRecord:
    """The one way in which a cohort's row changes. It must have been read under its lock."""
    values = {name: getattr(cohort, name) for name in _PLAIN} | _columns(cohort.live)
    values |= {"settings": cohort.settings.dump(), "recent": json.dumps(vars(cohort.recent))}
    values["feed_refused"] = storable(cohort.feed_refused)
    connection.execute(sa.update(cohorts).where(cohorts.c.name == cohort.name).values(values))
    for entry in cohort.entries:
        record(connection, cohort.name, entry)
    return replace(cohort, entries=())


def parsed(row: Row) -> CohortRecord:
    columns = row._asdict()
    return CohortRecord(
        **{name: columns[name] for name in _PLAIN},
        settings=load_settings(row.settings),
        recent=Recent(**json.loads(row.recent or "{}")),
        live=live_of(columns),
    )


def live_of(columns: Mapping[str, Any]) -> Live | None:
    """From a cohort's row, or from an epoch's copy of those columns as it `replaced` them."""
    if not columns.get("live_epoch"):
        return None
    rollback = columns["rolled_back"], columns["rollback_version"], columns.get("rollback_in_doubt")
    return Live(
        Rollout(**json.loads(columns["rollout"])),
        Watch(**json.loads(columns["watch"] or "{}")),
        Rollback(*rollback[:2], bool(rollback[2])) if rollback[0] else None,
    )


def _columns(live: Live | None) -> dict[str, Any]:
    rollback = (live and live.rollback) or Rollback("")
    return {
        "live_epoch": live.epoch if live else "",
        "rollout": json.dumps(asdict(live.rollout)) if live else "",
        "watch": json.dumps(asdict(live.watch)) if live else "",
        "rolled_back": storable(rollback.reason),
        "rollback_version": rollback.sales_version,
        "rollback_in_doubt": rollback.in_doubt,
    }


def described(connection: sa.Connection, name: str | None = None) -> list[Described]:
    """One cohort, or all."""

    def of_epoch(column: str, *where: Any, first: Any = None) -> Any:
        query = sa.select(epochs.c[column]).where(epochs.c.cohort == cohorts.c.name, *where)
        order = [epochs.c.number.desc()] if first is None else [first]
        return query.order_by(*order).limit(1).scalar_subquery()

    latest, outcome = epochs.c.id == cohorts.c.latest_epoch, epochs.c.outcome
    waiting = (outcome == AWAITING) | (latest & (outcome == HELD))
    query = sa.select(
        cohorts,
        of_epoch("summary", epochs.c.id == cohorts.c.live_epoch),
        of_epoch("summary", latest),
        of_epoch("finished_at", latest),
        of_epoch("state", epochs.c.finished_at > 0, outcome != WITHDRAWN),
        of_epoch("id", waiting, first=outcome),
        of_epoch("outcome", waiting, first=outcome),
    ).order_by(cohorts.c.name)
    found = list(connection.execute(query if name is None else query.where(cohorts.c.name == name)))
    if name is not None and not found:
        raise NotFoundError(f"cohort: there is none named {name!r}")
    return [Described(parsed(row), *row[len(cohorts.c) :]) for row in found]


def new_stamp() -> str:
    return secrets.token_hex(8)


def record(connection: sa.Connection, name: str, entry: Entry) -> None:
    said = {"cohort": name, "actor": entry.actor, "action": entry.action, "epoch": entry.epoch}
    said["detail"] = storable(entry.detail)
    if entry.settles:
        if entry.action == AWAITING:
            supersede(connection, name)
        values = {"outcome": entry.action, "outcome_reason": said["detail"]}
        if entry.action == "deployed":
            values["replaced"] = json.dumps(_columns(entry.replaced))
        connection.execute(sa.update(epochs).where(epochs.c.id == entry.epoch).values(values))
    connection.execute(sa.insert(audit).values(at=now(connection), **said))
    _log.info(entry.action, extra={key: value for key, value in said.items() if value})


def supersede(connection: sa.Connection, name: str) -> None:
    """No epoch so far awaits approval any longer."""
    undecided = (epochs.c.cohort == name) & (epochs.c.outcome == AWAITING)
    connection.execute(sa.update(epochs).where(undecided).values(outcome="superseded"))


def audit_log(connection: sa.Connection, name: str, after: int, limit: int) -> list[Row]:
    query = sa.select(audit).where(audit.c.cohort == name, audit.c.id > min(after, 2**31 - 1))
    return list(connection.execute(query.order_by(audit.c.id).limit(limit)))


def last_entry(connection: sa.Connection, name: str) -> int:
    return connection.scalar(sa.select(sa.func.max(audit.c.id)).filter_by(cohort=name)) or 0


def keep_reason(connection: sa.Connection, name: str, after: int, actor: str, reason: str) -> None:
    """Note a reason that no entry since `after` gives, as when its request changed nothing."""
    since = sa.select(audit.c.detail).where(audit.c.cohort == name, audit.c.id > after)
    if reason and not any(storable(reason) in detail for detail in connection.scalars(since)):
        record(connection, name, Entry(actor, "note", detail=reason))
