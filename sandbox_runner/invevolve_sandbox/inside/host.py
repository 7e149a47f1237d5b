"""The process that holds one cohort, and gives each candidate a confined process of its own.

A candidate is usually run many times, so its process is frozen between calls and keeps its machine
code. One more process is always forked ahead, for the next new candidate.
"""

import os
import pickle
from dataclasses import dataclass
from functools import partial
from typing import Any, NoReturn, Protocol

from invevolve.cohort import Cohort
from invevolve.compiler.kept import keep, kept
from invevolve.replay.trials import PolicyRunner, Replay
from invevolve_sandbox.channel import Channel
from invevolve_sandbox.inside import usage
from invevolve_sandbox.inside.session import Session
from invevolve_sandbox.inside.supervisor import Supervisor
from invevolve_sandbox.limits import MIB, Limits
from invevolve_sandbox.replays import send_replays

_KEPT = 8
# Rlimits span a process's life, so one that has used this share of them is not used again.
_WORN = 0.1


class Engine(PolicyRunner, Protocol):
    def prepare(self, cohort: Cohort, needs: list[str]) -> None:
        """Called in the host before a fork, to get these inputs and tuners ready."""

    def settle(self, cohort: Cohort) -> None:
        """Called in a process that was forked ahead, if there is a core to spare."""


@dataclass(frozen=True)
class _Cell:
    """A confined process, the caller's end of its link, and the limits that it was started with."""

    session: Session
    link: Channel
    limits: Limits

    def close(self) -> None:
        self.session.end()
        self.link.close()


class Host:
    def __init__(self, cohort: Cohort, engine: Engine, supervisor: Supervisor) -> None:
        self._cohort, self._engine, self._supervisor = cohort, engine, supervisor
        self._kept: dict[str, _Cell] = {}
        self._spare: _Cell | None = None
        self._prepared: set[str] = set()

    def serve(self, caller: Channel) -> NoReturn:
        try:
            while True:
                self._answer(caller, caller.receive())
        finally:
            for cell in filter(None, [self._spare, *self._kept.values()]):
                cell.close()

    def _answer(self, caller: Channel, request: dict[str, Any]) -> None:
        """Hand over a link, watch until the caller is done with it, and say how the work ended."""
        limits = Limits(**request["limits"])
        # A large cohort alternates between a sample and all its SKUs, which have different limits.
        key = f"{request['candidate']} {limits}"
        self._prepare([need for need in request["needs"] if need not in self._prepared])
        cell = self._kept[key] = self._cell_for(key, limits)
        caller.send_descriptor(cell.link.fileno())
        # The candidate has its link, so these chores do not hold it up.
        if self._spare is None and self._supervisor.jail.single_process:
            self._spare = self._fork(limits, settles=request["core_to_spare"])
        while len(self._kept) > _KEPT:
            self._kept.pop(next(iter(self._kept))).close()
        running = cell.session.watch()
        if running and caller.receive()["succeeded"] and self._is_reusable(cell):
            cell.session.pause()
            caller.send({"status": 0, "stopped": None})
            return
        outcome = self._kept.pop(key).session.end()
        cell.link.close()
        if not running:
            caller.receive()
        caller.send({"status": outcome.status, "stopped": outcome.stopped})

    def _prepare(self, needs: list[str]) -> None:
        if needs:
            self._engine.prepare(self._cohort, needs)
            self._prepared.update(needs)
            if self._spare:  # it was forked too early to have these
                self._spare.close()
                self._spare = None

    def _cell_for(self, key: str, limits: Limits) -> _Cell:
        cell = self._kept.pop(key, None)
        if cell is None:
            cell, self._spare = self._spare, None
        if cell is not None:
            if cell.limits == limits and cell.session.alive:
                return cell
            cell.close()
        return self._fork(limits)

    def _fork(self, limits: Limits, settles: bool = False) -> _Cell:
        near, far = Channel.pair()
        with far:
            work = partial(_serve_candidate, far, self._engine, self._cohort, limits, settles)
            return _Cell(self._supervisor.start(work, limits, [far.fileno()]), near, limits)

    def _is_reusable(self, cell: _Cell) -> bool:
        if not (self._supervisor.jail.single_process and cell.session.alive):
            return False
        try:
            theirs, ours = map(usage.read_process, (cell.session.leader, os.getpid()))
        except OSError:
            return False
        return (
            theirs.cpu_seconds < _WORN * cell.limits.cpu_allowance
            and theirs.resident - ours.resident < _WORN * cell.limits.memory
        )


def _serve_candidate(
    link: Channel, engine: Engine, cohort: Cohort, limits: Limits, settles: bool
) -> NoReturn:
    if settles:
        engine.settle(cohort)
    while True:
        trials, offered = pickle.loads(link.receive_bytes())
        if offered is not None:
            for kernels in offered:
                keep(pickle.loads(kernels))
            known = kept()
        try:
            replays = engine.run(cohort, trials)
        except MemoryError:
            reason = f"the policy passed the memory limit of {limits.memory // MIB} MiB"
            replays = [Replay.failed(trial, reason) for trial in trials]
        except Exception as error:
            replays = [Replay.failed(trial, f"{type(error).__name__}: {error}") for trial in trials]
        send_replays(link, replays)
        if offered is not None:
            compiled = {key: kernel for key, kernel in kept().items() if key not in known}
            link.send_bytes(pickle.dumps(compiled) if compiled else b"")
