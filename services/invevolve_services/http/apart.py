"""Read uploads in a process of their own.

A small workbook or archive can unpack to more than the machine holds, and parsing would also keep
the interpreter from the orders that are being served.
"""

import multiprocessing
import resource
import traceback
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from invevolve.errors import InputError
from invevolve_services.limits import MAX_READING_BYTES, MAX_READING_SECONDS, MIB

_T = TypeVar("_T")
_TOO_LARGE = "the upload {}; send fewer days or SKUs at a time"
# A fork of the scheduler would inherit its threads' locks; the fork server has no threads.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(["invevolve_services.http.tables"])


def run_apart(work: Callable[..., _T], *arguments: Any) -> _T:
    ours, theirs = _PROCESSES.Pipe(duplex=False)
    job = theirs, MAX_READING_BYTES, work, arguments
    process = _PROCESSES.Process(target=_work, args=job, daemon=True)
    process.start()
    theirs.close()
    try:
        if not ours.poll(MAX_READING_SECONDS):
            raise InputError(_TOO_LARGE.format(f"was not read in {MAX_READING_SECONDS} seconds"))
        result, error = ours.recv()
    except EOFError:
        limit = f"{MAX_READING_BYTES // MIB:,} MiB"
        raise InputError(_TOO_LARGE.format(f"could not be read in {limit} of memory")) from None
    finally:
        ours.close()
        process.kill()
        process.join()
    if error:
        raise error
    return result


def _work(answers: Connection, memory: int, work: Callable[..., Any], arguments: Any) -> None:
    _, most = resource.getrlimit(resource.RLIMIT_DATA)
    if most == resource.RLIM_INFINITY or memory < most:
        resource.setrlimit(resource.RLIMIT_DATA, (memory, most))
    try:
        answers.send((work(*arguments), None))
    except MemoryError:
        pass
    except InputError as error:
        answers.send((None, InputError(str(error))))
    except Exception:
        answers.send((None, RuntimeError(traceback.format_exc())))
