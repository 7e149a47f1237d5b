"""Reads sources in the background, so that a slow one holds up no rollback.

Each is read by a process of its own, which can be ended on time and sees none of the controller's
credentials in its environment.
"""

import logging
import os
from concurrent.futures import Future, ThreadPoolExecutor

from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve.tables import ReadOptions, read_sales
from invevolve_services.apart import Apart
from invevolve_services.controller.sources import Source

_INHERITED = ("PATH", "TMPDIR", "SSL_CERT_FILE", "SSL_CERT_DIR")
_PROXIES = ("HTTP_PROXY", "HTTPS_PROXY", "NO_PROXY")
_log = logging.getLogger(__name__)


class Pulls:
    def __init__(self, slots: int, seconds: float) -> None:
        self._threads, self._seconds = ThreadPoolExecutor(slots), seconds
        self._apart = Apart(__name__, seconds)

    def start(self, source: Source) -> "Future[SalesHistory]":
        return self._threads.submit(self._read_apart, source)

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)
        self._apart.halt()

    def _read_apart(self, source: Source) -> SalesHistory:
        kept = {k: v for k, v in os.environ.items() if k.upper() in (*_INHERITED, *_PROXIES)}
        try:
            return self._apart.run(read_source, source, environment=kept)
        except TimeoutError:
            raise InputError(f"reading it took over {self._seconds:g} s") from None
        except InputError:
            raise
        except Exception as error:
            if not self._apart.halted:
                _log.exception("reading a source failed")
            raise InputError(f"reading it ended with {type(error).__name__}; see the log") from None


def read_source(source: Source) -> SalesHistory:
    options = ReadOptions.among(source.reading | source.tables)
    return read_sales(source.tables["sales"], options, source.kept)
