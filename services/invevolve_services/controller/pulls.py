"""Reads sources in the background, so that a slow one holds up no rollback.

Each is read by a process of its own, which can be ended on time and sees none of the controller's
credentials in its environment.
"""

import os
import pickle
import subprocess
import sys
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import redirect_stdout
from typing import Any

from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve.tables import ReadOptions, read_sales
from invevolve_services.controller.sources import Source

_INHERITED = ("PATH", "PYTHONPATH", "TMPDIR", "SSL_CERT_FILE", "SSL_CERT_DIR")
_PROXIES = ("HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY")


class Pulls:
    def __init__(self, slots: int, seconds: float) -> None:
        self._threads, self._seconds = ThreadPoolExecutor(slots), seconds
        self._processes: set[subprocess.Popen[bytes]] = set()

    def start(self, source: Source) -> "Future[SalesHistory]":
        return self._threads.submit(self._read_apart, source)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        for process in list(self._processes):
            process.kill()

    def _read_apart(self, source: Source) -> SalesHistory:
        kept = {k: v for k, v in os.environ.items() if k.upper() in (*_INHERITED, *_PROXIES)}
        pipe, command = subprocess.PIPE, [sys.executable, "-m", __name__]
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, env=kept) as process:
            self._processes.add(process)
            try:
                answer, _ = process.communicate(pickle.dumps(source), self._seconds)
            except subprocess.TimeoutExpired:
                raise InputError(f"reading it took over {self._seconds:g} s") from None
            finally:
                process.kill()
                self._processes.discard(process)
        if process.returncode:
            raise InputError(f"reading it ended with status {process.returncode}; see the log")
        if isinstance(result := pickle.loads(answer), str):
            raise InputError(result)
        return result


def read_source(source: Source) -> SalesHistory:
    given: dict[str, Any] = {**source.reading, **source.tables}
    sales = given.pop("sales")
    return read_sales(sales, ReadOptions(**given))


if __name__ == "__main__":
    outcome: SalesHistory | str
    try:
        with redirect_stdout(sys.stderr):
            outcome = read_source(pickle.load(sys.stdin.buffer))
    except InputError as error:
        outcome = str(error)
    pickle.dump(outcome, sys.stdout.buffer)
