"""What one replica does with the epochs and watches that fall to it."""

import logging

from invevolve.errors import InputError
from invevolve_services import metrics
from invevolve_services.errors import ServiceError
from invevolve_services.scheduler.config import SchedulerConfig
from invevolve_services.scheduler.job_pool import JobPool
from invevolve_services.scheduler.views import summary_of
from invevolve_services.store import cohorts, epochs, watches
from invevolve_services.store.cohorts import Row
from invevolve_services.store.database import Database

_log = logging.getLogger(__name__)


class Worker:
    """Each step can be run again, by this replica or another, with no harm done."""

    def __init__(self, config: SchedulerConfig, database: Database, replica: str) -> None:
        self._config, self._database, self.replica = config, database, replica
        self.jobs = JobPool(config)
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
                self.jobs.run("evolve", epoch_id, attempt)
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

    def watch(self, cohort: Row) -> None:
        if watches.is_due(cohort) and self.jobs.run("watch", cohort.live_epoch, cohort.name):
            metrics.ROLLBACKS.labels("automatic").inc()


def _count(epoch: Row) -> None:
    metrics.EPOCHS.labels(epoch.state if epoch.finished_at else "retried").inc()
    if epoch.finished_at:
        metrics.EPOCH_SECONDS.labels(epoch.state).observe(epoch.finished_at - epoch.started_at)
