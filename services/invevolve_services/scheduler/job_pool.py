"""Starts, reuses and ends the child processes of `job`."""

import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any

from invevolve_services.errors import ServiceError
from invevolve_services.scheduler.config import SchedulerConfig

_COMMAND = (sys.executable, "-P", "-m", "invevolve_services.scheduler.job")


class _Child:
    def __init__(self, config: SchedulerConfig) -> None:
        # In a session of its own, it is spared a Ctrl-C or SIGTERM that is ours to handle.
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(_COMMAND, stdin=pipe, stdout=pipe, start_new_session=True)
        self._send(config)

    def run(self, task: tuple[Any, ...]) -> tuple[Any, bool]:
        """The task's result or error, and whether the process is fit to use again."""
        assert self.process.stdout is not None
        self._send(task)
        try:
            return pickle.load(self.process.stdout)
        except (EOFError, pickle.UnpicklingError):
            status = self.end()
        cause = "; it may have run out of memory" if status == -signal.SIGKILL else ""
        return ServiceError(f"its process ended with status {status}{cause}"), False

    def end(self) -> int:
        with suppress(BrokenPipeError), self.process:
            pass  # leaving closes the pipes, on which the child exits
        return self.process.wait()

    def _send(self, message: Any) -> None:
        assert self.process.stdin is not None
        with suppress(BrokenPipeError):  # the missing reply tells of that
            pickle.dump(message, self.process.stdin)
            self.process.stdin.flush()


class JobPool:
    def __init__(self, config: SchedulerConfig) -> None:
        self._config = config
        self._idle: list[_Child] = []
        self._busy: set[_Child] = set()
        self._lock = threading.Lock()
        self.halted = False

    def warm_up(self) -> None:
        with self._lock:
            self._idle.append(_Child(self._config))

    def run(self, task: str, epoch_id: str, *arguments: Any) -> Any:
        with self._lock:
            if self.halted:
                raise ServiceError("the scheduler is stopping")
            self._idle = [child for child in self._idle if child.process.poll() is None]
            child = self._idle.pop() if self._idle else _Child(self._config)
            self._busy.add(child)
        outcome, reusable = child.run((task, epoch_id, arguments))
        with self._lock:
            self._busy.discard(child)
            if reusable:
                self._idle.append(child)
        if not reusable:
            child.end()
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    def halt(self) -> None:
        with self._lock:
            self.halted = True
            for child in (*self._idle, *self._busy):
                child.process.kill()
