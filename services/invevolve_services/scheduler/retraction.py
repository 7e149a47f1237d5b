"""Takes a submission back: the sales are merged again without it, and what used it is undone."""

import hashlib
import json
import zlib
from dataclasses import replace
from datetime import date

import sqlalchemy as sa

from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve_services.cohorts import transitions
from invevolve_services.cohorts.record import WITHDRAWN, CohortRecord, Entry
from invevolve_services.cohorts.settings import load_settings
from invevolve_services.errors import NotFoundError, RefusedError
from invevolve_services.rpc.callers import Caller
from invevolve_services.scheduler import intake
from invevolve_services.scheduler.merging import merge
from invevolve_services.scheduler.views import cohort_state
from invevolve_services.store import cohorts, costs, documents, epochs, schema, submissions
from invevolve_services.store.database import Row
from invevolve_services.store.submissions import RETRACTED, STANDING
from invevolve_services.v1 import scheduler_pb2 as pb


def retract(
    connection: sa.Connection, cohort: CohortRecord, request: pb.RetractRequest, caller: Caller
) -> pb.RetractResponse:
    cohort.require_active()
    name, target = cohort.name, _target(connection, cohort, request.submission)
    later = [s for s in submissions.after(connection, name, target.number) if s.state == STANDING]
    # The same table sent again, to no effect, would otherwise bring it all back.
    copies = [s for s in later if s.digest == target.digest and not s.changed]
    for submission in (target, *copies):
        submissions.update(connection, submission, state=RETRACTED)
    history, digests = _merge_again(connection, target)
    settings, packed = cohort.settings, documents.pack_sales(history)
    try:
        intake.usable_with(history, settings)
    except InputError as error:
        raise RefusedError(f"submission: without {target.number}, {error}") from None

    what = f"submission {target.number}, of {target.first_date} to {target.last_date}"
    detail = what + (request.reason and f": {request.reason}")
    cohorts.record(connection, name, Entry(caller.name, "retract", detail=detail))

    every = epochs.latest(connection, name, None)
    tainted = {e.id: e for e in every if _is_tainted(e, target, digests)}
    for epoch in tainted.values():
        epochs.withdraw(connection, epoch, caller.name, f"submission {target.number} was retracted")
    clean = [
        epoch
        for epoch in every
        if epoch.state == "succeeded" and epoch.outcome != WITHDRAWN and epoch.id not in tainted
    ]
    latest = clean[-1] if clean and documents.has_result(connection, clean[-1].id) else None
    was, cohort = cohort, replace(cohort, latest_epoch=latest.id if latest else "", feed_warnings=0)
    cohort = intake.with_sales(connection, cohort, history, packed)
    replaced = {epoch.id: cohorts.live_of(json.loads(epoch.replaced or "{}")) for epoch in every}
    usable = epochs.usable(connection, name)
    cohort = transitions.undone(cohort, _first_version(target), usable, replaced)
    _forget_costs(connection, cohort, target)
    cohort = cohorts.save(connection, replace(cohort, recent=costs.recent(connection, cohort)))

    # An epoch that only this submission called for is not run again.
    wanted = len(later) > len(copies) or any(e.queued_at < target.at for e in tainted.values())
    outdated = not (latest and load_settings(latest.settings).decides_like(settings))
    if tainted and (wanted or outdated):
        epoch_id = epochs.queue(connection, cohort, "retract", caller.name)
    else:
        epoch_id = epochs.queue_if_due(connection, cohort)
    state = cohort_state(*cohorts.described(connection, name))
    if cohort.sales_digest != was.sales_digest:  # until the watch has costed what is left
        state.ClearField("realised_saving")
        state.watched_days = 0
    return pb.RetractResponse(
        submission=target.number,
        cohort=state,
        withdrawn_epochs=list(tainted),
        epoch_id=epoch_id,
        warnings=_warnings(was, cohort, history, target),
    )


def _target(connection: sa.Connection, cohort: CohortRecord, number: int) -> Row:
    name, number = cohort.name, min(number, 2**31 - 1)
    matching = {"number": number} if number else {"state": STANDING}
    found = submissions.latest(connection, name, **matching)
    if number and found is None:
        raise NotFoundError(f"submission: {name!r} has no number {number}")
    if found is None:
        raise RefusedError(
            f"submission: {name!r} has none that can be retracted; send the right rows instead"
        )
    if found.state != STANDING:
        why = "already retracted" if found.state == RETRACTED else "too old to retract"
        raise RefusedError(f"submission: {found.number} is {why}")
    return found


def _merge_again(connection: sa.Connection, target: Row) -> tuple[SalesHistory, set[str]]:
    """The sales without what is retracted, and the digest of every state since the target."""
    so_far = schema.submissions.c.number <= target.number
    first = submissions.last_checkpoint(connection, target.cohort, so_far)
    entries = submissions.after(connection, target.cohort, first - 1)
    history, digests = submissions.read(connection, entries[0], "sales_before"), set()
    for entry in entries:
        if entry.checkpoint and entry.number > target.number:
            stored = zlib.compress(documents.pack_sales(history), 1) if history else b""
            submissions.update(connection, entry, sales_before=stored)
        if entry.state == STANDING and (table := submissions.read(connection, entry, "body")):
            history = merge(history, table).history
        if history and entry.number >= target.number:
            digests.add(hashlib.sha256(documents.pack_sales(history)).hexdigest())
    if history is None:
        raise RefusedError(
            f"submission: {target.number} holds all of the cohort's sales; archive and delete it"
        )
    return history, digests


def _first_version(target: Row) -> int:
    """Of the sales that it may have shaped. One that changed nothing matters only later."""
    return target.sales_version + (not target.changed)


def _is_tainted(epoch: Row, target: Row, digests: set[str]) -> bool:
    """One that ran on sales which the cohort would have had anyway is not."""
    if epoch.outcome == WITHDRAWN or epoch.state == "failed":
        return False
    if not epoch.sales_version:
        return bool(epoch.queued_at >= target.at)
    return epoch.sales_version >= _first_version(target) and epoch.sales_digest not in digests


def _forget_costs(connection: sa.Connection, cohort: CohortRecord, target: Row) -> None:
    """Those that the watch can work out again, and those of periods that are now yet to come."""
    live = cohort.live
    since = max(epochs.get(connection, live.epoch).as_of, live.rollout.deployed_on) if live else ""
    costs.forget_from(connection, cohort, min(max(since, target.first_date), cohort.today))


def _warnings(
    was: CohortRecord, cohort: CohortRecord, history: SalesHistory, target: Row
) -> list[str]:
    warnings = []
    if cohort.sales_digest == was.sales_digest:
        warnings.append("the sales are as they were: other submissions gave the same cells")
    first, last = (
        history.period_of(date.fromisoformat(d)) for d in (target.first_date, target.last_date)
    )
    if empty := int((~history.recorded[:, max(first, 0) : max(last + 1, 0)].any(axis=0)).sum()):
        warnings.append(
            f"no SKU now has a row for {history.calendar.words(empty)} from {target.first_date} "
            "on, which counts as no sales until they are sent again"
        )
    if not cohort.latest_epoch and was.latest_epoch:
        warnings.append("no epoch is left, so there are no orders until the next one succeeds")
    elif cohort.live_epoch != was.live_epoch:
        now_live = f"epoch {cohort.live_epoch} is live again" if cohort.live_epoch else ""
        warnings.append(now_live or "no epoch is live, so the reference orders")
    return warnings
