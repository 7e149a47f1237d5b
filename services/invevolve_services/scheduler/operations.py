"""What an operator can do to a cohort, and to its SKUs."""

from datetime import date

import sqlalchemy as sa

from invevolve.cohort.terms import MAX_QUANTITY
from invevolve.errors import InputError
from invevolve.orders.purchase_list import known_skus
from invevolve.tables.column import listed
from invevolve_services.errors import NotFoundError, RefusedError
from invevolve_services.limits import MAX_ORDER_LINES
from invevolve_services.rpc.callers import Caller
from invevolve_services.scheduler.views import cohort_state
from invevolve_services.store import cohorts, deployments, documents, epochs, overrides
from invevolve_services.store.cohorts import Row
from invevolve_services.store.deployments import AWAITING, HELD, WITHDRAWN
from invevolve_services.store.rollouts import Rollout
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import require

_SWITCHES = {
    pb.VERB_PAUSE: ("pause", "paused", True),
    pb.VERB_RESUME: ("resume", "paused", False),
    pb.VERB_PIN: ("pin", "pinned", True),
    pb.VERB_UNPIN: ("unpin", "pinned", False),
    pb.VERB_ARCHIVE: ("archive", "archived", True),
    pb.VERB_UNARCHIVE: ("unarchive", "archived", False),
}
_DECISIONS = (pb.VERB_APPROVE, pb.VERB_REJECT)
_VERBS = (*_SWITCHES, *_DECISIONS, pb.VERB_ROLLBACK, pb.VERB_WIDEN)


def check(request: pb.OperateRequest, caller: Caller) -> None:
    verb = request.verb
    require(verb in _VERBS, "verb", "is missing or unknown")
    if verb in _SWITCHES:
        caller.require("administer", _SWITCHES[verb][0])
    takes_epoch = verb in (pb.VERB_PIN, *_DECISIONS)
    require(takes_epoch or not request.epoch_id, "epoch_id", "goes with pin, approve or reject")
    require(verb == pb.VERB_WIDEN or not request.share, "share", "goes with widen")
    require(0 <= request.share <= 1, "share", "must be from 0 to 100%")


def operate(
    connection: sa.Connection, cohort: Row, request: pb.OperateRequest, caller: Caller
) -> pb.OperateResponse:
    verb, name, actor, reason = request.verb, cohort.name, caller.name, request.reason
    if verb not in (pb.VERB_ARCHIVE, pb.VERB_UNARCHIVE):
        cohorts.require_active(cohort)
    if verb in _DECISIONS:
        _decide(connection, cohort, request, actor)
    elif request.epoch_id:
        epoch = finished_epoch(connection, name, request.epoch_id)
        if epoch.id != cohort.live_epoch or cohort.rolled_back:
            deployments.deploy(connection, cohort, epoch, actor, reason, at_once=True)
    elif verb in (pb.VERB_PIN, pb.VERB_ROLLBACK, pb.VERB_WIDEN) and not cohort.live_epoch:
        raise RefusedError(f"cohort: {name!r} has no live epoch yet")
    elif verb == pb.VERB_WIDEN:
        _widen(connection, cohort, request, actor)
    elif verb in (pb.VERB_ROLLBACK, pb.VERB_PIN) and cohort.rolled_back:
        # It is now the operator's rollback too, which no retraction lifts.
        cohorts.update(connection, name, rollback_version=0, rollback_in_doubt=False)
    elif verb == pb.VERB_ROLLBACK:
        deployments.roll_back(connection, cohort, actor, reason or "an operator asked")
    elif verb == pb.VERB_ARCHIVE:
        epochs.withdraw_unfinished(connection, name, actor, "the cohort was archived")
    if verb in _SWITCHES:
        action, column, value = _SWITCHES[verb]
        if getattr(cohort, column) != value:
            live = cohorts.update(connection, name, **{column: value}).live_epoch
            cohorts.record(connection, name, actor, action, live, reason)
    return pb.OperateResponse(cohort=cohort_state(*cohorts.described(connection, name)))


def override_skus(
    connection: sa.Connection, cohort: Row, request: pb.OverrideSkusRequest, caller: Caller
) -> pb.OverrideSkusResponse:
    cohorts.require_active(cohort)
    name, skus = cohort.name, list(dict.fromkeys(request.skus))
    require(0 < len(skus) <= MAX_ORDER_LINES, "skus", f"must name 1 to {MAX_ORDER_LINES:,}")
    wanted = _checked(request.override, cohort) if request.HasField("override") else {}
    current = overrides.in_force(connection, name, cohort.today)
    known = {*known_skus(documents.get_sales(connection, name, cohort.sales_version)), *current}
    if unknown := [sku for sku in skus if sku not in known]:
        raise NotFoundError(f"skus: cohort {name!r} has none named {listed(unknown, 5)}")

    def holds(sku: str) -> dict[str, object]:
        row = current.get(sku)
        return {"kind": row.kind, "quantity": row.quantity, "until": row.until} if row else {}

    if changed := [sku for sku in skus if holds(sku) != wanted]:
        why = {"since": cohort.today, "reason": cohorts.storable(request.reason)} if wanted else {}
        overrides.put(connection, name, changed, **wanted, **why)
        what = ", ".join(f"{key}={value}" for key, value in wanted.items() if value) or "cleared"
        detail = f"{what}: {', '.join(changed)}" + (request.reason and f"; {request.reason}")
        cohorts.record(connection, name, caller.name, "override", detail=detail)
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


def _decide(connection: sa.Connection, cohort: Row, request: pb.OperateRequest, actor: str) -> None:
    (described,) = cohorts.described(connection, cohort.name)
    if not (epoch_id := request.epoch_id or described.waiting_epoch or cohort.latest_epoch):
        raise RefusedError(f"cohort: no epoch of {cohort.name!r} awaits approval")
    epoch = finished_epoch(connection, cohort.name, epoch_id)
    if epoch.outcome != AWAITING and (epoch.outcome, epoch.id) != (HELD, cohort.latest_epoch):
        raise RefusedError(f"epoch_id: {epoch.id} does not await approval; it is {epoch.outcome}")
    if request.verb == pb.VERB_REJECT:
        deployments.settle(connection, epoch.id, "rejected", actor, request.reason)
    elif cohort.pinned:
        raise RefusedError(f"cohort: {cohort.name!r} is pinned; unpin it, or pin this epoch")
    else:
        deployments.deploy(connection, cohort, epoch, actor, request.reason or "approved")


def _widen(connection: sa.Connection, cohort: Row, request: pb.OperateRequest, actor: str) -> None:
    rollout = Rollout.of(cohort)
    if cohort.rolled_back or not rollout.is_staged:
        raise RefusedError(f"cohort: {cohort.name!r} has no staged rollout under way")
    if 0 < request.share <= rollout.share:
        raise RefusedError(f"share: the rollout has already reached {100 * rollout.share:g}%")
    deployments.widen(connection, cohort, actor, request.share, request.reason)


def _checked(override: pb.Override, cohort: Row) -> dict[str, object]:
    kind, quantity, until = override.kind, override.quantity, override.until
    require(kind in overrides.KINDS, "override.kind", f"must be {', '.join(overrides.KINDS)}")
    require(kind == "quantity" or not quantity, "override.quantity", "goes with kind quantity")
    whole = 0 <= quantity <= MAX_QUANTITY and quantity.is_integer()
    require(whole, "override.quantity", f"must be a whole number from 0 to {MAX_QUANTITY:g}")
    try:
        until = until and str(date.fromisoformat(until))
    except ValueError:
        raise InputError("override.until: must be a date, written YYYY-MM-DD") from None
    require(not until or until >= cohort.today, "override.until", f"is before {cohort.today}")
    # Forgotten, a fixed quantity would be bought every day.
    return {
        "kind": kind,
        "quantity": quantity,
        "until": until or cohort.today * (kind == "quantity"),
    }
