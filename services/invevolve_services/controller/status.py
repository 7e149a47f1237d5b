"""What a resource's status says of its cohort.

`Reconciling` and `Stalled` follow kstatus, by which Helm and Flux judge any resource.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from invevolve_services.controller import feed
from invevolve_services.controller.resource import Resource
from invevolve_services.v1 import scheduler_pb2 as pb

_LONGEST_MESSAGE = 2000


class Finding(NamedTuple):
    """A condition. `holds` is None while that is not known."""

    is_true: bool | None
    reason: str
    message: str


@dataclass
class Outcome:
    """Of one pass. `state` is None if the scheduler has no such cohort, or did not answer."""

    applied: dict[str, Any]
    pull: feed.Record
    state: pb.GetStatusResponse | None = None
    answered: bool = True
    faults: list[Finding] = field(default_factory=list)


def status_of(resource: Resource, outcome: Outcome, now: str) -> dict[str, Any]:
    synced = next(iter(outcome.faults), Finding(True, "Applied", "The spec is in force."))
    pulled = _pulled(outcome.pull) if "source" in resource.spec else None
    phase, ready = _phase(resource, outcome.state)
    waiting = outcome.state.cohort.waiting_epoch if outcome.state else ""
    if not outcome.state and synced.is_true:
        synced = Finding(None, *ready[1:])
    if fault := next((f for f in (synced, pulled) if f and f.is_true is False), None):
        phase, ready = "Degraded", fault
    elif ready.is_true and pulled and pulled.is_true is None:
        ready = pulled
    findings = {
        "Ready": ready._replace(is_true=bool(ready.is_true)),
        "Synced": synced,
        "SalesPulled": pulled,
        "AwaitingApproval": _awaiting(outcome.state) if waiting else None,
        "Reconciling": ready._replace(is_true=True) if ready.is_true is None else None,
        "Stalled": ready._replace(is_true=True) if ready.is_true is False else None,
    }
    before = {each["type"]: each for each in resource.status.get("conditions", ())}
    figures = _figures(outcome.state.cohort) if outcome.state else {}
    return (figures if outcome.answered else resource.status) | {
        "observedGeneration": resource.generation,
        "phase": phase,
        "cohort": resource.cohort,
        "applied": dict(outcome.applied),
        "pull": {key: _cut(value) for key, value in outcome.pull.items() if key != "pending"},
        "conditions": [
            _condition(kind, finding, before.get(kind, {}), resource.generation, now)
            for kind, finding in findings.items()
            if finding
        ],
    }


def _phase(resource: Resource, state: pb.GetStatusResponse | None) -> tuple[str, Finding]:
    """With the Ready condition: None while it is on its way, False if it needs someone's help."""
    if state is None:
        how = f" Send the first, with costs, by `invevolve submit --cohort {resource.cohort}`."
        message = "It has no sales yet." + how * ("source" not in resource.spec)
        return "Pending", Finding(None, "WaitingForSales", message)
    cohort, latest = state.cohort, state.epochs[-1] if state.epochs else pb.Epoch()
    live = cohort.live_epoch
    # An epoch on the cadence leaves the cohort ready; the first, or one for a new spec, does not.
    is_awaited = not live or latest.trigger == "submit"
    if cohort.archived:
        return "Archived", Finding(False, "Archived", "It was archived, and serves no orders.")
    if latest.state == "failed":
        return "Degraded", Finding(False, "EpochFailed", f"Epoch {latest.id}: {latest.error}")
    if cohort.rolled_back and resource.spec.get("rollBack") != live:
        message = f"Epoch {live} was rolled back, and the reference orders: {cohort.rolled_back}"
        serving = "RolledBack", Finding(False, "RolledBack", message)
    elif cohort.rolled_back:
        serving = "RolledBack", Finding(True, "RolledBack", "The reference orders, as asked.")
    elif not live:
        serving = "Pending", Finding(None, "NotDeployed", "No epoch has been deployed.")
    elif cohort.mode == "shadow":
        serving = "Shadow", Finding(True, "Shadow", f"Epoch {live} runs in shadow.")
    elif cohort.rollout_share < 1:
        message = f"Epoch {live} orders for {cohort.rollout_share:.0%} of the SKUs."
        serving = "RollingOut", Finding(True, "RollingOut", message)
    else:
        serving = "Live", Finding(True, "Live", f"Epoch {live} is live.")
    if cohort.waiting_epoch:
        awaiting = _awaiting(state)
        return awaiting.reason, awaiting._replace(is_true=None) if is_awaited else serving[1]
    if cohort.paused:
        return "Paused", serving[1]
    if latest.state in ("queued", "running"):
        evolving = Finding(None, "Evolving", f"Epoch {latest.id} is {latest.state}.")
        return "Evolving", evolving if is_awaited else serving[1]
    return serving


def _awaiting(state: pb.GetStatusResponse | None) -> Finding:
    assert state is not None
    name = state.cohort.waiting_epoch
    epoch = next((each for each in state.epochs if each.id == name), pb.Epoch())
    if epoch.outcome == "held":
        return Finding(True, "Held", f"Epoch {name} is held: {epoch.outcome_reason}")
    share = epoch.summary.certified_saving
    saving = f"It certifies a saving of {share:.1%}." if share else "It certifies no saving."
    advice = f"Set spec.approve or spec.reject to {name}."
    return Finding(True, "AwaitingApproval", f"Epoch {name} awaits approval. {saving} {advice}")


def _pulled(record: feed.Record) -> Finding:
    if record.get("pending") or "reason" not in record:
        return Finding(None, feed.PULLING, "The source has yet to be read.")
    return Finding(record["reason"] == feed.PULLED, record["reason"], record["message"])


def _figures(cohort: pb.CohortState) -> dict[str, Any]:
    figures = {
        "skus": cohort.skus,
        "today": cohort.today,
        "liveEpoch": cohort.live_epoch,
        "awaitingEpoch": cohort.waiting_epoch,
        "certifiedSaving": cohort.certified_saving and f"{cohort.certified_saving:.1%}",
        "realisedSaving": cohort.HasField("recent_saving") and f"{cohort.recent_saving:.1%}",
    }
    return {key: value for key, value in figures.items() if value}


def _condition(
    kind: str, finding: Finding, before: dict[str, Any], generation: int, now: str
) -> dict[str, Any]:
    status = "Unknown" if finding.is_true is None else str(finding.is_true)
    return {
        "type": kind,
        "status": status,
        "reason": finding.reason,
        "message": _cut(finding.message),
        "observedGeneration": generation,
        "lastTransitionTime": before["lastTransitionTime"]
        if before.get("status") == status
        else now,
    }


def _cut(value: Any) -> Any:
    return value[:_LONGEST_MESSAGE] if isinstance(value, str) else value
