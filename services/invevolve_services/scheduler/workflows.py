"""Spreads epochs over the replicas as DBOS workflows, and picks up what a lost replica left.

The `epochs` table says what should run; each attempt at it is a workflow of its own. DBOS resumes
a workflow only on the same executor and release, where a fresh attempt can run on any.
"""

import logging
import os
import secrets
import socket
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from importlib.metadata import version

from dbos import DBOS, DBOSConfig, SetWorkflowID

from invevolve.errors import InputError
from invevolve_services.errors import ServiceError
from invevolve_services.logs import current_epoch
from invevolve_services.scheduler.config import SchedulerConfig
from invevolve_services.scheduler.worker import Worker
from invevolve_services.store import cohorts, epochs, heartbeats, removal, watches
from invevolve_services.store.database import Database, DatabaseDownError, Row

_QUEUE = "epochs"
_TICK = 1.0
_EXPIRE_EVERY = 3600.0
_BEATS_PER_LEASE = 5
# A watch that failed, or whose replica was lost, is tried again after this many leases.
_WATCH_LEASES = 3
_UNDER_WAY = ("PENDING", "ENQUEUED")
_log = logging.getLogger(__name__)


class Workflows:
    """DBOS is one per process, and so is this."""

    def __init__(self, config: SchedulerConfig, database: Database) -> None:
        self._config, self._database = config, database
        # New at each start: a replica that restarts is a lost replica and a new one.
        self._worker = Worker(config, database, f"{socket.gethostname()}-{secrets.token_hex(3)}")
        self._stopped, self._woken = threading.Event(), threading.Event()
        self._in_touch_since = self._last_beat = time.monotonic()
        self._running: dict[str, int] = {}

    def start(self) -> None:
        worker, running = self._worker, self._running
        settings: DBOSConfig = {
            "name": "invevolve",
            "system_database_url": self._database.workflow_url,
            "executor_id": worker.replica,
            "application_version": os.environ.get("DBOS__APPVERSION") or version("invevolve"),
            "sys_db_pool_size": 4 + self._config.epoch_slots,
            "run_migrations": False,
            "log_level": "WARNING",
        }
        DBOS(config=settings)

        @DBOS.workflow(name="epoch")
        def run_epoch(epoch_id: str, attempt: int) -> None:
            current_epoch.set(epoch_id)
            running[epoch_id] = attempt
            try:
                workflow = str(DBOS.workflow_id)
                claimed = DBOS.run_step(
                    {"name": "claim"}, worker.claim, epoch_id, attempt, workflow
                )
                if claimed and DBOS.run_step({"name": "evolve"}, worker.evolve, epoch_id, attempt):
                    DBOS.run_step({"name": "deploy"}, worker.deploy, epoch_id, attempt)
            finally:
                if running.get(epoch_id) == attempt:
                    del running[epoch_id]
                self.wake()

        self._run_epoch = run_epoch
        self._beat()
        DBOS.launch()
        self._queue = DBOS.register_queue(
            _QUEUE,
            worker_concurrency=self._config.epoch_slots,
            polling_interval_sec=_TICK / 2,
            on_conflict="always_update",
        )
        self._repeat(self._beat, self._config.lease / _BEATS_PER_LEASE, self._stopped)
        self._repeat(self._dispatch, _TICK, self._woken)
        self._repeat(self._watch, _TICK, self._stopped)
        self._repeat(self._expire, _EXPIRE_EVERY, self._stopped)
        _log.info("taking epochs", extra={"replica": worker.replica})

    def wake(self) -> None:
        self._woken.set()

    def stop(self, deadline: float, hurry: threading.Event) -> None:
        """Let epochs run until `deadline`, and then hand them to another replica."""
        self._worker.draining = True
        while self._running and time.monotonic() < deadline and not hurry.wait(0.1):
            pass
        unfinished = dict(self._running)
        self._stopped.set()
        self._worker.jobs.halt()
        with suppress(DatabaseDownError), self._database.write() as connection:
            for epoch_id, attempt in unfinished.items():
                epochs.hand_over(connection, epoch_id, attempt, "running")
        # While the database is down DBOS waits for it without end, and a stop must not.
        closing = threading.Thread(target=DBOS.destroy, daemon=True)
        closing.start()
        closing.join(3)

    def _repeat(self, work: Callable[[], None], seconds: float, sooner: threading.Event) -> None:
        def loop() -> None:
            while not self._stopped.is_set():
                try:
                    work()
                except (InputError, ServiceError) as error:
                    _log.warning("%s", error)
                except Exception:
                    _log.exception("%s failed", work.__name__.lstrip("_"))
                if sooner.wait(seconds) and sooner is self._woken:
                    sooner.clear()

        threading.Thread(target=loop, name=work.__name__, daemon=True).start()

    def _beat(self) -> None:
        try:
            with self._database.write() as connection:
                heartbeats.beat(connection, self._worker.replica)
        except DatabaseDownError:
            self._last_beat = 0
            raise
        if time.monotonic() - self._last_beat > self._config.lease / 2:
            self._in_touch_since = time.monotonic()
        self._last_beat = time.monotonic()

    def _dispatch(self) -> None:
        if self._worker.draining:
            return
        lease = self._config.lease
        with self._database.read() as connection:
            heartbeats.require_no_older(connection, lease)
            due, alive = epochs.next_in_line(connection), heartbeats.alive(connection, lease)
        # After an outage every heartbeat is old, so the others get a whole lease to send one.
        can_judge = self._last_beat - self._in_touch_since > lease
        names = {epoch.id: _workflow_of(epoch) for epoch in due}
        found = names and DBOS.list_workflows(
            workflow_ids=list(names.values()), load_input=False, load_output=False
        )
        workflows = {workflow.workflow_id: workflow for workflow in found or ()}
        for epoch in due:
            workflow = workflows.get(names[epoch.id])
            if workflow is None and epoch.state == "queued":
                with SetWorkflowID(names[epoch.id]):
                    self._queue.enqueue(self._run_epoch, epoch.id, epoch.attempt)
            elif workflow is None or workflow.status not in _UNDER_WAY:
                self._recover(epoch, "its workflow ended before it did")
            elif workflow.status == "PENDING" and can_judge and workflow.executor_id not in alive:
                self._recover(epoch, f"its replica, {workflow.executor_id}, was lost")
                DBOS.cancel_workflow(workflow.workflow_id)

    def _recover(self, epoch: Row, why: str) -> None:
        if epoch.state == "running":
            self._worker.fail(epoch.id, epoch.attempt, why)
        else:
            self._database.change(epochs.hand_over, epoch.id, epoch.attempt, "queued")

    def _watch(self) -> None:
        seconds = _WATCH_LEASES * self._config.lease
        self._database.query(heartbeats.require_no_older, self._config.lease)
        while not self._worker.draining:
            if (cohort := self._database.change(watches.lease, seconds)) is None:
                return
            self._worker.watch(cohort)

    def _expire(self) -> None:
        self._database.query(heartbeats.require_no_older, self._config.lease)
        for cohort in self._database.query(cohorts.every):
            if cohort.settings.retention_days:
                self._database.change(removal.apply_retention, cohort.name)


def _workflow_of(epoch: Row) -> str:
    """A release can run only its own workflows, so each enqueues one. The first claim wins."""
    if epoch.state == "running":
        return epoch.workflow
    return f"epoch-{epoch.id}-{epoch.attempt}-{DBOS.application_version}"
