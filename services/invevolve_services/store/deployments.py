"""Which epoch is live, and on how many SKUs.

A deployment is a few values in the cohort's row, so every SKU changes at the same moment.
"""

import json
from dataclasses import asdict, dataclass, field, replace
from typing import Self

import sqlalchemy as sa

from invevolve_services.store import cohorts, documents
from invevolve_services.store.cohorts import SCHEDULER, Row
from invevolve_services.store.rollouts import Rollout
from invevolve_services.store.schema import decisions, epochs, overrides
from invevolve_services.store.settings import CohortSettings

AWAITING, HELD, WITHDRAWN = "awaiting_approval", "held", "withdrawn"
_NOTHING_LIVE = {
    "live_epoch": "",
    "rolled_back": "",
    "rollback_version": 0,
    "rollout": "",
    "watch": "",
}
_WATCH_AGAIN = {"watched_version": 0, "watch_after": 0}


@dataclass(frozen=True)
class Watch:
    """Costs are totals over the `days` since the live epoch began, or until it was rolled back.

    `gains` is the reference's cost less the deployed cost by date, and runs back into earlier
    epochs: frequent epochs would otherwise never gather the days that a rollback takes.
    """

    days: int = 0
    reference_cost: float = 0.0
    deployed_cost: float = 0.0
    gains: dict[str, float] = field(default_factory=dict)
    losing: bool = False

    @classmethod
    def load(cls, text: str) -> Self:
        return cls(**json.loads(text or "{}"))

    def dump(self) -> str:
        return json.dumps(asdict(self))

    @property
    def saving(self) -> float:
        return 1 - self.deployed_cost / self.reference_cost if self.reference_cost else 0.0


def offer(connection: sa.Connection, cohort: Row, epoch: Row) -> None:
    """Deploy an epoch that has just succeeded, unless an operator has the last word."""
    _supersede(connection, cohort.name)
    had, dropped = _dropped_skus(connection, cohort, epoch)
    if 2 * dropped > had:
        why = f"it has no policy for {dropped:,} of the {had:,} SKUs that have one now"
        settle(connection, epoch.id, HELD, SCHEDULER, why)
    elif cohort.pinned:
        settle(connection, epoch.id, HELD, SCHEDULER, "the cohort is pinned")
    elif CohortSettings.load(cohort.settings).mode == "approval":
        settle(connection, epoch.id, AWAITING, SCHEDULER)
    else:
        deploy(connection, cohort, epoch, SCHEDULER)


def settle(
    connection: sa.Connection, epoch_id: str, outcome: str, actor: str, why: str = ""
) -> None:
    values = {"outcome": outcome, "outcome_reason": cohorts.storable(why)}
    change = sa.update(epochs).where(epochs.c.id == epoch_id).values(values)
    name = connection.execute(change.returning(epochs.c.cohort)).scalar_one()
    cohorts.record(connection, name, actor, outcome, epoch_id, why)


def deploy(
    connection: sa.Connection,
    cohort: Row,
    epoch: Row,
    actor: str,
    why: str = "",
    at_once: bool = False,
) -> None:
    switched = json.loads(epoch.summary)["switched_skus"]
    # Gains carry over only while the cohort goes straight from one policy to a newer one.
    continues = switched and not cohort.rolled_back and epoch.outcome in ("", AWAITING)
    replaced = {name: getattr(cohort, name) for name in _NOTHING_LIVE}
    replaced["rollout"] = Rollout.of(cohort).dump()
    change = sa.update(epochs).where(epochs.c.id == epoch.id).values(replaced=json.dumps(replaced))
    connection.execute(change)
    cohorts.update(
        connection,
        cohort.name,
        live_epoch=epoch.id,
        rolled_back="",
        rollback_version=0,
        rollback_in_doubt=False,
        rollout=_first_step(cohort, epoch.id, at_once or not switched).dump(),
        watch=Watch(gains=Watch.load(cohort.watch).gains if continues else {}).dump(),
        watched_version=epoch.sales_version,
        watch_after=0,
    )
    settle(connection, epoch.id, "deployed", actor, why)


def widen(connection: sa.Connection, cohort: Row, actor: str, share: float, why: str) -> None:
    """A `share` of 0 stands for the next step, which is twice the last."""
    rollout = Rollout.of(cohort)
    share = share or min(2 * rollout.share, 1)
    cohorts.update(connection, cohort.name, rollout=rollout.stepped(cohort.today, share).dump())
    detail = f"to {100 * share:g}% of the SKUs" + (why and f": {why}")
    cohorts.record(connection, cohort.name, actor, "widen", cohort.live_epoch, detail)


def fall_back(connection: sa.Connection, cohort: Row, outcome: str, actor: str, why: str) -> None:
    """Take a live epoch that is not on every SKU away, and leave them all to its incumbent."""
    incumbent = Rollout.of(cohort).incumbent
    restored = {
        "live_epoch": incumbent,
        "rollout": Rollout.begun(incumbent, cohort.today, 1).dump(),
    }
    cohorts.update(connection, cohort.name, **_NOTHING_LIVE | restored, **_WATCH_AGAIN)
    settle(connection, cohort.live_epoch, outcome, actor, why)


def roll_back(
    connection: sa.Connection, cohort: Row, actor: str, why: str, sales_version: int = 0
) -> None:
    """`sales_version` is that of the sales on which the scheduler found it to be losing."""
    cohorts.update(
        connection,
        cohort.name,
        rolled_back=cohorts.storable(why),
        rollback_version=sales_version,
        rollout=replace(Rollout.of(cohort), stopped_on=cohort.today).dump(),
    )
    cohorts.record(connection, cohort.name, actor, "rollback", cohort.live_epoch, why)


def follow_mode(connection: sa.Connection, name: str, actor: str) -> None:
    """Take the live epoch into shadow or out of it, as the cohort's mode now asks."""
    cohort = cohorts.get(connection, name)
    settings, rollout = CohortSettings.load(cohort.settings), Rollout.of(cohort)
    if not cohort.live_epoch:
        return
    if settings.mode == "shadow":
        if settings.shadow_beside == "reference" and (rollout.share or rollout.incumbent):
            stopped_on = rollout.stopped_on and cohort.today
            rollout = replace(Rollout.begun(rollout.epoch, cohort.today, 0), stopped_on=stopped_on)
        elif rollout.is_staged:
            rollout = rollout.stepped(cohort.today, 0)
    elif not rollout.share and not cohort.rolled_back:
        if settings.mode == "approval":
            _supersede(connection, name)
            fall_back(connection, cohort, AWAITING, actor, "it has only run in shadow")
            return
        rollout = rollout.stepped(cohort.today, settings.first_share)
    cohorts.update(connection, name, rollout=rollout.dump())


def undo(connection: sa.Connection, name: str, version: int) -> None:
    """Go back to the deployment from before the epochs that a retraction has withdrawn.

    A rollback that rested on sales from `version` on stays until the watch has looked again.
    """
    cohort, seen = cohorts.get(connection, name), set()
    state = {column: getattr(cohort, column) for column in _NOTHING_LIVE}
    while (live := state["live_epoch"]) and not _is_usable(connection, live):
        before = connection.scalar(sa.select(epochs.c.replaced).where(epochs.c.id == live))
        state = json.loads(before) if before and live not in seen else dict(_NOTHING_LIVE)
        seen.add(live)
    by_operator = cohort.rolled_back and not cohort.rollback_version
    newly_stopped = by_operator and state["live_epoch"] and not state["rolled_back"]
    if by_operator and state["live_epoch"]:
        state |= {"rolled_back": cohort.rolled_back, "rollback_version": 0}
    in_doubt = state["rollback_version"] >= version
    in_doubt |= cohort.rollback_in_doubt and not seen
    cohort = cohorts.update(connection, name, **state, rollback_in_doubt=in_doubt, **_WATCH_AGAIN)
    rollout = Rollout.of(cohort).as_of(cohort.today)
    if newly_stopped:
        rollout = replace(rollout, stopped_on=cohort.today)
    if rollout.incumbent and not _is_usable(connection, rollout.incumbent):
        rollout = replace(rollout, incumbent="")
    cohorts.update(connection, name, rollout=rollout.dump())
    follow_mode(connection, name, SCHEDULER)


def _is_usable(connection: sa.Connection, epoch_id: str) -> bool:
    outcome = connection.scalar(sa.select(epochs.c.outcome).where(epochs.c.id == epoch_id))
    return outcome not in (WITHDRAWN, "rejected") and documents.has_result(connection, epoch_id)


def _first_step(cohort: Row, epoch_id: str, at_once: bool) -> Rollout:
    settings, was = CohortSettings.load(cohort.settings), Rollout.of(cohort)
    ordering = bool(cohort.live_epoch) and not cohort.rolled_back
    incumbent = (cohort.live_epoch if was.share == 1 else was.incumbent) if ordering else ""
    share = settings.first_share
    if settings.mode == "shadow" and settings.shadow_beside == "reference":
        incumbent = ""
    elif incumbent == epoch_id or (at_once and share):
        share = 1
    elif share and share < 1 and ordering and was.is_staged:
        # Were each epoch to start afresh, frequent ones would never reach every SKU.
        return replace(was, epoch=epoch_id, steps=[(cohort.today, was.share)])
    return Rollout.begun(epoch_id, cohort.today, share, incumbent)


def _supersede(connection: sa.Connection, name: str) -> None:
    undecided = (epochs.c.cohort == name) & (epochs.c.outcome == AWAITING)
    connection.execute(sa.update(epochs).where(undecided).values(outcome="superseded"))


def _dropped_skus(connection: sa.Connection, cohort: Row, epoch: Row) -> tuple[int, int]:
    """How many SKUs have a policy now, those retired aside, and how many of them would lose it."""

    def with_policy(epoch_id: str) -> set[str]:
        decided = (decisions.c.cohort == cohort.name) & (decisions.c.epoch == epoch_id)
        query = sa.select(decisions.c.sku).where(decided, decisions.c.status != "skipped")
        return set(connection.scalars(query))

    retired = (overrides.c.cohort == cohort.name) & (overrides.c.kind == "retired")
    had = with_policy(cohort.live_epoch)
    had -= set(connection.scalars(sa.select(overrides.c.sku).where(retired)))
    return len(had), len(had - with_policy(epoch.id))
