"""What an operator can do to a cohort, and to its SKUs."""

from dataclasses import replace
from typing import Any, get_args

import sqlalchemy as sa

from invevolve.options import MAX_QUANTITY
from invevolve.orders.overrides import Kind, Override
from invevolve.wording import listed
from invevolve_services.cohorts import transitions
from invevolve_services.cohorts.record import AWAITING, HELD, WITHDRAWN, CohortRecord, Rollback
from invevolve_services.errors import NotFoundError, RefusedError
from invevolve_services.limits import MAX_ORDER_LINES
from invevolve_services.rpc.callers import Caller
from invevolve_services.scheduler.views import cohort_state
from invevolve_services.store import cohorts, documents, epochs, overrides
from invevolve_services.store.database import Row, storable
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import date_in, require

_SWITCHES: dict[pb.Verb.ValueType, tuple[str, dict[str, Any]]] = {
    pb.VERB_PAUSE: ("pause", {"paused": True}),
    pb.VERB_RESUME: ("resume", {"paused": False}),
    pb.VERB_PIN: ("pin", {"pinned": True}),
    pb.VERB_UNPIN: ("unpin", {"pinned": False}),
    pb.VERB_ARCHIVE: ("archive", {"archived": True}),
    pb.VERB_UNARCHIVE: ("unarchive", {"archived": False}),
    pb.VERB_DISMISS: ("dismiss", {"feed_refused": ""}),
}
_DECISIONS = (pb.VERB_APPROVE, pb.VERB_REJECT)
_VERBS = (*_SWITCHES, *_DECISIONS, pb.VERB_ROLLBACK, pb.VERB_WIDEN)


def check(request: pb.OperateRequest, caller: Caller) -> None:
    verb = request.verb
    require(verb in _VERBS, "verb", "is missing or unknown")
    if verb in _SWITCHES and verb != pb.VERB_DISMISS:
        caller.require("administer", _SWITCHES[verb][0])
    takes_epoch = verb in (pb.VERB_PIN, *_DECISIONS)
    require(takes_epoch or not request.epoch_id, "epoch_id", "goes with pin, approve or reject")
    require(verb == pb.VERB_WIDEN or not request.share, "share", "goes with widen")
    require(0 <= request.share <= 1, "share", "must be from 0 to 100%")


def operate(
    connection: sa.Connection, cohort: CohortRecord, request: pb.OperateRequest, caller: Caller
) -> pb.OperateResponse:
    verb, name, actor, reason = request.verb, cohort.name, caller.name, request.reason
    if request.seen and request.seen != cohorts.described(connection, name)[0].state_id:
        raise RefusedError(f"seen: {name!r} has changed since it was shown, so nothing was done")
    if verb not in (pb.VERB_ARCHIVE, pb.VERB_UNARCHIVE):
        cohort.require_active()
    if verb in _DECISIONS:
        cohort = _decided(connection, cohort, request, actor)
    elif request.epoch_id:
        epoch = epochs.finished(finished_epoch(connection, name, request.epoch_id))
        if not (cohort.ordering and cohort.live_epoch == epoch.id):
            cohort = transitions.deployed(cohort, epoch, actor, reason, at_once=True)
    elif verb in (pb.VERB_PIN, pb.VERB_ROLLBACK, pb.VERB_WIDEN) and not cohort.live:
        raise RefusedError(f"cohort: {name!r} has no live epoch yet")
    elif verb == pb.VERB_WIDEN:
        cohort = _widened(cohort, request, actor)
    elif verb in (pb.VERB_ROLLBACK, pb.VERB_PIN) and cohort.rollback:
        # It is now the operator's rollback too, which no retraction lifts.
        cohort = cohort.with_live(rollback=Rollback(cohort.rollback.reason))
    elif verb == pb.VERB_ROLLBACK:
        cohort = transitions.rolled_back(cohort, actor, Rollback(reason or "an operator asked"))
    elif verb == pb.VERB_ARCHIVE:
        epochs.withdraw_unfinished(connection, name, actor, "the cohort was archived")
    if verb in _SWITCHES:
        action, switch = _SWITCHES[verb]
        if (switched := replace(cohort, **switch)) != cohort:
            cohort = switched.noting(actor, action, cohort.live_epoch, reason)
    cohorts.save(connection, cohort)
    return pb.OperateResponse(cohort=cohort_state(*cohorts.described(connection, name)))


def override_skus(
    connection: sa.Connection, cohort: CohortRecord, request: pb.OverrideSkusRequest, caller: Caller
) -> pb.OverrideSkusResponse:
    cohort.require_active()
    name, skus = cohort.name, list(dict.fromkeys(request.skus))
    require(0 < len(skus) <= MAX_ORDER_LINES, "skus", f"must name 1 to {MAX_ORDER_LINES:,}")
    wanted = _checked(request, cohort) if request.HasField("override") else None
    current = overrides.in_force(connection, name, cohort.today)
    known = {*documents.get_sales(connection, name, cohort.sales_version).known_skus, *current}
    if unknown := [sku for sku in skus if sku not in known]:
        raise NotFoundError(f"skus: cohort {name!r} has none named {listed(unknown, 5)}")

    def terms(override: Override | None) -> dict[str, object]:
        return {key: getattr(override, key) for key in ("kind", "quantity", "until") if override}

    if changed := [sku for sku in skus if terms(current.get(sku)) != terms(wanted)]:
        overrides.put(connection, name, changed, wanted)
        what = ", ".join(f"{key}={value}" for key, value in terms(wanted).items() if value)
        detail = f"{what or 'cleared'}: {', '.join(changed)}" + (
            request.reason and f"; {request.reason}"
        )
        cohort = replace(cohort, stamp=cohorts.new_stamp())
        cohorts.save(connection, cohort.noting(caller.name, "override", detail=detail))
    return pb.OverrideSkusResponse(changed=len(changed))


def finished_epoch(connection: sa.Connection, name: str, epoch_id: str) -> Row:
    """One of this cohort's, whose policies can be used."""
    try:
        epoch = epochs.get(connection, epoch_id)
    except NotFoundError:
        epoch = None
    if epoch is None or epoch.cohort != name:
        raise NotFoundError(f"epoch_id: {epoch_id} is not an epoch of {name!r}")
    if epoch.state != "succeeded":
        raise RefusedError(f"epoch_id: {epoch.id} has not succeeded; it is {epoch.state}")
    if epoch.outcome == WITHDRAWN:
        raise RefusedError(f"epoch_id: {epoch.id} is withdrawn, as {epoch.outcome_reason}")
    if not documents.has_result(connection, epoch.id):
        raise RefusedError(f"epoch_id: the policies of {epoch.id} are no longer kept")
    return epoch


def _decided(
    connection: sa.Connection, cohort: CohortRecord, request: pb.OperateRequest, actor: str
) -> CohortRecord:
    (described,) = cohorts.described(connection, cohort.name)
    if not (epoch_id := request.epoch_id or described.waiting_epoch or cohort.latest_epoch):
        raise RefusedError(f"cohort: no epoch of {cohort.name!r} awaits approval")
    epoch = finished_epoch(connection, cohort.name, epoch_id)
    if epoch.outcome != AWAITING and (epoch.outcome, epoch.id) != (HELD, cohort.latest_epoch):
        raise RefusedError(f"epoch_id: {epoch.id} does not await approval; it is {epoch.outcome}")
    if request.verb == pb.VERB_REJECT:
        return cohort.settling(epoch.id, "rejected", actor, request.reason)
    if cohort.pinned:
        raise RefusedError(f"cohort: {cohort.name!r} is pinned; unpin it, or pin this epoch")
    return transitions.deployed(cohort, epochs.finished(epoch), actor, request.reason or "approved")


def _widened(cohort: CohortRecord, request: pb.OperateRequest, actor: str) -> CohortRecord:
    if not ((rollout := cohort.ordering) and rollout.is_staged):
        raise RefusedError(f"cohort: {cohort.name!r} has no staged rollout under way")
    if 0 < request.share <= rollout.share:
        raise RefusedError(f"share: the rollout has already reached {100 * rollout.share:g}%")
    return transitions.widened(cohort, actor, request.share, request.reason)


def _checked(request: pb.OverrideSkusRequest, cohort: CohortRecord) -> Override:
    kind: Any = request.override.kind
    quantity, today = request.override.quantity, cohort.today
    require(kind in get_args(Kind), "override.kind", f"must be {', '.join(get_args(Kind))}")
    require(kind == "quantity" or not quantity, "override.quantity", "goes with kind quantity")
    whole = 0 <= quantity <= MAX_QUANTITY and quantity.is_integer()
    require(whole, "override.quantity", f"must be a whole number from 0 to {MAX_QUANTITY:g}")
    # Forgotten, a fixed quantity would be bought every day.
    until = str(date_in(request.override.until, "override.until") or today * (kind == "quantity"))
    require(not until or until >= today, "override.until", f"is before {today}")
    return Override(kind, quantity, today, until, storable(request.reason))
