"""Spreads work over the cores. Machine code, LLVM and most of NumPy let go of the interpreter.

Work that is mostly Python goes on from these threads to `replay.workers`.
"""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
SMALL = 200_000
"""SKU-days. On fewer, a task is mostly Python, and threads only get in each other's way."""
LARGE = 4_000_000
"""SKU-days. A cohort with more is worked on in parts, which bounds the memory in use."""
MOST_TASKS = 8

_DEEPEST = 2
_BLOCK_VALUES = 250_000
# One event for each call that this thread's task comes from, set once its result is unwanted.
_callers: ContextVar[tuple[threading.Event, ...]] = ContextVar("callers", default=())
_at_work: set[int] = set()


def thread_count() -> int:
    """`INVEVOLVE_THREADS` if it is set, and otherwise the cores that this process may use."""
    if (given := os.environ.get("INVEVOLVE_THREADS", "")).isdecimal() and int(given):
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def inside_a_task() -> bool:
    return bool(_callers.get())


def spare_cores() -> int:
    """The cores that neither this thread nor a task on another is using."""
    return max(thread_count() - len(_at_work | {threading.get_ident()}), 0)


def side_by_side(task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, with several tasks under way at once. Results and errors come in order.

    A task may call this too. One level further down, calls run one by one.

    >>> list(side_by_side(abs, [-2, 1]))
    [2, 1]
    """
    items = list(items)
    if not _may_branch() or len(items) == 1:
        for item in items:
            _stop_if_unwanted()
            yield task(item)
        return
    # More tasks than cores, since each spends some of its time waiting.
    with _started(task, items, min(thread_count() + 2, MOST_TASKS)) as futures:
        while futures:
            yield _result_of(futures.pop(0))


@contextmanager
def meanwhile(task: Callable[[], Result]) -> Iterator[Callable[[], Result]]:
    """Start a task beside this thread's own work. Call what it gives, once, for the result.

    >>> with meanwhile(lambda: 6 * 7) as answer:
    ...     answer()
    42
    """
    if not _may_branch():
        yield task
        return
    with _started(lambda _: task(), [None], 1) as (future,):
        yield lambda: _result_of(future)


def row_blocks(count: int, width: int) -> list[slice]:
    """A table's rows, in equal runs that fit the processor's cache.

    >>> row_blocks(1000, 365)
    [slice(0, 500, None), slice(500, 1000, None)]
    """
    blocks = max(min(-(-count * width // _BLOCK_VALUES), count), 1)
    return [slice(count * at // blocks, count * (at + 1) // blocks) for at in range(blocks)]


def _may_branch() -> bool:
    return thread_count() > 1 and len(_callers.get()) < _DEEPEST


def _stop_if_unwanted() -> None:
    if any(caller.is_set() for caller in _callers.get()):
        raise CancelledError


def _result_of(future: Future[Result]) -> Result:
    was_at_work = (me := threading.get_ident()) in _at_work
    _at_work.discard(me)
    try:
        return future.result()
    finally:
        if was_at_work:
            _at_work.add(me)


@contextmanager
def _started(
    task: Callable[[Item], Result], items: Sequence[Item], most: int
) -> Iterator[list[Future[Result]]]:
    futures, unwanted = [Future[Result]() for _ in items], threading.Event()
    untaken = list(zip(items, futures, strict=True))[::-1]
    taking = threading.Lock()

    def work() -> None:
        _callers.set((*_callers.get(), unwanted))
        _at_work.add(threading.get_ident())
        while True:
            with taking:
                if not untaken:
                    break
                item, future = untaken.pop()
            try:
                _stop_if_unwanted()
                future.set_result(task(item))
            except BaseException as error:
                future.set_exception(error)
        _at_work.discard(threading.get_ident())

    # Not an executor, whose threads would hold up Ctrl-C until a slow policy had finished.
    threads = [
        threading.Thread(target=copy_context().run, args=(work,), daemon=True)
        for _ in range(min(len(items), most))
    ]
    for thread in threads:
        thread.start()
    try:
        yield futures
    finally:
        unwanted.set()
    for thread in threads:
        thread.join()
