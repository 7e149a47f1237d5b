"""Answers a confined session's requests to spawn and to signal.

RLIMIT_NPROC cannot do the first job: it exempts root, and counts all of a user's processes on the
machine. The answers rest on register arguments alone, which the caller cannot change meanwhile.
"""

import ctypes
import errno
import fcntl
import os
import struct
from contextlib import suppress

from invevolve_sandbox.inside.syscalls import SIGNAL_CALLS
from invevolve_sandbox.inside.usage import processes

_RECEIVE = 0xC0502100
_SEND = 0xC0182101
_REQUEST = struct.Struct("QIIiIQ6Q")
_RESPONSE = struct.Struct("QqiI")
_CONTINUE = 1


class ProcessGuard:
    def __init__(self, listener: int, session: int, max_tasks: int) -> None:
        self._listener = listener
        self._session = session
        self._max_tasks = max_tasks
        self._tasks_at_most = 1

    def answer(self) -> bool:
        """Answer one waiting call. False means that it asked for one task too many."""
        request = bytearray(_REQUEST.size)
        try:
            fcntl.ioctl(self._listener, _RECEIVE, request)
        except OSError:  # the caller was interrupted
            return True
        ticket, _, _, call, _, _, target, *_ = _REQUEST.unpack(request)
        if call in SIGNAL_CALLS:
            allowed = self._is_ours(ctypes.c_int(target).value)
        elif not (allowed := self._has_room()):
            return False
        verdict = (0, _CONTINUE) if allowed else (-errno.EPERM, 0)
        with suppress(OSError):
            fcntl.ioctl(self._listener, _SEND, _RESPONSE.pack(ticket, 0, *verdict))
        return True

    def _has_room(self) -> bool:
        if self._tasks_at_most >= self._max_tasks:  # exits go unseen, so count before refusing
            self._tasks_at_most = sum(process.threads for process in processes(self._session))
        self._tasks_at_most += 1
        return self._tasks_at_most <= self._max_tasks

    def _is_ours(self, target: int) -> bool:
        """0 is the caller's own group, -1 is everyone, and any other negative is a group."""
        try:
            return target == 0 or (target != -1 and os.getsid(abs(target)) == self._session)
        except (OSError, OverflowError):
            return False
