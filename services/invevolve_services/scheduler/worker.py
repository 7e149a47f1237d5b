"""What one replica does with the epochs and watches that fall to it."""

import logging
import signal
from typing import Any

from pebble import ProcessExpired

from invevolve.errors import InputError
from invevolve_services import metrics
from invevolve_services.apart import Apart
from invevolve_services.cohorts.record import CohortRecord
from invevolve_services.errors import AccessError, ServiceError
from invevolve_services.scheduler import job
from invevolve_services.scheduler.config import SchedulerConfig
from invevolve_services.scheduler.views import summary_of
from invevolve_services.store import cohorts, epochs, watches
from invevolve_services.store.database import Database, Row

_log = logging.getLogger(__name__)


class Worker:
    """Each step can be run again, by this replica or another, with no harm done."""

    def __init__(self, config: SchedulerConfig, database: Database, replica: str) -> None:
        self._config, self._database, self.replica = config, database, replica
        self.jobs = Apart(job.__name__)
        self.draining = False
        metrics.start_at_zero(metrics.CANDIDATES, "valid", "invalid", "failed", "duplicate")
        metrics.start_at_zero(metrics.VERDICTS, "certified", "inconclusive", "rejected")
        metrics.start_at_zero(metrics.EPOCHS, "succeeded", "failed", "retried")
        metrics.start_at_zero(metrics.EPOCH_SECONDS, "succeeded", "failed")
        metrics.start_at_zero(metrics.ROLLBACKS, "automatic", "operator")

    def claim(self, epoch_id: str, attempt: int, workflow: str) -> bool:
        if self.draining:
            return False
        return self._database.change(epochs.claim, epoch_id, attempt, self.replica, workflow)

    def evolve(self, epoch_id: str, attempt: int) -> bool:
        """False if the attempt failed, which is then on record."""
        try:
            epoch = self._database.query(epochs.get, epoch_id)
            if not epoch.summary:
                # An incumbent that is losing must be rolled back before it can defend its title.
                self.watch(self._database.query(cohorts.get, epoch.cohort))
                self._run("evolve", epoch_id, attempt)
            # Sales that came meanwhile are booked to the incumbent, which ordered for them.
            self.watch(self._database.query(cohorts.get, epoch.cohort))
        except (InputError, ServiceError) as error:
            if not self.jobs.halted:  # a stop is not the epoch's fault
                self.fail(epoch_id, attempt, str(error), for_good=isinstance(error, InputError))
            return False
        return True

    def deploy(self, epoch_id: str, attempt: int) -> None:
        if epoch := self._database.change(epochs.succeed, epoch_id, attempt):
            summary = summary_of(epoch.summary)
            for outcome, count in summary.candidates.items():
                metrics.CANDIDATES.labels(outcome).inc(count)
            for verdict, count in summary.verdicts.items():
                metrics.VERDICTS.labels(verdict).inc(count)
            _count(epoch)

    def fail(self, epoch_id: str, attempt: int, error: str, for_good: bool = False) -> None:
        allowed = 0 if for_good else self._config.max_attempts
        if epoch := self._database.change(epochs.retry, epoch_id, attempt, error, allowed):
            _log.warning("an attempt failed", extra={"epoch": epoch_id, "error": error})
            _count(epoch)

    def watch(self, cohort: CohortRecord) -> None:
        try:
            if cohort.is_due_a_watch and self._run("watch", cohort.live_epoch, cohort.name):
                metrics.ROLLBACKS.labels("automatic").inc()
        except AccessError:  # a wrong token between the services is no fault of the data
            raise
        except InputError as error:
            self._database.change(watches.fail, cohort, str(error))

    def _run(self, task: str, epoch_id: str, *arguments: Any) -> Any:
        try:
            return self.jobs.run(job.run, self._config, task, epoch_id, *arguments)
        except ProcessExpired as error:
            if self.jobs.halted:
                raise ServiceError("the scheduler is stopping") from None
            cause = "; it may have run out of memory" if error.exitcode == -signal.SIGKILL else ""
            raise ServiceError(f"its process ended with status {error.exitcode}{cause}") from None


def _count(epoch: Row) -> None:
    metrics.EPOCHS.labels(epoch.state if epoch.finished_at else "retried").inc()
    if epoch.finished_at:
        metrics.EPOCH_SECONDS.labels(epoch.state).observe(epoch.finished_at - epoch.started_at)
