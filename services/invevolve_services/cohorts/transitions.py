"""How the live epoch changes. Each function takes a record and returns the next."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from invevolve_services.cohorts.record import (
    AWAITING,
    HELD,
    SCHEDULER,
    CohortRecord,
    Live,
    Rollback,
    Watch,
)
from invevolve_services.cohorts.rollout import Rollout

# A stage may cost this much more than what it replaced and still pass: two good policies differ by
# as much from chance alone.
_TOLERANCE = 0.02
_STEP_DAYS = 14


@dataclass(frozen=True)
class Finished:
    """An epoch that has succeeded. It `switches` if it takes any SKU off the reference."""

    id: str
    sales_version: int
    switches: bool
    outcome: str = ""


@dataclass(frozen=True)
class Findings:
    """`trial` is as in `Rollout`, and `trial_losing` whether it is clearly behind the incumbent."""

    watch: Watch
    trial: dict[str, tuple[float, float]] = field(default_factory=dict)
    trial_losing: bool = False


def offered(cohort: CohortRecord, epoch: Finished, had: int, dropped: int) -> CohortRecord:
    """Deploy a new epoch, unless an operator has the last word.

    Of the SKUs that `had` a policy, it leaves `dropped` without one.
    """
    if 2 * dropped > had:
        why = f"it has no policy for {dropped:,} of the {had:,} SKUs that have one now"
        return cohort.settling(epoch.id, HELD, SCHEDULER, why)
    if cohort.pinned:
        return cohort.settling(epoch.id, HELD, SCHEDULER, "the cohort is pinned")
    if cohort.settings.mode == "approval":
        return cohort.settling(epoch.id, AWAITING, SCHEDULER)
    return deployed(cohort, epoch, SCHEDULER)


def deployed(
    cohort: CohortRecord, epoch: Finished, actor: str, why: str = "", at_once: bool = False
) -> CohortRecord:
    # Gains carry over only while the cohort goes straight from one policy to a newer one.
    continues = epoch.switches and cohort.ordering and epoch.outcome in ("", AWAITING)
    watch = Watch(gains=cohort.watch.gains if continues else {})
    live = Live(_first_step(cohort, epoch.id, at_once or not epoch.switches), watch)
    cohort = cohort.settling(epoch.id, "deployed", actor, why, replaced=cohort.live)
    return replace(cohort, live=live, watched_version=epoch.sales_version, watch_after=0)


def widened(cohort: CohortRecord, actor: str, share: float, why: str) -> CohortRecord:
    """A `share` of 0 stands for the next step, which is twice the last."""
    assert cohort.ordering
    share = share or min(2 * cohort.ordering.share, 1)
    detail = f"to {100 * share:g}% of the SKUs" + (why and f": {why}")
    cohort = cohort.with_live(rollout=cohort.ordering.stepped(cohort.today, share))
    return cohort.noting(actor, "widen", cohort.live_epoch, detail)


def rolled_back(cohort: CohortRecord, actor: str, rollback: Rollback) -> CohortRecord:
    assert cohort.ordering
    stopped = replace(cohort.ordering, stopped_on=cohort.today)
    cohort = cohort.with_live(rollout=stopped, rollback=rollback)
    return cohort.noting(actor, "rollback", cohort.live_epoch, rollback.reason)


def following_mode(cohort: CohortRecord, actor: str) -> CohortRecord:
    """Take the live epoch into shadow or out of it, as the cohort's mode now asks."""
    if cohort.live is None:
        return cohort
    settings, rollout = cohort.settings, cohort.live.rollout
    if settings.mode == "shadow":
        if settings.shadow_beside == "reference" and (rollout.share or rollout.incumbent):
            stopped_on = rollout.stopped_on and cohort.today
            rollout = replace(Rollout.begun(rollout.epoch, cohort.today, 0), stopped_on=stopped_on)
        elif rollout.is_staged:
            rollout = rollout.stepped(cohort.today, 0)
    elif cohort.ordering and not rollout.share:
        if settings.mode == "approval":
            return _left_to_incumbent(cohort, AWAITING, actor, "it has only run in shadow")
        rollout = rollout.stepped(cohort.today, settings.first_share)
    return cohort.with_live(rollout=rollout)


def undone(
    cohort: CohortRecord, version: int, usable: Collection[str], replaced: Mapping[str, Live | None]
) -> CohortRecord:
    """Go back to the deployment from before the epochs that a retraction has withdrawn.

    A rollback that rested on sales from `version` on stays until the watch has looked again.
    """
    live, earlier = cohort.live, dict(replaced)
    while live and live.epoch not in usable:
        live = earlier.pop(live.epoch, None)
    if live:
        rollout, rollback = live.rollout.as_of(cohort.today), live.rollback
        if cohort.rollback and not cohort.rollback.sales_version:
            rollout = rollout if rollback else replace(rollout, stopped_on=cohort.today)
            rollback = cohort.rollback
        elif rollback and rollback.sales_version >= version:
            rollback = replace(rollback, in_doubt=True)
        if rollout.incumbent not in usable:
            rollout = replace(rollout, incumbent="")
        live = Live(rollout, live.watch, rollback)
    return following_mode(replace(cohort, live=live, watched_version=0, watch_after=0), SCHEDULER)


def doubt_settled(cohort: CohortRecord, losing: bool) -> CohortRecord:
    """Either way the cohort stays due a watch, and is costed next as it then stands."""
    assert cohort.live and cohort.rollback
    if losing:
        return cohort.with_live(rollback=replace(cohort.rollback, in_doubt=False))
    cohort = cohort.with_live(rollback=None, rollout=replace(cohort.live.rollout, stopped_on=""))
    why = "its rollback rested on sales that were retracted"
    return following_mode(cohort.noting(SCHEDULER, "reinstate", cohort.live_epoch, why), SCHEDULER)


def watch_failed(cohort: CohortRecord, why: str) -> CohortRecord:
    """The same sales would fail again, so the next try waits for others."""
    cohort = replace(cohort, watched_version=cohort.sales_version, watch_after=0)
    cohort = cohort.with_live(watch=replace(cohort.watch, failure=why))
    return cohort.noting(SCHEDULER, "watch_failed", cohort.live_epoch, why)


def watched(cohort: CohortRecord, found: Findings) -> CohortRecord:
    """Abort, roll back or widen the live epoch, as its costs on the latest sales call for."""
    cohort = replace(cohort, watched_version=cohort.sales_version, watch_after=0)
    if not cohort.ordering:
        return cohort.with_live(watch=replace(cohort.watch, failure=""))
    rollout, calendar = replace(cohort.ordering, trial=found.trial), cohort.calendar
    cohort = cohort.with_live(watch=found.watch, rollout=rollout)
    until = f"on the {calendar.plural} up to {max(found.watch.gains, default='')}"
    if found.trial_losing:
        why = f"it was losing to the incumbent {until}"
        return _left_to_incumbent(cohort, "aborted", SCHEDULER, why)
    if found.watch.losing:
        why = f"it was losing to the reference {until}"
        return rolled_back(cohort, SCHEDULER, Rollback(why, cohort.sales_version))
    step = [pair for when, pair in rollout.trial.items() if when >= rollout.stepped_on]
    is_due = len(step) >= (cohort.settings.rollout_every or calendar.periods(_STEP_DAYS))
    if is_due and rollout.is_staged and not cohort.pinned:
        before, after = map(sum, zip(*step, strict=True))
        if after <= (1 + _TOLERANCE) * before:
            why = f"it cost {after:,.2f} against {before:,.2f} in {calendar.words(len(step))}"
            return widened(cohort, SCHEDULER, 0, why)
    return cohort


def _left_to_incumbent(cohort: CohortRecord, outcome: str, actor: str, why: str) -> CohortRecord:
    """Take away a live epoch that is not on every SKU."""
    assert cohort.live
    incumbent = cohort.live.rollout.incumbent
    live = Live(Rollout.begun(incumbent, cohort.today, 1)) if incumbent else None
    cohort = cohort.settling(cohort.live_epoch, outcome, actor, why)
    return replace(cohort, live=live, watched_version=0, watch_after=0)


def _first_step(cohort: CohortRecord, epoch_id: str, at_once: bool) -> Rollout:
    settings, was = cohort.settings, cohort.ordering
    incumbent = (was.epoch if was.share == 1 else was.incumbent) if was else ""
    share = settings.first_share
    if settings.mode == "shadow" and settings.shadow_beside == "reference":
        incumbent = ""
    elif incumbent == epoch_id or (at_once and share):
        share = 1
    elif 0 < share < 1 and was and was.is_staged:
        # Were each epoch to start afresh, frequent ones would never reach every SKU.
        return replace(was, epoch=epoch_id, steps=[(cohort.today, was.share)])
    return Rollout.begun(epoch_id, cohort.today, share, incumbent)
