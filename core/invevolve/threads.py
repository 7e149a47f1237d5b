"""Spreads work over the cores. Machine code, LLVM and most of NumPy let go of the interpreter."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextvars import ContextVar, copy_context
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
WORTH_SHARING = 200_000
"""SKU-days. On fewer, a task is mostly Python, and threads only get in each other's way."""

_MOST_TASKS = 4  # each holds tables as large as the cohort
_inside_a_task: ContextVar[bool] = ContextVar("inside_a_task", default=False)


def thread_count() -> int:
    """`INVEVOLVE_THREADS` if it is set, and otherwise the cores that this process may use."""
    if (given := os.environ.get("INVEVOLVE_THREADS", "")).isdecimal() and int(given):
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def tasks_at_once() -> int:
    """How many tasks of `side_by_side` could each have a core, if it were called from here."""
    return 1 if _inside_a_task.get() else min(thread_count(), _MOST_TASKS)


def side_by_side(task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, with several tasks under way at once. Results and errors come in order.

    A task's own calls run one by one, which bounds the threads and the memory in use.

    >>> list(side_by_side(abs, [-2, 1]))
    [2, 1]
    """
    waiting = [(item, Future[Result]()) for item in items]
    if tasks_at_once() == 1 or len(waiting) == 1:
        yield from (task(item) for item, _ in waiting)
        return
    untaken = iter(waiting)

    def work() -> None:
        _inside_a_task.set(True)
        for item, future in untaken:
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(task(item))
                except BaseException as error:
                    future.set_exception(error)

    # More tasks than cores, since each spends some of its time waiting.
    # Not an executor, whose threads would hold up Ctrl-C until a slow policy had finished.
    threads = [
        threading.Thread(target=copy_context().run, args=(work,), daemon=True)
        for _ in range(min(len(waiting), 2 * thread_count(), _MOST_TASKS))
    ]
    for thread in threads:
        thread.start()
    try:
        for _, future in waiting:
            yield future.result()
        for thread in threads:
            thread.join()
    finally:
        for _, future in waiting:
            future.cancel()
