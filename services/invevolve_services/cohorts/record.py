"""All that the scheduler knows of a cohort, parsed. A transition gives a new record to save."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

from invevolve.cohort.calendar import CALENDARS, Calendar
from invevolve.options import Period
from invevolve_services.cohorts.rollout import Rollout
from invevolve_services.cohorts.settings import CohortSettings
from invevolve_services.errors import RefusedError

SCHEDULER = "scheduler"
AWAITING, HELD, WITHDRAWN = "awaiting_approval", "held", "withdrawn"


@dataclass(frozen=True)
class Watch:
    """Costs are totals over the `days` since the live epoch was deployed, until any rollback.

    `gains` is the reference's cost less the deployed cost by date, and runs back into earlier
    epochs: frequent epochs would otherwise never gather the periods that a rollback takes.
    """

    days: int = 0
    reference_cost: float = 0.0
    deployed_cost: float = 0.0
    gains: dict[str, float] = field(default_factory=dict)
    losing: bool = False
    failure: str = ""

    @property
    def saving(self) -> float:
        return 1 - self.deployed_cost / self.reference_cost if self.reference_cost else 0.0


@dataclass(frozen=True)
class Recent:
    """What ordered in the latest `periods`, about four weeks, and in the last whole week.

    Savings and the cost of waste are shares of the reference's cost.
    """

    periods: int = 0
    saving: float = 0.0
    last_week_saving: float | None = None
    waste: float | None = None
    reference_waste: float | None = None


@dataclass(frozen=True)
class Rollback:
    """`sales_version` is of the sales on which the watch found a loss, and 0 for an operator's.

    It is `in_doubt` from the retraction of some of those sales until the watch has looked again.
    """

    reason: str
    sales_version: int = 0
    in_doubt: bool = False


@dataclass(frozen=True)
class Live:
    """The epoch that is deployed. It is one value, so every SKU changes at the same moment."""

    rollout: Rollout
    watch: Watch = field(default_factory=Watch)
    rollback: Rollback | None = None

    @property
    def epoch(self) -> str:
        return self.rollout.epoch


@dataclass(frozen=True)
class Entry:
    """For the audit log. If it `settles` its epoch, the action is that epoch's outcome too.

    An epoch that is deployed keeps what it `replaced`, for a retraction to go back to.
    """

    actor: str
    action: str
    epoch: str = ""
    detail: str = ""
    settles: bool = False
    replaced: Live | None = None


@dataclass(frozen=True)
class CohortRecord:
    """`stamp` is random, and new whenever an epoch succeeds or an override changes.

    Unlike a counter, it cannot repeat after a restore. `entries` are yet to be saved.
    """

    name: str
    created_at: float
    settings: CohortSettings
    stamp: str
    paused: bool
    pinned: bool
    archived: bool

    sales_version: int
    sales_digest: str
    skus: int
    period: Period
    today: str
    drift: float
    fed_at: float
    feed_refused: str
    feed_warnings: int
    mapping: str

    latest_epoch: str
    live: Live | None
    watched_version: int
    watch_after: float
    recent: Recent
    entries: tuple[Entry, ...] = ()

    @property
    def calendar(self) -> Calendar:
        return CALENDARS[self.period]

    @property
    def live_epoch(self) -> str:
        return self.live.epoch if self.live else ""

    @property
    def watch(self) -> Watch:
        return self.live.watch if self.live else Watch()

    @property
    def rollback(self) -> Rollback | None:
        return self.live.rollback if self.live else None

    @property
    def ordering(self) -> Rollout | None:
        """The live epoch's rollout, unless it was rolled back."""
        return self.live.rollout if self.live and not self.live.rollback else None

    @property
    def epochs_in_use(self) -> set[str]:
        incumbent = self.live.rollout.incumbent if self.live else ""
        return {self.live_epoch, self.latest_epoch, incumbent} - {""}

    @property
    def is_due_a_watch(self) -> bool:
        return bool(self.live) and self.watched_version < self.sales_version and not self.archived

    def standing_of(self, epoch: str) -> str:
        """What an epoch that was once deployed does now."""
        rollout = self.ordering
        if epoch != self.live_epoch:
            is_beside = rollout and rollout.share < 1 and rollout.incumbent == epoch
            return "incumbent" if is_beside else "replaced"
        if rollout is None:
            return "rolled_back"
        return "staged" if rollout.is_staged else "live" if rollout.share else "shadow"

    def require_active(self) -> None:
        if self.archived:
            raise RefusedError(f"cohort: {self.name!r} is archived; unarchive it first")

    def with_live(self, **changes: Any) -> Self:
        assert self.live is not None
        return replace(self, live=replace(self.live, **changes))

    def noting(self, actor: str, action: str, epoch: str = "", detail: str = "") -> Self:
        return replace(self, entries=(*self.entries, Entry(actor, action, epoch, detail)))

    def settling(
        self, epoch: str, outcome: str, actor: str, why: str = "", replaced: Live | None = None
    ) -> Self:
        entry = Entry(actor, outcome, epoch, why, True, replaced)
        return replace(self, entries=(*self.entries, entry))
