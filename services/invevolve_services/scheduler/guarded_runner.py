"""Runs an order's policies. Only the project's own references ever run in this process."""

import logging
import threading
import time
from collections.abc import Callable, Sequence

from invevolve.cohort import Cohort
from invevolve.epoch.reference import OWN_REFERENCES
from invevolve.errors import InputError
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import PolicyRunner, Replay, Trial
from invevolve_services.errors import ServiceError

_UNAVAILABLE = "the sandbox is unavailable"
# Ample for a sandbox that is well again, so that the first order after an outage finds it.
_PROBE_SECONDS = 1.0
_log = logging.getLogger(__name__)


class GuardedRunner:
    """Reports a sandbox that is down as the policy's failure, which makes the reference order.

    Once a call has found it down, no other waits for it until `answers`, asked by one thread at a
    time, says that it is back.
    """

    def __init__(self, sandbox: PolicyRunner, answers: Callable[[], bool]) -> None:
        self._sandbox, self._answers, self.has_failed = sandbox, answers, False
        self._is_down, self._lock = False, threading.Lock()
        self._probe, self._awaited_until = threading.Thread(), 0.0

    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        # Judged by their text: a label that says "baseline" or "builtin" came over the wire.
        foreign = iter(
            self._in_sandbox(cohort, [t for t in trials if t.source not in OWN_REFERENCES])
        )
        own = iter(LocalRunner().run(cohort, [t for t in trials if t.source in OWN_REFERENCES]))
        return [next(own if trial.source in OWN_REFERENCES else foreign) for trial in trials]

    def _in_sandbox(self, cohort: Cohort, trials: list[Trial]) -> list[Replay]:
        if trials and (not self._is_down or self._is_back()):
            try:
                return self._sandbox.run(cohort, trials)
            except (ServiceError, InputError) as error:
                # A request that it refuses is one cohort's trouble.
                self._is_down, self.has_failed = isinstance(error, ServiceError), True
                _log.warning("%s: %s", _UNAVAILABLE, error)
        return [Replay.failed(trial, _UNAVAILABLE) for trial in trials]

    def _is_back(self) -> bool:
        with self._lock:
            if not self._probe.is_alive():
                self._probe = threading.Thread(target=self._ask, name="probe", daemon=True)
                self._awaited_until = time.monotonic() + _PROBE_SECONDS
                self._probe.start()
        self._probe.join(max(self._awaited_until - time.monotonic(), 0))
        return not self._is_down

    def _ask(self) -> None:
        self._is_down = not self._answers()
