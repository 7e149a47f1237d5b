"""Watches a confined child and all that it starts, and leaves none of it running."""

import os
import select
import signal
import time
from contextlib import suppress
from dataclasses import dataclass

from invevolve_sandbox.channel import Channel, ChannelError
from invevolve_sandbox.inside import usage
from invevolve_sandbox.inside.jail import Jail
from invevolve_sandbox.limits import MIB, Limits, Stop

_CHECK_SECONDS = 0.1
_CHUNK = 1 << 16


@dataclass(frozen=True)
class Outcome:
    """`status` is negative for a signal. `stopped` names the limit that ended the work, if any."""

    status: int
    stopped: Stop | None
    output: bytes


class Session:
    """The filter denies `setsid`, so no process can leave the session that `leader` opened.

    `exits` becomes readable when a child exits, and `owner` when the caller has something to say.
    """

    def __init__(
        self,
        leader: int,
        jail: Jail,
        limits: Limits,
        output: int,
        handover: Channel,
        exits: int,
        owner: int,
    ) -> None:
        self.leader = leader
        self._jail, self._limits = jail, limits
        self._pipe, self._handover, self._exits, self._owner = output, handover, exits, owner
        self._listener: int | None = None
        self._output, self._chunk = bytearray(), bytearray(_CHUNK)
        self._written = 0
        self._status: int | None = None
        self._stopped: Stop | None = None
        os.set_blocking(output, False)

    def watch(self) -> bool:
        """Let it run. True if the owner spoke first; False if it exited or passed a limit."""
        limits, self._written = self._limits, 0
        events = select.poll()
        for descriptor in (self._exits, self._owner, self._pipe):
            events.register(descriptor, select.POLLIN)
        if (listener := self._take_listener()) is not None:
            from invevolve_sandbox.inside.process_guard import ProcessGuard

            guard = ProcessGuard(listener, self.leader, limits.tasks)
            events.register(listener, select.POLLIN)
        if self.alive:
            os.kill(self.leader, signal.SIGCONT)
        deadline = time.monotonic() + limits.seconds
        next_check = time.monotonic() + _CHECK_SECONDS
        while self._status is None and not self._stopped:
            ready = dict(events.poll(1000 * max(0, min(deadline, next_check) - time.monotonic())))
            for descriptor, event in ready.items():
                if not event & select.POLLIN:
                    events.unregister(descriptor)
                elif descriptor == self._exits:
                    os.read(self._exits, _CHUNK)
                    self._reap()
                elif descriptor == self._pipe:
                    self._drain()
                elif descriptor == listener and not guard.answer():
                    self._stopped = self._too_many_tasks()
            if self._status is not None or self._stopped:
                break
            if self._owner in ready:
                return True
            if (now := time.monotonic()) > deadline:
                self._stopped = Stop("time", f"passed the time limit of {limits.seconds:g} s")
            elif now > next_check:
                self._stopped, next_check = self._excess(), now + _CHECK_SECONDS
        return False

    @property
    def alive(self) -> bool:
        self._reap()
        return self._status is None

    def pause(self) -> None:
        """Freeze it until the next `watch`. Only for a live session of a single process."""
        os.kill(self.leader, signal.SIGSTOP)

    def end(self) -> Outcome:
        self._handover.close()
        if self._status is None or not self._jail.single_process:
            with suppress(OSError):
                os.killpg(self.leader, signal.SIGKILL)
        if self._status is None:
            os.kill(self.leader, signal.SIGKILL)
            self._status = os.waitstatus_to_exitcode(os.waitpid(self.leader, 0)[1])
        if self._listener is not None:
            os.close(self._listener)  # so that nothing in the session can spawn again
        while self._reap():
            # Orphans fall to us, so killing our children again and again reaches every one.
            for process in usage.processes():
                if process.parent == os.getpid():
                    os.kill(process.pid, signal.SIGKILL)
            time.sleep(0.001)
        self._drain()
        os.close(self._pipe)
        if self._status == -signal.SIGXCPU and not self._stopped:
            seconds = self._limits.cpu_allowance
            self._stopped = Stop("time", f"passed the CPU limit of {seconds:g} s")
        return Outcome(self._status, self._stopped, bytes(self._output[: self._limits.output]))

    def _take_listener(self) -> int | None:
        if self._jail.supervised and self._listener is None:
            with suppress(ChannelError):  # none comes if the child failed to confine itself
                self._listener = self._handover.receive_descriptor()
        return self._listener

    def _drain(self) -> None:
        limit = self._limits.output
        with suppress(BlockingIOError):
            while self._written <= limit and (count := os.readv(self._pipe, [self._chunk])):
                self._written += count
                if self._jail.workspace:
                    self._output += self._chunk[:count]
                # A policy's output is only counted: later candidates are copies of this memory.
                self._chunk[:count] = bytes(count)
        if self._written > limit and not self._stopped:
            self._stopped = Stop("limit", f"passed the output limit of {limit:,} bytes")

    def _reap(self) -> bool:
        """Collect the processes that have exited, and say whether any are left."""
        while not (self._jail.single_process and self._status is not None):
            try:
                pid, status = os.waitpid(
                    self.leader if self._jail.single_process else -1, os.WNOHANG
                )
            except ChildProcessError:
                break
            if pid == 0:
                return True
            if pid == self.leader:
                self._status = os.waitstatus_to_exitcode(status)
        return False

    def _excess(self) -> Stop | None:
        limits, workspace = self._limits, self._jail.workspace
        if self._jail.single_process and self._jail.supervised:
            return None  # the guard and the rlimits leave nothing to poll for
        members = list(usage.processes(self.leader))
        if sum(process.threads for process in members) > limits.tasks:
            return self._too_many_tasks()
        # One process is held by its rlimit; several could each stay under theirs.
        if len(members) > 1 and sum(process.resident for process in members) > limits.memory:
            return Stop("memory", f"passed the memory limit of {limits.memory // MIB} MiB")
        if workspace and usage.overfull(workspace, limits.workspace_size):
            size = f"{limits.workspace_size // MIB} MiB or {usage.MAX_FILES:,} files"
            return Stop("limit", f"passed the workspace limit of {size}")
        return None

    def _too_many_tasks(self) -> Stop:
        return Stop("limit", f"passed the limit of {self._limits.tasks} processes and threads")
