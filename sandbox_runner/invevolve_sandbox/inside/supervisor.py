"""Runs one piece of untrusted work in a confined child, watches it, and leaves nothing running."""

import os
import select
import signal
import time
import traceback
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import NoReturn

from invevolve_sandbox.channel import Channel, ChannelError
from invevolve_sandbox.inside import kernel, usage
from invevolve_sandbox.inside.jail import Jail
from invevolve_sandbox.limits import MIB, Limits

_CHECK_SECONDS = 0.1
_CHUNK = 1 << 16


@dataclass(frozen=True)
class Outcome:
    """`status` is negative for a signal. `stopped` names the limit that ended the work, if any."""

    status: int
    stopped: str
    output: bytes


class Supervisor:
    """Owns every child of this process. `owner` hanging up ends the work at once."""

    def __init__(self, jail: Jail, owner: Channel) -> None:
        self._jail = jail
        self._owner = owner
        kernel.adopt_orphans()
        self._exits, alarm = os.pipe()
        os.set_blocking(alarm, False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.set_wakeup_fd(alarm, warn_on_full_buffer=False)

    def run(self, work: Callable[[], None], limits: Limits, link: Channel | None = None) -> Outcome:
        """Call `work` in a child, which alone keeps `link` open."""
        reader, writer = os.pipe()
        near, far = Channel.pair()
        child = os.fork()
        if child == 0:
            self._become_child(work, limits, writer, far, [link.fileno()] if link else [])
        os.close(writer)
        far.close()
        if link:
            link.close()
        session = _Session(child, reader, limits, self._jail.workspace)
        try:
            with near, suppress(ChannelError):  # no listener comes if the child failed early
                if self._jail.supervised:
                    session.listener = near.receive_descriptor()
            stopped = session.watch(self._exits, self._owner.fileno())
        finally:
            session.end()
        return session.outcome(stopped)

    def _become_child(
        self,
        work: Callable[[], None],
        limits: Limits,
        output: int,
        supervisor: Channel,
        keep: Collection[int],
    ) -> NoReturn:
        status = 1
        try:
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            os.dup2(output, 1)
            os.dup2(output, 2)
            self._jail.enter(limits, supervisor, keep)
            work()
            status = 0
        except BaseException as error:
            os.write(2, traceback.format_exception_only(error)[-1].encode(errors="replace"))
        finally:
            os._exit(status)


class _Session:
    """The child and all that it starts. The filter denies `setsid`, so none of them can leave."""

    def __init__(self, leader: int, output: int, limits: Limits, workspace: str | None) -> None:
        self.listener: int | None = None
        self._leader = leader
        self._pipe = output
        self._limits = limits
        self._workspace = workspace
        self._output = bytearray()
        self._written = 0
        self._chunk = bytearray(_CHUNK)
        self._status: int | None = None

    def watch(self, exits: int, owner: int) -> str:
        """Return when the leader exits, or with the limit that was passed."""
        limits = self._limits
        events = select.poll()
        for descriptor in (exits, owner, self._pipe):
            events.register(descriptor, select.POLLIN)
        if self.listener is not None:
            from invevolve_sandbox.inside.consent import Consent

            consent = Consent(self.listener, self._leader, limits.tasks)
            events.register(self.listener, select.POLLIN)
        deadline = time.monotonic() + limits.seconds
        next_check = time.monotonic() + _CHECK_SECONDS
        while self._status is None:
            for descriptor, event in events.poll(1000 * _CHECK_SECONDS):
                if descriptor == owner:
                    return "was cancelled"
                if not event & select.POLLIN:
                    events.unregister(descriptor)
                elif descriptor == exits:
                    os.read(exits, _CHUNK)
                    self._reap()
                elif descriptor == self._pipe:
                    if not self._read():
                        events.unregister(descriptor)
                elif not consent.answer():
                    return self._too_many_tasks()
            now = time.monotonic()
            if self._written > limits.output:
                break
            if self._status is None and now > deadline:
                return f"passed the time limit of {limits.seconds:g} s"
            if now > next_check:
                if excess := self._excess():
                    return excess
                next_check = now + _CHECK_SECONDS
        return ""

    def end(self) -> None:
        if self.listener is not None:
            os.close(self.listener)  # from here on, nothing in the session can spawn
        with suppress(OSError):
            os.killpg(self._leader, signal.SIGKILL)
        if self._status is None:
            os.kill(self._leader, signal.SIGKILL)
            self._status = os.waitstatus_to_exitcode(os.waitpid(self._leader, 0)[1])
        while self._reap():
            # Orphans fall to us, so killing our children again and again reaches every one.
            for process in usage.processes():
                if process.parent == os.getpid():
                    os.kill(process.pid, signal.SIGKILL)
            time.sleep(0.001)
        os.set_blocking(self._pipe, False)
        with suppress(BlockingIOError):
            while self._written <= self._limits.output and self._read():
                pass
        os.close(self._pipe)

    def outcome(self, stopped: str) -> Outcome:
        assert self._status is not None
        limits = self._limits
        if self._written > limits.output:
            stopped = stopped or f"passed the output limit of {limits.output:,} bytes"
        if self._status == -signal.SIGXCPU:
            stopped = stopped or f"passed the CPU limit of {limits.cpu_allowance:g} s"
        return Outcome(self._status, stopped, bytes(self._output[: limits.output]))

    def _read(self) -> bool:
        count = os.readv(self._pipe, [self._chunk])
        self._written += count
        if self._workspace:
            self._output += self._chunk[:count]
        # A policy's output is only counted: the next candidate starts as a copy of this memory.
        self._chunk[:count] = bytes(count)
        return bool(count)

    def _reap(self) -> bool:
        """Collect the children that have exited, and say whether any are left."""
        while True:
            try:
                pid, status = os.waitpid(-1, os.WNOHANG)
            except ChildProcessError:
                return False
            if pid == 0:
                return True
            if pid == self._leader:
                self._status = os.waitstatus_to_exitcode(status)

    def _excess(self) -> str:
        limits = self._limits
        members = list(usage.processes(self._leader))
        if sum(process.threads for process in members) > limits.tasks:
            return self._too_many_tasks()
        # One process is held by its rlimit; several could each stay under theirs.
        if len(members) > 1 and sum(process.resident for process in members) > limits.memory:
            return f"passed the memory limit of {limits.memory // MIB} MiB"
        if self._workspace and usage.overfull(self._workspace, limits.workspace_size):
            return (
                f"passed the workspace limit of {limits.workspace_size // MIB} MiB or 5,000 files"
            )
        return ""

    def _too_many_tasks(self) -> str:
        return f"passed the limit of {self._limits.tasks} processes and threads"
