"""Each cohort's sales and policies, kept in memory so that an order costs one small query.

What is kept goes by its content, never by a version number, which a restore can repeat.
"""

import threading
import time
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import sqlalchemy as sa

from invevolve.cohort.history import SalesHistory
from invevolve.epoch.result import EpochResult, SkuResult
from invevolve.errors import InputError
from invevolve.gate.certificate import Certificate
from invevolve.orders.dating import date_warnings
from invevolve.orders.purchase_list import epoch_warnings, forecast_warnings
from invevolve_services.errors import NotFoundError, ServiceError
from invevolve_services.limits import MAX_COHORT_VALUES
from invevolve_services.store import cohorts, documents, overrides
from invevolve_services.store.cohorts import Row
from invevolve_services.store.database import Database, DatabaseDownError
from invevolve_services.store.rollouts import Rollout

# A SKU's policies take about as much memory as this many numbers.
_VALUES_PER_SKU = 500
_STRIPES = 64
_DATABASE_SECONDS = 3.0
_RESTING_SECONDS = 10.0


@dataclass(frozen=True, eq=False)
class Policies:
    """An epoch's result, ready to order from `sales`.

    The core keeps one epoch's forecasts with each `SalesHistory`, so each has a shallow copy.
    """

    epoch_id: str
    result: EpochResult
    sales: SalesHistory

    @cached_property
    def decided(self) -> dict[str, SkuResult]:
        return {sku.sku: sku for sku in self.result.skus}

    @cached_property
    def covered(self) -> list[str]:
        return [sku.sku for sku in self.result.skus if sku.deployed]

    def to_order_by(self, skus: Iterable[str], held_back: str) -> tuple[EpochResult, SalesHistory]:
        """Trees read the whole cohort. Without them, an order is quicker from its SKUs alone."""
        if not self.result.states:
            return self.chosen(skus, held_back), self.sales
        return self._on_reference if held_back else (self.result, self.sales)

    @cached_property
    def _on_reference(self) -> tuple[EpochResult, SalesHistory]:
        return self.result.rolled_back("it is held back"), replace(self.sales)

    def warnings(self, today: date | None) -> list[str]:
        """About the date, the plan and the user's forecast. Each takes a pass over all sales."""
        if today not in self._warnings:
            self._warnings[today] = [
                *date_warnings(self.sales, today),
                *epoch_warnings(self.result, self.sales, today),
                *forecast_warnings(self.result, self.sales, today),
            ]
        return self._warnings[today]

    @cached_property
    def _warnings(self) -> dict[date | None, list[str]]:
        return {}

    def chosen(self, skus: Iterable[str], held_back: str = "") -> EpochResult:
        """The decisions for those of these SKUs that it saw; the reference's if `held_back`."""
        some = replace(self.result, skus=tuple(self.decided[s] for s in skus if s in self.decided))
        return some.rolled_back(held_back) if held_back else some

    def certificate(self, sku: SkuResult) -> Certificate | None:
        if not sku.deployed:
            return None
        own = (c for c in self.result.certificates if c.sku in (sku.sku, None))
        return (sku.switched and self.result.kept_on) or next(own, None)


@dataclass(frozen=True)
class Source:
    """What a SKU orders by: these policies, or their reference if `held_back` says why."""

    policies: Policies
    held_back: str = ""


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A cohort at one moment. `live` is the live epoch's, or the latest if none is live yet."""

    cohort: Row
    history: SalesHistory
    live: Policies | None
    incumbent: Policies | None
    overrides: Mapping[str, Row]

    @cached_property
    def rollout(self) -> Rollout:
        return Rollout.of(self.cohort)

    @property
    def held_back(self) -> str:
        """Why the epoch's policies are not even on trial, if they are not."""
        if not self.cohort.live_epoch:
            return "no epoch has been approved yet"
        return self.cohort.rolled_back and f"rolled back: {self.cohort.rolled_back}"

    def is_on_trial(self, sku: str) -> bool:
        """Whether the live epoch's policy is only shown, beside the one that orders."""
        if self.held_back or self.rollout.share == 1:
            return False
        return sku not in self._members

    def source(self, sku: str) -> Source:
        assert self.live is not None
        source, incumbent = Source(self.live, self.held_back), self.incumbent
        if self.is_on_trial(sku):
            why = "the rollout has not reached it" if self.rollout.share else ""
            source = Source(self.live, why or "the cohort runs in shadow")
            if incumbent and (decided := incumbent.decided.get(sku)) and decided.deployed:
                source = Source(incumbent)
        if (override := self.overrides.get(sku)) and override.kind == "reference":
            return Source(source.policies, override_text(override))
        return source

    @cached_property
    def _members(self) -> frozenset[str]:
        assert self.live is not None
        return self.rollout.members(self.live.covered, self.rollout.share)

    @property
    def size(self) -> int:
        history, epochs = self.history, [p for p in (self.live, self.incumbent) if p]
        policies = sum(len(p.result.skus) for p in epochs) * _VALUES_PER_SKU
        return history.demand.size * (1 + len(epochs) + len(history.features)) + policies


def override_text(override: Row) -> str:
    what = {
        "reference": "an operator put it on the reference",
        "quantity": f"an operator fixed its order at {override.quantity:.0f}",
        "retired": "it is retired",
    }[override.kind]
    until = override.until and f" through {override.until}"
    return what + until + (override.reason and f": {override.reason}")


@dataclass(eq=False)
class _Kept:
    snapshot: Snapshot
    read_at: float
    confirmed_at: float = 0.0


class Snapshots:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._kept: OrderedDict[str, _Kept] = OrderedDict()
        self._lock = threading.Lock()
        self._loading = [threading.Lock() for _ in range(_STRIPES)]
        self._readers = ThreadPoolExecutor(4, "cohort reader")
        self._last_asked: tuple[Snapshot | None, Policies | None] = None, None
        self._resting_until = 0.0

    def close(self) -> None:
        self._readers.shutdown(wait=False, cancel_futures=True)

    def open(self, name: str) -> Snapshot:
        return self._current(*self._read(name))

    def open_or_recall(self, name: str) -> tuple[Snapshot, float | None]:
        """With the database down or silent, the copy in memory and its age in seconds."""
        if name not in self._kept:
            return self.open(name), None
        if time.monotonic() >= self._resting_until:
            reading = self._readers.submit(self._read, name)
            try:
                return self._current(*reading.result(_DATABASE_SECONDS)), None
            except TimeoutError:
                # One caller waits out a silent database; those behind it are answered at once.
                reading.cancel()
                self._resting_until = time.monotonic() + _RESTING_SECONDS
            except DatabaseDownError:
                pass
        if (kept := self._kept.get(name)) is None:
            raise DatabaseDownError("the database is unavailable, and the cohort has changed")
        return kept.snapshot, time.monotonic() - max(kept.read_at, kept.confirmed_at)

    def refresh(self, name: str | None = None) -> None:
        """Bring what is kept up to date, so that it is seconds old if the database goes down."""
        with self._lock:
            held = {other: kept for other, kept in self._kept.items() if name in (other, None)}
        if not held:
            return
        read_at = time.monotonic()
        try:
            with self._database.read() as connection:
                changed = cohorts.changed(connection, [k.snapshot.cohort for k in held.values()])
        except DatabaseDownError:
            # After a write of our own, the copy is known to be behind.
            self._forget(name)
            return
        self._resting_until = 0
        for other, kept in held.items():
            if other not in changed:
                kept.confirmed_at = read_at
                continue
            try:
                self._current(*self._read(other), is_used=False)
            except (InputError, ServiceError):
                self._forget(other)

    def policies(self, snapshot: Snapshot, epoch_id: str) -> Policies:
        """Those of any epoch of the cohort. The last are kept, since a review asks many times."""
        asked_of, last = self._last_asked
        for policies in (snapshot.live, snapshot.incumbent, last if asked_of is snapshot else None):
            if policies and policies.epoch_id == epoch_id:
                return policies
        with self._database.read() as connection:
            result = documents.get_result(connection, epoch_id)
        self._last_asked = (
            snapshot,
            (found := Policies(epoch_id, result, replace(snapshot.history))),
        )
        return found

    def _read(self, name: str) -> tuple[Row, float]:
        def once() -> tuple[Row, float]:
            read_at = time.monotonic()
            with self._database.read() as connection:
                cohort = cohorts.get(connection, name)
            self._resting_until = 0
            return cohort, read_at

        try:
            try:
                return once()
            except DatabaseDownError:
                return once()  # the first may only have found a connection from before a restart
        except NotFoundError:
            self._forget(name)
            raise

    def _current(self, cohort: Row, read_at: float, is_used: bool = True) -> Snapshot:
        name = cohort.name
        with self._loading[hash(name) % _STRIPES]:
            kept = self._kept.get(name)
            if kept and kept.read_at > read_at:
                return kept.snapshot
            if kept and kept.snapshot.cohort == cohort:
                snapshot = kept.snapshot
            else:
                try:
                    with self._database.read() as connection:
                        snapshot = _load(connection, cohort, kept.snapshot if kept else None)
                except Exception:
                    # It is known to be outdated, and must not be answered from.
                    self._forget(name)
                    raise
            self._keep(name, _Kept(snapshot, read_at), is_used)
            return snapshot

    def _forget(self, name: str | None) -> None:
        with self._lock:
            self._kept.pop(name or "", None)

    def _keep(self, name: str, entry: _Kept, is_used: bool) -> None:
        with self._lock:
            kept = self._kept
            is_new = name not in kept or kept[name].snapshot is not entry.snapshot
            kept[name] = entry
            if is_used:
                kept.move_to_end(name)
            size = sum(other.snapshot.size for other in kept.values()) if is_new else 0
            while len(kept) > 1 and size > 2 * MAX_COHORT_VALUES:
                size -= kept.popitem(last=False)[1].snapshot.size


def _load(connection: sa.Connection, cohort: Row, old: Snapshot | None) -> Snapshot:
    """Whatever has not changed is taken from the `old` snapshot."""
    if old and old.cohort.sales_digest == cohort.sales_digest:
        history = old.history
    else:
        version = cohort.sales_version, cohort.sales_digest
        history = replace(documents.get_sales(connection, cohort.name, *version), filled={})
    same = (old.live, old.incumbent) if old and old.cohort.stamp == cohort.stamp else ()
    known = {policies.epoch_id: policies for policies in same if policies}

    def policies(epoch_id: str) -> Policies | None:
        if not epoch_id:
            return None
        if not (found := known.get(epoch_id)):
            return Policies(epoch_id, documents.get_result(connection, epoch_id), replace(history))
        return (
            found
            if found.sales.demand is history.demand
            else replace(found, sales=replace(history))
        )

    rollout = Rollout.of(cohort)
    return Snapshot(
        cohort,
        history,
        policies(cohort.live_epoch or cohort.latest_epoch),
        policies(rollout.incumbent if rollout.share < 1 else ""),
        overrides.in_force(connection, cohort.name, cohort.today),
    )
