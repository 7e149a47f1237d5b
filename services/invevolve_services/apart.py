"""Runs work in a process of its own, which can be ended and whose memory goes back."""

import multiprocessing
import os
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import wait
from typing import Any, TypeVar

import pebble

_T = TypeVar("_T")
# A fork of a service would inherit its threads' locks; the fork server has no threads.
_PROCESSES = multiprocessing.get_context("forkserver")
_preloaded: list[str] = []
_CHECK_SECONDS = 0.25


class Apart:
    """`module` is imported once for all the processes, each of which has `seconds` at most."""

    def __init__(self, module: str, seconds: float | None = None) -> None:
        _preloaded.append(module)
        _PROCESSES.set_forkserver_preload(_preloaded)
        self._name = f"{module} {id(self)}"
        given: dict[str, Any] = {"name": self._name, "timeout": seconds, "context": _PROCESSES}
        self._start = pebble.concurrent.process(**given)(_work)
        self._lock, self.halted = threading.Lock(), False

    def run(
        self,
        work: Callable[..., _T],
        *arguments: Any,
        environment: Mapping[str, str] = os.environ,
        is_wanted: Callable[[], bool] = lambda: True,
    ) -> _T:
        """Raises what `work` does, or else `TimeoutError`, `ProcessExpired` or `CancelledError`."""
        with self._lock:
            if self.halted:
                raise pebble.ProcessExpired("halted")
            future = self._start(work, arguments, dict(environment))
        while not future.done() and not wait([future], _CHECK_SECONDS).done:
            if not is_wanted():
                future.cancel()
        return future.result()

    def halt(self) -> None:
        with self._lock:
            self.halted = True
        for process in multiprocessing.active_children():
            if process.name == self._name:
                process.kill()


def _work(work: Callable[..., Any], arguments: Any, environment: Mapping[str, str]) -> Any:
    os.setsid()  # to be spared a Ctrl-C or SIGTERM that is the service's to handle
    os.environ.clear()
    os.environ.update(environment)
    threading.Thread(target=_end_with_the_service, daemon=True).start()
    return work(*arguments)


def _end_with_the_service() -> None:
    if service := multiprocessing.parent_process():
        service.join()
        os._exit(1)
