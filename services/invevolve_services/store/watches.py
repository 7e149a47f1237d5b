"""Which cohort is to be costed on new sales, and what follows from the result."""

from dataclasses import dataclass, field, replace

import sqlalchemy as sa

from invevolve_services.store import cohorts, costs, deployments, schema
from invevolve_services.store.cohorts import SCHEDULER, Row
from invevolve_services.store.costs import PeriodCosts
from invevolve_services.store.database import now
from invevolve_services.store.deployments import Watch
from invevolve_services.store.rollouts import Rollout
from invevolve_services.store.settings import CohortSettings

# A stage may cost this much more than what it replaced and still count as holding: two good
# policies differ by as much from chance alone.
_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Findings:
    """`trial` is as in `Rollout`, and `trial_losing` whether it is clearly behind the incumbent."""

    watch: Watch
    periods: list[PeriodCosts] = field(default_factory=list)
    trial: dict[str, tuple[float, float]] = field(default_factory=dict)
    trial_losing: bool = False


def is_due(cohort: Row) -> bool:
    behind = cohort.watched_version < cohort.sales_version
    return bool(cohort.live_epoch) and behind and not cohort.archived


def lease(connection: sa.Connection, seconds: float) -> Row | None:
    """Take a cohort with sales that its live policies have not been costed on yet."""
    table, at = schema.cohorts, now(connection)
    query = sa.select(table).where(
        table.c.live_epoch != "",
        table.c.watched_version < table.c.sales_version,
        ~table.c.archived,
        table.c.watch_after <= at,
    )
    query = query.order_by(table.c.watch_after).limit(1).with_for_update(skip_locked=True)
    cohort = connection.execute(query).first()
    return cohort and cohorts.update(connection, cohort.name, watch_after=at + seconds)


def keep(connection: sa.Connection, watched: Row, found: Findings) -> bool:
    """Store what was found for the cohort as it was in `watched`. True if that rolled it back."""
    cohort = cohorts.get(connection, watched.name, lock=True)
    if not is_due(cohort) or _basis(cohort) != _basis(watched):
        return False
    if cohort.rollback_in_doubt:
        _settle_doubt(connection, cohort, found.watch.losing)
        return False
    costs.put(connection, cohort, found.periods)
    done = {"watched_version": cohort.sales_version, "watch_after": 0}
    if cohort.rolled_back:
        cohorts.update(connection, cohort.name, **done)
        return False
    rollout = replace(Rollout.of(cohort), trial=found.trial)
    kept = {"watch": found.watch.dump(), "rollout": rollout.dump()}
    cohort = cohorts.update(connection, cohort.name, **kept, **done)
    until = f"on the {cohorts.calendar(cohort).plural} up to {max(found.watch.gains, default='')}"
    if found.trial_losing:
        why = f"it was losing to the incumbent {until}"
        deployments.fall_back(connection, cohort, "aborted", SCHEDULER, why)
    elif found.watch.losing:
        why = f"it was losing to the reference {until}"
        deployments.roll_back(connection, cohort, SCHEDULER, why, cohort.sales_version)
        return True
    elif rollout.is_staged and not cohort.pinned:
        _widen_if_holding(connection, cohort, rollout)
    return False


def _basis(cohort: Row) -> tuple[object, ...]:
    """What a watch's findings depend on."""
    deployment = cohort.live_epoch, cohort.rollout, cohort.rolled_back, cohort.rollback_in_doubt
    return cohort.sales_version, cohort.sales_digest, cohort.stamp, deployment


def _settle_doubt(connection: sa.Connection, cohort: Row, losing: bool) -> None:
    """Either way the cohort stays due, and is costed next as it then stands."""
    cohorts.update(connection, cohort.name, rollback_in_doubt=False)
    if not losing:
        rollout = replace(Rollout.of(cohort), stopped_on="").dump()
        cohorts.update(connection, cohort.name, rolled_back="", rollback_version=0, rollout=rollout)
        why = "its rollback rested on sales that were retracted"
        cohorts.record(connection, cohort.name, SCHEDULER, "reinstate", cohort.live_epoch, why)
        deployments.follow_mode(connection, cohort.name, SCHEDULER)


def _widen_if_holding(connection: sa.Connection, cohort: Row, rollout: Rollout) -> None:
    calendar = cohorts.calendar(cohort)
    step = [pair for day, pair in rollout.trial.items() if day >= rollout.stepped_on]
    if len(step) < CohortSettings.load(cohort.settings).rollout_every(calendar):
        return
    before, after = map(sum, zip(*step, strict=True))
    if after <= (1 + _TOLERANCE) * before:
        why = f"it cost {after:,.2f} against {before:,.2f} in {calendar.words(len(step))}"
        deployments.widen(connection, cohort, SCHEDULER, 0, why)
