"""Which epoch is live, and its record against the reference.

A deployment is one pointer in the cohort's row, so every SKU changes at the same moment.
"""

import json
from dataclasses import asdict, dataclass, field
from typing import Self

import sqlalchemy as sa

from invevolve_services.store import cohorts, schema
from invevolve_services.store.cohorts import SCHEDULER, Row
from invevolve_services.store.database import now
from invevolve_services.store.schema import epochs
from invevolve_services.store.settings import CohortSettings

AWAITING = "awaiting_approval"


@dataclass(frozen=True)
class Watch:
    """Costs are totals over the `days` since the live epoch began.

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
    undecided = (epochs.c.cohort == cohort.name) & (epochs.c.outcome == AWAITING)
    connection.execute(sa.update(epochs).where(undecided).values(outcome="superseded"))
    if cohort.pinned:
        settle(connection, epoch, "held", SCHEDULER, "the cohort is pinned")
    elif CohortSettings.load(cohort.settings).mode == "approval":
        settle(connection, epoch, AWAITING, SCHEDULER)
    else:
        deploy(connection, cohort, epoch, SCHEDULER)


def settle(connection: sa.Connection, epoch: Row, outcome: str, actor: str, why: str = "") -> None:
    connection.execute(sa.update(epochs).where(epochs.c.id == epoch.id).values(outcome=outcome))
    cohorts.record(connection, epoch.cohort, actor, outcome, epoch.id, why)


def deploy(connection: sa.Connection, cohort: Row, epoch: Row, actor: str, why: str = "") -> None:
    switched = json.loads(epoch.summary)["switched_skus"]
    # Gains carry over only while the cohort goes straight from one policy to a newer one.
    continues = switched and not cohort.rolled_back and epoch.outcome in ("", AWAITING)
    cohorts.update(
        connection,
        cohort.name,
        live_epoch=epoch.id,
        rolled_back="",
        watch=Watch(gains=Watch.load(cohort.watch).gains if continues else {}).dump(),
        # With every SKU on the reference there is nothing to compare, now or later.
        watched_version=epoch.sales_version if switched else 0,
        watch_after=0,
    )
    settle(connection, epoch, "deployed", actor, why)


def roll_back(connection: sa.Connection, cohort: Row, actor: str, why: str) -> None:
    cohorts.update(connection, cohort.name, rolled_back=cohorts.storable(why), watched_version=0)
    cohorts.record(connection, cohort.name, actor, "rollback", cohort.live_epoch, why)


def needs_watching(cohort: Row) -> bool:
    return 0 < cohort.watched_version < cohort.sales_version


def lease_watch(connection: sa.Connection, seconds: float) -> Row | None:
    """Take a cohort with sales that its live policies have not been costed on yet."""
    table, at = schema.cohorts, now(connection)
    behind = table.c.watched_version.between(1, table.c.sales_version - 1)
    query = sa.select(table).where(behind, table.c.watch_after <= at).order_by(table.c.watch_after)
    cohort = connection.execute(query.limit(1).with_for_update(skip_locked=True)).first()
    return cohort and cohorts.update(connection, cohort.name, watch_after=at + seconds)


def keep_watch(connection: sa.Connection, watched: Row, watch: Watch) -> bool:
    """Store what was found for the cohort as it was in `watched`. True if that rolled it back."""
    cohort = cohorts.get(connection, watched.name, lock=True)
    newer = 0 < cohort.watched_version < watched.sales_version
    if cohort.live_epoch != watched.live_epoch or not newer:
        return False
    found = {"watch": watch.dump(), "watched_version": watched.sales_version, "watch_after": 0}
    cohorts.update(connection, cohort.name, **found)
    if watch.losing:
        why = f"it was losing to the reference on the days up to {max(watch.gains)}"
        roll_back(connection, cohort, SCHEDULER, why)
    return watch.losing
