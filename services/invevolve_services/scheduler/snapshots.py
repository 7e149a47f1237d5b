"""Each cohort's sales and policies, kept in memory so that an order costs one small query.

What is kept goes by its content, never by a version number, which a restore can repeat.
"""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import sqlalchemy as sa
from cachetools import Cache, LRUCache

from invevolve.errors import InputError
from invevolve.replay.trials import PolicyRunner
from invevolve_services.cohorts.record import CohortRecord, Live
from invevolve_services.cohorts.rollout import Rollout
from invevolve_services.errors import NotFoundError, ServiceError
from invevolve_services.limits import MAX_COHORT_VALUES
from invevolve_services.scheduler.snapshot import Desks, Policies, Snapshot
from invevolve_services.store import cohorts, counts, documents, overrides
from invevolve_services.store.database import Database, DatabaseDownError

_VALUES_KEPT = 2 * MAX_COHORT_VALUES
_STRIPES = 64
_DATABASE_SECONDS = 3.0
_RESTING_SECONDS = 10.0


@dataclass(eq=False)
class _Kept:
    snapshot: Snapshot
    read_at: float
    confirmed_at: float = 0.0

    @property
    def size(self) -> int:
        return min(self.snapshot.size, _VALUES_KEPT)


class Snapshots:
    def __init__(self, database: Database, runner: PolicyRunner) -> None:
        self._database, self._runner = database, runner
        self._kept = LRUCache[str, _Kept](_VALUES_KEPT, lambda kept: kept.size)
        self._lock = threading.Lock()
        self._loading = [threading.Lock() for _ in range(_STRIPES)]
        self._readers = ThreadPoolExecutor(4, "cohort reader")
        self._last_asked: tuple[Snapshot | None, Snapshot | None] = None, None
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
        if (kept := self._recall(name)) is None:
            raise DatabaseDownError("the database is unavailable, and the cohort has changed")
        return kept.snapshot, time.monotonic() - max(kept.read_at, kept.confirmed_at)

    def refresh(self, name: str | None = None) -> None:
        """Bring what is kept up to date, so that it is seconds old if the database goes down."""
        with self._lock:
            # Read as from a plain cache, which does not take this look for a use.
            names = [other for other in self._kept if name in (other, None)]
            copies = {other: Cache.__getitem__(self._kept, other) for other in names}
        if not copies:
            return
        read_at = time.monotonic()
        try:
            with self._database.read() as connection:
                current = {each.name: each for each in cohorts.every(connection, names)}
        except DatabaseDownError:
            # After a write of our own, the copy is known to be behind.
            self._forget(name)
            return
        self._resting_until = 0
        for other, kept in copies.items():
            if current.get(other) == kept.snapshot.cohort:
                kept.confirmed_at = read_at
                continue
            try:
                self._current(*self._read(other))
            except (InputError, ServiceError):
                self._forget(other)

    def as_if_live(self, snapshot: Snapshot, epoch_id: str) -> Snapshot:
        """With that epoch on every SKU. The last is kept, since a review asks many times."""
        asked_of, last = self._last_asked
        if asked_of is snapshot and last and last.cohort.live_epoch == epoch_id:
            return last
        live = Live(Rollout.begun(epoch_id, snapshot.cohort.today, 1))
        with self._database.read() as connection:
            found = self._load(connection, replace(snapshot.cohort, live=live), snapshot)
        self._last_asked = snapshot, found
        return found

    def _read(self, name: str) -> tuple[CohortRecord, float]:
        def once() -> tuple[CohortRecord, float]:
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

    def _current(self, cohort: CohortRecord, read_at: float) -> Snapshot:
        name = cohort.name
        with self._loading[hash(name) % _STRIPES]:
            kept = self._recall(name)
            if kept and kept.read_at > read_at:
                return kept.snapshot
            if kept and kept.snapshot.cohort == cohort:
                snapshot = kept.snapshot
            else:
                try:
                    with self._database.read() as connection:
                        snapshot = self._load(connection, cohort, kept.snapshot if kept else None)
                except Exception:
                    # It is known to be outdated, and must not be answered from.
                    self._forget(name)
                    raise
            with self._lock:
                self._kept[name] = _Kept(snapshot, read_at)
            return snapshot

    def _forget(self, name: str | None) -> None:
        with self._lock:
            self._kept.pop(name or "", None)

    def _recall(self, name: str) -> _Kept | None:
        with self._lock:
            return self._kept.get(name)

    def _load(
        self, connection: sa.Connection, cohort: CohortRecord, old: Snapshot | None
    ) -> Snapshot:
        """Whatever has not changed is taken from the `old` snapshot."""
        if old and old.cohort.sales_digest == cohort.sales_digest:
            history = old.history
        else:
            version = cohort.sales_version, cohort.sales_digest
            history = replace(counts.marked_sales(connection, cohort.name, *version), filled={})
        rollout = cohort.live.rollout if cohort.live else Rollout.begun(cohort.latest_epoch, "", 1)
        known = old.epochs if old and old.cohort.stamp == cohort.stamp else {}
        epochs = {
            name: known.get(name) or Policies(name, documents.get_result(connection, name))
            for name in filter(None, (rollout.epoch, rollout.incumbent * (rollout.share < 1)))
        }
        basis = history, [*epochs.values()], cohort.settings.terms
        if old and basis == (old.history, [*old.epochs.values()], old.cohort.settings.terms):
            desks = old.desks
        else:
            desks = Desks(cohort, history, epochs, self._runner)
        in_force = overrides.in_force(connection, cohort.name, cohort.today)
        return Snapshot(cohort, history, epochs, in_force, desks)
