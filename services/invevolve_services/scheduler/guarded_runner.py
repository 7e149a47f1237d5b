"""Runs an order's policies. Only the project's own references ever run in this process."""

import logging
import time
from collections.abc import Sequence

from invevolve.cohort import Cohort
from invevolve.epoch.reference import OWN_REFERENCES
from invevolve.errors import InputError
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import PolicyRunner, Replay, Trial
from invevolve_services.errors import ServiceError

_UNAVAILABLE = "the sandbox is unavailable"
_RESTING_SECONDS = 2.0
_log = logging.getLogger(__name__)


class GuardedRunner:
    """Reports a sandbox that is down as the policy's failure, which makes the reference order."""

    def __init__(self, sandbox: PolicyRunner) -> None:
        self._sandbox, self._resting_until = sandbox, 0.0

    @property
    def has_failed(self) -> bool:
        return self._resting_until > 0

    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        # Judged by their text: a label that says "baseline" or "builtin" came over the wire.
        foreign = iter(
            self._in_sandbox(cohort, [t for t in trials if t.source not in OWN_REFERENCES])
        )
        own = iter(LocalRunner().run(cohort, [t for t in trials if t.source in OWN_REFERENCES]))
        return [next(own if trial.source in OWN_REFERENCES else foreign) for trial in trials]

    def _in_sandbox(self, cohort: Cohort, trials: list[Trial]) -> list[Replay]:
        if trials and time.monotonic() >= self._resting_until:
            try:
                return self._sandbox.run(cohort, trials)
            except (ServiceError, InputError) as error:
                # One caller waits out a silent sandbox; those behind it are answered at once.
                self._resting_until = time.monotonic() + _RESTING_SECONDS
                _log.warning("%s: %s", _UNAVAILABLE, error)
        return [Replay.failed(trial, _UNAVAILABLE) for trial in trials]
