"""Warm Python processes that tune and replay small cohorts, one for each core after the first.

Compiling a policy is mostly Python, and so is tuning it on a few SKUs, so threads cannot share that
work. A worker runs the same code on a copy of the cohort. Machine code travels both ways, so that
nothing is compiled twice. Workers confine nothing: they are for the code that `LocalRunner` runs.

A worker is a new interpreter. It is not a fork, and does not import the caller's main module. It
exits when its pipe closes, however the caller ends. If one is lost, the caller does its work.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from io import BufferedReader
from pathlib import Path
from typing import IO, Any, cast
from weakref import ReferenceType, ref

from invevolve.cohort import Cohort
from invevolve.compiler.kept import Kernels, keep, kept
from invevolve.replay.trials import Replay, Trial
from invevolve.threads import MOST_TASKS, thread_count

Run = Callable[[Cohort, Sequence[Trial]], list[Replay]]
"""A module-level function, so that a worker can find it by name."""

_COHORTS_KEPT = 8
_IDLE_SECONDS = 600
_PIPE_BYTES = 1 << 20
_BOOT = (
    "import sys; sys.path[:] = sys.argv[1:]; from invevolve.replay.workers import serve; serve()"
)
_ONE_THREAD = dict.fromkeys(("INVEVOLVE_THREADS", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"), "1")
_LOST = OSError, EOFError, ValueError, pickle.PickleError


class _Worker:
    def __init__(self, run: Run) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-c", _BOOT, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **_ONE_THREAD},
            process_group=0,  # Ctrl-C is the caller's to handle
            pipesize=_PIPE_BYTES,
        )
        assert self.process.stdin is not None
        self.requests, self.replies = self.process.stdin, cast(BufferedReader, self.process.stdout)
        self._cohorts: list[ReferenceType[Cohort]] = []
        self._kernels: set[Hashable] = set()
        with suppress(*_LOST):  # the missing greeting tells of that
            _send(self.requests, run)

    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        place = next((at for at, recent in enumerate(self._cohorts) if recent() is cohort), None)
        _use(self._cohorts, ref(cohort) if place is None else place)
        ours = kept()
        unsent = {key: kernel for key, kernel in ours.items() if key not in self._kernels}
        _send(self.requests, (cohort if place is None else place, trials, unsent))
        replays, compiled = pickle.load(self.replies)
        keep(compiled)
        self._kernels = {*ours, *compiled}
        return cast(list[Replay], replays)

    def close(self) -> None:
        self.process.kill()
        self.process.wait()
        for pipe in (self.requests, self.replies):
            with suppress(OSError):
                pipe.close()


class Workers:
    """Gives each call a process to itself: an idle worker, or else this one."""

    def __init__(self, run: Run) -> None:
        self._run = run
        self._changed = threading.Condition()
        self._all: list[_Worker] = []
        self._idle: list[_Worker] = []
        self._running_here = 0
        # In a frozen or embedded program, `sys.executable` is that program.
        self._can_start = "python" in Path(sys.executable or "").name.lower()
        self._can_start &= not getattr(sys, "frozen", False)

    @property
    def ready(self) -> list[int]:
        """The process ids of the workers that are waiting for work."""
        return [worker.process.pid for worker in self._idle]

    def start(self) -> None:
        """Start those that are missing. Nothing ever waits for one to warm up."""
        with self._changed:
            while self._can_start and len(self._all) < min(thread_count(), MOST_TASKS) - 1:
                try:
                    self._all.append(worker := _Worker(self._run))
                except OSError:
                    self._can_start = False
                else:
                    threading.Thread(target=self._greet, args=(worker,), daemon=True).start()

    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        self.start()
        with self._changed:
            self._changed.wait_for(lambda: self._idle or not self._running_here or not self._all)
            if (worker := self._idle.pop() if self._idle else None) is None:
                self._running_here += 1
        if worker is None:
            try:
                return self._run(cohort, trials)
            finally:
                with self._changed:
                    self._running_here -= 1
                    self._changed.notify_all()
        replays = None
        try:
            with suppress(*_LOST):
                replays = worker.run(cohort, trials)
        finally:
            self._take_back(worker, is_sound=replays is not None)
        # An error ends a worker, and is then raised here, with its traceback.
        return self._run(cohort, trials) if replays is None else replays

    def close(self) -> None:
        with self._changed:
            ended, self._all, self._idle = self._all, [], []
            self._changed.notify_all()
        for worker in ended:
            worker.close()

    def disown(self) -> None:
        """In a fork of this process, whose copies of the pipes would keep the workers alive."""
        for worker in self._all:
            with Path(os.devnull).open("r+b") as nothing:
                for pipe in (worker.requests, worker.replies):
                    with suppress(ValueError):
                        os.dup2(nothing.fileno(), pipe.fileno())
            worker.process.returncode = 0
        self._changed, self._running_here = threading.Condition(), 0
        # Closing a pipe would wait for its lock, which a thread that is gone may have held.
        self._disowned, self._all, self._idle = self._all, [], []

    def _greet(self, worker: _Worker) -> None:
        greeting = None
        with suppress(*_LOST):
            greeting = pickle.load(worker.replies)
        with self._changed:
            if worker in self._all and greeting != __file__:
                self._can_start = False
        self._take_back(worker, is_sound=greeting == __file__)

    def _take_back(self, worker: _Worker, is_sound: bool) -> None:
        with self._changed:
            if worker not in self._all:
                return
            (self._idle.append if is_sound else self._all.remove)(worker)
            self._changed.notify_all()
        if not is_sound:
            worker.close()


def serve() -> None:
    """A worker's life. It reads on a thread of its own, so as to exit even in mid-trial."""
    replies, requests = os.fdopen(os.dup(1), "wb"), queue.SimpleQueue[Any]()
    os.dup2(2, 1)

    def read() -> None:
        try:
            while True:
                requests.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=read, daemon=True).start()
    cohorts: list[Cohort] = []
    try:
        run = requests.get()  # with its imports, before the greeting, so that no call waits

        _send(replies, __file__)
        while True:
            cohort, trials, sent = requests.get(timeout=_IDLE_SECONDS)
            keep(sent)
            known = kept()
            replays = run(_use(cohorts, cohort), trials)
            compiled: Kernels = {key: new for key, new in kept().items() if key not in known}
            _send(replies, (replays, compiled))
    finally:
        os._exit(0)


def _use(recent: list[Any], new_or_place: Any) -> Any:
    """Both ends keep the latest cohorts in the same order, so that a place can name one."""
    recent.append(recent.pop(new_or_place) if isinstance(new_or_place, int) else new_or_place)
    del recent[:-_COHORTS_KEPT]
    return recent[-1]


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    pipe.flush()
