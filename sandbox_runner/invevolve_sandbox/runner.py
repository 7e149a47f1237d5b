"""The policy runner for code that is not trusted."""

import hashlib
import math
import pickle
import signal
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from typing import Self
from weakref import WeakKeyDictionary

from invevolve.cohort import Cohort
from invevolve.policy.baselines import BASELINES
from invevolve.replay.inputs import FORECASTS, LONG_MULTIPLIERS, MOMENTS
from invevolve.replay.trials import Replay, Trial
from invevolve.threads import LARGE, MOST_TASKS, SMALL, inside_a_task, thread_count
from invevolve_sandbox.channel import Channel, ChannelError, OversizedError
from invevolve_sandbox.isolation import Isolation, detect_isolation
from invevolve_sandbox.limits import Limits, Stop
from invevolve_sandbox.replays import MalformedReplayError, receive_replays
from invevolve_sandbox.shared_file import SharedFile, mapped
from invevolve_sandbox.worker import SandboxError, Worker

_MOST_IDLE_VALUES = 3 * LARGE
_GRACE_SECONDS = 120
_BASELINES = "baselines"
_ON_DEMAND = ("past_multipliers", LONG_MULTIPLIERS)
# Pieces, and the bytes in each.
_MOST_BASELINE_CODE, _LARGEST_CODE = 32, 16 << 20
# The time limit covers this many SKUs, summed over a candidate's trials, and grows with more.
_SKUS_PER_LIMIT = 1000


@dataclass(frozen=True, eq=False)
class _Host:
    """A warm process that holds `cohort`. It may still have the code that it has `served`."""

    cohort: Cohort
    channel: Channel
    served: set[int] = field(default_factory=set)


class SandboxRunner:
    """Implements `PolicyRunner`, with a confined process of its own for each candidate and cohort.

    It may be called from several threads. Pass the same `Cohort` object again and it is not sent
    again. `engine` names the runner to use inside, as `module:class`.
    """

    overlaps = True

    def __init__(
        self,
        limits: Limits | None = None,
        *,
        isolation: Isolation | None = None,
        allow_unisolated: bool = False,
        engine: str = "invevolve_sandbox.inside.warm_runner:WarmRunner",
    ) -> None:
        self.limits = limits or Limits()
        self.isolation = (isolation or detect_isolation()).require(allow_unisolated)
        self._engine = engine
        self._calls_under_way = 0
        # An epoch has more tasks than cores, and each call at once costs a host.
        self._turns = threading.Semaphore(thread_count() + 1)
        self._lock, self._counting = threading.Lock(), threading.Lock()
        self._idle: list[_Host] = []
        self._files: WeakKeyDictionary[Cohort, SharedFile] = WeakKeyDictionary()
        self._closed = False
        self._baseline_code = deque[bytes](maxlen=_MOST_BASELINE_CODE)
        self._worker = self._start_worker()  # warms up while the caller gets ready

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._closed = True
            while self._idle:
                self._idle.pop().channel.close()
            self._worker.close()

    def shared(self, cohort: Cohort) -> Cohort:
        """The same cohort in memory that the hosts share, for a caller that can drop its own."""
        file = SharedFile(cohort)
        twin: Cohort = mapped(file.descriptor)
        self._files[twin] = file
        return twin

    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        positions: dict[str, list[int]] = {}
        for position, trial in enumerate(trials):
            positions.setdefault(_process_key(trial.source), []).append(position)
        replays: dict[int, Replay] = {}
        with self._turns if inside_a_task() else nullcontext(), self._counted():
            for group in positions.values():
                results = self._run_candidate(cohort, [trials[position] for position in group])
                replays.update(zip(group, results, strict=True))
        return [replays[position] for position in range(len(trials))]

    @contextmanager
    def _counted(self) -> Iterator[None]:
        with self._counting:
            self._calls_under_way += 1
        try:
            yield
        finally:
            with self._counting:
                self._calls_under_way -= 1

    def _run_candidate(self, cohort: Cohort, trials: list[Trial]) -> list[Replay]:
        limits, source = self._limits_for(trials), trials[0].source
        # Half is left for compiling and replaying, so that a slow policy still gets some values.
        share = limits.seconds / 2 / max(sum(trial.fit is not None for trial in trials), 1)
        trials = [replace(trial, seconds=min(trial.seconds or share, share)) for trial in trials]
        for attempt in range(3):  # the host, and the worker too, may have been killed while idle
            host = None
            try:
                host = self._take_host(cohort, source)
                host.served.add(hash(source))
                core_to_spare = _size(cohort) <= SMALL and self._calls_under_way < thread_count()
                replays = _exchange(host, trials, limits, core_to_spare, self._baseline_code)
                self._keep(host)
                host = None
                return replays
            except ChannelError as error:
                reason = f"the sandbox's worker was lost: {error}"
            finally:
                if host:
                    host.channel.close()  # which ends whatever it is running
            # A killed worker takes a moment to exit, and looks alive until it has.
            self._worker.wait_for_exit(attempt)
        return [Replay.failed(trial, reason) for trial in trials]

    def _limits_for(self, trials: Sequence[Trial]) -> Limits:
        limits = self.limits
        scale = max(1, math.ceil(sum(len(trial.rows) for trial in trials) / _SKUS_PER_LIMIT))
        cpu_seconds = limits.cpu_seconds and limits.cpu_seconds * scale
        return replace(limits, seconds=limits.seconds * scale, cpu_seconds=cpu_seconds)

    def _take_host(self, cohort: Cohort, source: str) -> _Host:
        with self._lock:
            if self._closed:
                raise SandboxError("the sandbox is closed")
            if not self._worker.alive:
                self._worker.close()
                self._worker = self._start_worker()
            if hosts := [host for host in reversed(self._idle) if host.cohort is cohort]:
                self._idle.remove(host := max(hosts, key=lambda host: hash(source) in host.served))
                return host
            self._worker.ready()
            channel = self._worker.channel.open_channel()
            # Their tables would stay beside the new host's.
            while self._idle and _size(cohort, *(h.cohort for h in self._idle)) > _MOST_IDLE_VALUES:
                self._idle.pop(0).channel.close()
        try:
            if (file := self._files.get(cohort)) is None:
                file = self._files[cohort] = SharedFile(cohort)
            channel.send_descriptor(file.descriptor)
        except BaseException:
            channel.close()
            raise
        return _Host(cohort, channel)

    def _keep(self, host: _Host) -> None:
        with self._lock:
            self._idle.append(host)
            while len(self._idle) > (0 if self._closed else _most_idle_hosts()):
                self._idle.pop(0).channel.close()

    def _start_worker(self) -> Worker:
        return Worker("policies", self.isolation.active, engine=self._engine)


def _process_key(source: str) -> str:
    """Trials with one key share a process. The baselines are our own code, so they all may."""
    if source in BASELINES.values():
        return _BASELINES
    return hashlib.sha256(source.encode(errors="surrogatepass")).hexdigest()


def _most_idle_hosts() -> int:
    """Enough for every call at once, on a cohort and on its sample."""
    return 2 * min(thread_count() + 1, MOST_TASKS)


def _size(*cohorts: Cohort) -> int:
    return sum(cohort.history.demand.size for cohort in cohorts)


def _needs(cohort: Cohort, trials: Sequence[Trial]) -> list[str]:
    """The tuners, and the tables to work out once for all candidates.

    A large table waits until a text mentions it. One that is missed is merely slower.
    """
    if all(trial.term for trial in trials):
        return []
    names = [
        name
        for name in (*MOMENTS, *FORECASTS)
        if (_size(cohort) <= SMALL and name not in _ON_DEMAND)
        or any(name in trial.source for trial in trials)
    ]
    return [*names, *{trial.tuner for trial in trials}]


def _exchange(
    lent: _Host, trials: list[Trial], limits: Limits, core_to_spare: bool, code: deque[bytes]
) -> list[Replay]:
    """The baselines' process runs no other text, so its machine `code` alone is passed on."""
    host, patience = lent.channel, limits.seconds + _GRACE_SECONDS
    host.socket.settimeout(patience)
    request = {"candidate": _process_key(trials[0].source), "limits": vars(limits)}
    offered = code.copy() if request["candidate"] == _BASELINES else None
    host.send({**request, "needs": _needs(lent.cohort, trials), "core_to_spare": core_to_spare})
    replays, fault = None, ""
    with host.accept_channel() as link:
        link.socket.settimeout(patience)
        try:
            link.send_bytes(pickle.dumps((trials, offered), pickle.HIGHEST_PROTOCOL))
            received = receive_replays(link, trials)
            if offered is not None and (compiled := bytes(link.receive_bytes(_LARGEST_CODE))):
                code.append(compiled)
            replays = received
        except (MalformedReplayError, OversizedError) as error:
            fault = f"gave a malformed result: {error}"
        except ChannelError:
            pass
    succeeded = replays is not None and all(len(r.failures) < len(r.orders) for r in replays)
    host.send({"succeeded": succeeded})
    outcome = host.receive()
    if replays is not None and not outcome["stopped"]:
        return replays
    status = outcome["status"]
    ending = f"crashed: {signal.strsignal(-status)}" if status < 0 else "exited and gave no result"
    why, reason = outcome["stopped"] or Stop("crash", fault or ending)
    return [Replay.failed(trial, f"the policy {reason}", why) for trial in trials]
