"""What an operator can do to a cohort."""

import sqlalchemy as sa

from invevolve_services.errors import NotFoundError, RefusedError
from invevolve_services.rpc.callers import Caller
from invevolve_services.scheduler.views import cohort_state
from invevolve_services.store import cohorts, deployments, epochs
from invevolve_services.store.cohorts import Row
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import require

_SWITCHES = {
    pb.VERB_PAUSE: ("pause", "paused", True),
    pb.VERB_RESUME: ("resume", "paused", False),
    pb.VERB_PIN: ("pin", "pinned", True),
    pb.VERB_UNPIN: ("unpin", "pinned", False),
}
_DECISIONS = (pb.VERB_APPROVE, pb.VERB_REJECT)


def operate(
    connection: sa.Connection, request: pb.OperateRequest, caller: Caller
) -> tuple[pb.OperateResponse, bool]:
    """The answer, and whether this very call rolled the cohort back."""
    verb, name = request.verb, request.cohort
    require(verb in (*_SWITCHES, *_DECISIONS, pb.VERB_ROLLBACK), "verb", "is missing or unknown")
    if verb not in (*_DECISIONS, pb.VERB_ROLLBACK):
        caller.require("administer", _SWITCHES[verb][0])
    actor = caller.name
    takes_epoch = verb in (pb.VERB_PIN, *_DECISIONS)
    require(takes_epoch or not request.epoch_id, "epoch_id", "goes with pin, approve or reject")
    cohort = cohorts.get(connection, name, lock=True)
    request_id = request.request_id and f"operate {request.request_id}"
    if (answer := cohorts.earlier_answer(connection, name, request_id)) is not None:
        return pb.OperateResponse.FromString(answer), False

    if verb in _DECISIONS:
        _decide(connection, cohort, request, actor)
    elif request.epoch_id:
        epoch = _named_epoch(connection, request)
        if epoch.id != cohort.live_epoch or cohort.rolled_back:
            deployments.deploy(connection, cohort, epoch, actor, request.reason)
    elif verb in (pb.VERB_PIN, pb.VERB_ROLLBACK) and not cohort.live_epoch:
        raise RefusedError(f"cohort: {name!r} has no live epoch yet")
    if rolls_back := verb == pb.VERB_ROLLBACK and not cohort.rolled_back:
        deployments.roll_back(connection, cohort, actor, request.reason or "an operator asked")
    if verb in _SWITCHES:
        action, column, value = _SWITCHES[verb]
        if getattr(cohort, column) != value:
            live = cohorts.update(connection, name, **{column: value}).live_epoch
            cohorts.record(connection, name, actor, action, live, request.reason)

    response = pb.OperateResponse(cohort=cohort_state(cohorts.get(connection, name)))
    if request_id:
        cohorts.keep_answer(connection, name, request_id, response.SerializeToString())
    return response, rolls_back


def _decide(connection: sa.Connection, cohort: Row, request: pb.OperateRequest, actor: str) -> None:
    if not (request.epoch_id or cohort.latest_epoch):
        raise RefusedError(f"cohort: no epoch of {cohort.name!r} awaits approval")
    epoch = _named_epoch(connection, request, cohort.latest_epoch)
    if epoch.outcome != deployments.AWAITING:
        raise RefusedError(f"epoch_id: {epoch.id} does not await approval; it is {epoch.outcome}")
    if request.verb == pb.VERB_REJECT:
        deployments.settle(connection, epoch, "rejected", actor, request.reason)
    elif cohort.pinned:
        raise RefusedError(f"cohort: {cohort.name!r} is pinned; unpin it, or pin this epoch")
    else:
        deployments.deploy(connection, cohort, epoch, actor, request.reason or "approved")


def _named_epoch(connection: sa.Connection, request: pb.OperateRequest, default: str = "") -> Row:
    epoch = epochs.get(connection, request.epoch_id or default)
    if epoch.cohort != request.cohort:
        raise NotFoundError(f"epoch_id: {epoch.id} is not an epoch of {request.cohort!r}")
    if epoch.state != "succeeded":
        raise RefusedError(f"epoch_id: {epoch.id} has not succeeded; it is {epoch.state}")
    return epoch
