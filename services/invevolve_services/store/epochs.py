"""An epoch's life: queued, running, and then succeeded or failed.

Every hand-over raises `attempt`, and a worker may write only under the attempt that it claimed.
So a replica that was given up for dead can wake and change nothing, and an epoch deploys once.
"""

import json
import secrets
from dataclasses import replace
from datetime import date
from typing import Any

import sqlalchemy as sa

from invevolve.deployment.result import EpochResult
from invevolve_services.cohorts import transitions
from invevolve_services.cohorts.record import SCHEDULER, WITHDRAWN, CohortRecord, Entry
from invevolve_services.cohorts.settings import load_settings
from invevolve_services.errors import BusyError, NotFoundError
from invevolve_services.limits import MAX_QUEUED_EPOCHS
from invevolve_services.store import cohorts, documents, schema
from invevolve_services.store.database import Row, insert, now, storable
from invevolve_services.store.schema import decisions, epochs, overrides, proposals, results

_UNFINISHED = epochs.c.state.in_(("queued", "running"))
_PAUSED = sa.select(schema.cohorts.c.name).where(schema.cohorts.c.paused)


def get(connection: sa.Connection, epoch_id: str) -> Row:
    if (
        row := connection.execute(sa.select(epochs).where(epochs.c.id == epoch_id)).first()
    ) is None:
        raise NotFoundError(f"epoch_id: there is no epoch {epoch_id!r}")
    return row


def latest(connection: sa.Connection, cohort: str, limit: int | None = 1) -> list[Row]:
    """Oldest first."""
    query = sa.select(epochs).where(epochs.c.cohort == cohort).order_by(epochs.c.number.desc())
    return list(connection.execute(query.limit(limit)))[::-1]


def unfinished(connection: sa.Connection) -> list[Row]:
    query = sa.select(epochs).where(_UNFINISHED).order_by(epochs.c.queued_at, epochs.c.number)
    return list(connection.execute(query))


def next_in_line(connection: sa.Connection) -> list[Row]:
    """Each cohort's first unfinished epoch, unless it is waiting for the cohort to be resumed."""
    paused = set(connection.scalars(_PAUSED))
    first: dict[str, Row] = {}
    for epoch in unfinished(connection):
        if epoch.number < getattr(first.get(epoch.cohort), "number", epoch.number + 1):
            first[epoch.cohort] = epoch
    return [e for e in first.values() if e.state == "running" or e.cohort not in paused]


def queue(
    connection: sa.Connection, cohort: CohortRecord, trigger: str, actor: str, again: bool = False
) -> str:
    """The id of an epoch that covers the cohort's sales and settings as they are now.

    With `again`, one that has finished will not do: its model may have been down, for one.
    """
    number = 1
    for last in latest(connection, cohort.name):
        same = last.sales_version == cohort.sales_version and load_settings(
            last.settings
        ).decides_like(cohort.settings)
        spent = last.state == "failed" or last.outcome == WITHDRAWN
        spent |= again and last.state == "succeeded"
        if not spent and (same or not last.sales_version):
            return last.id
        number = last.number + 1
    waiting = connection.execute(sa.select(sa.func.count()).where(_UNFINISHED)).scalar_one()
    if waiting >= MAX_QUEUED_EPOCHS:
        raise BusyError(f"the queue of {MAX_QUEUED_EPOCHS:,} epochs is full; try again")
    epoch_id = secrets.token_hex(6)
    new = {"id": epoch_id, "cohort": cohort.name, "number": number, "trigger": trigger}
    insert(connection, epochs, **new, state="queued", queued_at=now(connection))
    cohorts.record(connection, cohort.name, Entry(actor, "queue", epoch_id, trigger))
    return epoch_id


def queue_if_due(connection: sa.Connection, cohort: CohortRecord) -> str:
    """Start an epoch on the cadence or on drift. After a failure, wait for new sales."""
    last = next(iter(latest(connection, cohort.name)), None)
    if not last or not last.finished_at or last.sales_version == cohort.sales_version:
        return ""
    since = get(connection, cohort.latest_epoch).as_of if cohort.latest_epoch else str(date.min)
    calendar = cohort.calendar
    periods = calendar.column_of(date.fromisoformat(since), date.fromisoformat(cohort.today))
    every = calendar.cadence(cohort.settings.every)
    due = {"cadence": 0 < every <= periods, "drift": 0 < cohort.settings.drift <= cohort.drift}
    trigger = next((name for name, is_due in due.items() if is_due), "")
    try:
        return trigger and queue(connection, cohort, trigger, SCHEDULER)
    except BusyError:
        return ""  # still due when the next sales arrive


def claim(
    connection: sa.Connection, epoch_id: str, attempt: int, owner: str, workflow: str
) -> bool:
    """The first claim fixes the sales and settings, so that every attempt gives the same result."""
    cohort, epoch = _locked(connection, epoch_id)
    if epoch.attempt != attempt or epoch.state != "queued" or cohort.paused:
        return (epoch.attempt, epoch.state, epoch.owner) == (attempt, "running", owner)
    if not epoch.sales_version:
        inputs = {"sales_version": cohort.sales_version, "settings": cohort.settings.dump()}
        inputs["sales_digest"] = cohort.sales_digest
        _update(connection, epoch_id, **inputs, as_of=cohort.today, started_at=now(connection))
    _update(connection, epoch_id, state="running", owner=owner, workflow=workflow)
    cohorts.record(connection, cohort.name, Entry(SCHEDULER, "start", epoch_id, f"on {owner}"))
    return True


def report(connection: sa.Connection, epoch_id: str, attempt: int, progress: str) -> bool:
    """False if the attempt has been taken away."""
    ours = (epochs.c.id == epoch_id) & (epochs.c.attempt == attempt) & (epochs.c.state == "running")
    change = sa.update(epochs).where(ours).values(progress=progress).returning(epochs.c.id)
    return connection.execute(change).first() is not None


def keep_result(
    connection: sa.Connection,
    epoch_id: str,
    attempt: int,
    result: EpochResult,
    packed: bytes,
    summary: dict[str, Any],
) -> None:
    _, epoch = _locked(connection, epoch_id)
    if (epoch.attempt, epoch.state) == (attempt, "running") and not epoch.summary:
        documents.put_result(connection, epoch, result, packed)
        _update(connection, epoch_id, summary=json.dumps(summary))


def succeed(connection: sa.Connection, epoch_id: str, attempt: int) -> Row | None:
    """Finish the epoch and deploy it, or leave it for an operator. None if it is not ours."""
    cohort, epoch = _locked(connection, epoch_id)
    if (epoch.attempt, epoch.state) != (attempt, "running") or not epoch.summary:
        return None
    epoch = _finish(connection, epoch_id, "succeeded", error="")
    cohorts.supersede(connection, cohort.name)
    cohort = replace(cohort, latest_epoch=epoch_id, drift=0, stamp=cohorts.new_stamp())
    cohort = transitions.offered(cohort, finished(epoch), *_dropped_skus(connection, cohort, epoch))
    queue_if_due(connection, cohorts.save(connection, cohort))
    return epoch


def retry(
    connection: sa.Connection, epoch_id: str, attempt: int, error: str, max_attempts: int
) -> Row | None:
    """Count a failed attempt, and queue another unless that was the last. None if it is over."""
    cohort, epoch = _locked(connection, epoch_id)
    if (epoch.attempt, epoch.state) != (attempt, "running"):
        return None
    failed = {"failures": epoch.failures + 1, "error": storable(error)}
    last = epoch.failures + 1 >= max_attempts
    cohorts.record(
        connection, cohort.name, Entry(SCHEDULER, "fail" if last else "retry", epoch_id, error)
    )
    if not last:
        return _requeue(connection, epoch, **failed)
    epoch = _finish(connection, epoch_id, "failed", **failed)
    queue_if_due(connection, cohort)
    return epoch


def hand_over(connection: sa.Connection, epoch_id: str, attempt: int, state: str) -> None:
    """Queue it afresh, through no fault of its own, if it is still in `state`."""
    cohort, epoch = _locked(connection, epoch_id)
    if (epoch.attempt, epoch.state) == (attempt, state):
        _requeue(connection, epoch)
        if state == "running":
            cohorts.record(
                connection, cohort.name, Entry(SCHEDULER, "hand_over", epoch_id, epoch.owner)
            )


def withdraw(connection: sa.Connection, epoch: Row, actor: str, why: str) -> None:
    """It can never be deployed. If it has not ended, it fails here, and its worker is shut out."""
    if not epoch.finished_at:
        _finish(connection, epoch.id, "failed", error=why, attempt=epoch.attempt + 1)
    cohorts.record(connection, epoch.cohort, Entry(actor, WITHDRAWN, epoch.id, why, settles=True))


def withdraw_unfinished(connection: sa.Connection, name: str, actor: str, why: str) -> None:
    for epoch in unfinished(connection):
        if epoch.cohort == name:
            withdraw(connection, epoch, actor, why)


def finished(epoch: Row) -> transitions.Finished:
    switches = bool(json.loads(epoch.summary)["switched_skus"])
    return transitions.Finished(epoch.id, epoch.sales_version, switches, epoch.outcome)


def usable(connection: sa.Connection, name: str) -> set[str]:
    """Those that could be live: their policies are kept, and nobody has turned them down."""
    query = sa.select(epochs.c.id).join(results, results.c.epoch == epochs.c.id)
    standing = epochs.c.outcome.not_in((WITHDRAWN, "rejected"))
    return set(connection.scalars(query.where(epochs.c.cohort == name, standing)))


def _dropped_skus(connection: sa.Connection, cohort: CohortRecord, epoch: Row) -> tuple[int, int]:
    """How many SKUs have a policy now, those retired aside, and how many of them would lose it."""

    def with_policy(epoch_id: str) -> set[str]:
        decided = (decisions.c.cohort == cohort.name) & (decisions.c.epoch == epoch_id)
        query = sa.select(decisions.c.sku).where(decided, decisions.c.status != "skipped")
        return set(connection.scalars(query))

    retired = (overrides.c.cohort == cohort.name) & (overrides.c.kind == "retired")
    had = with_policy(cohort.live_epoch)
    had -= set(connection.scalars(sa.select(overrides.c.sku).where(retired)))
    return len(had), len(had - with_policy(epoch.id))


def _requeue(connection: sa.Connection, epoch: Row, **values: Any) -> Row:
    reset = {"state": "queued", "attempt": epoch.attempt + 1, "owner": "", "progress": ""}
    return _update(connection, epoch.id, **reset, **values)


def _finish(connection: sa.Connection, epoch_id: str, state: str, **values: Any) -> Row:
    connection.execute(sa.delete(proposals).where(proposals.c.epoch == epoch_id))
    ended = {"state": state, "progress": "", "finished_at": now(connection)}
    return _update(connection, epoch_id, **ended, **values)


def _locked(connection: sa.Connection, epoch_id: str) -> tuple[CohortRecord, Row]:
    cohort = cohorts.get(connection, get(connection, epoch_id).cohort, lock=True)
    return cohort, get(connection, epoch_id)


def _update(connection: sa.Connection, epoch_id: str, **values: Any) -> Row:
    change = sa.update(epochs).where(epochs.c.id == epoch_id).values(values)
    return connection.execute(change.returning(epochs)).one()
