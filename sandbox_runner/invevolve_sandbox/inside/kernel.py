"""The Linux calls that the standard library lacks. Those that only harden do nothing elsewhere."""

import ctypes
import os
import signal
import struct
import sys

_PR_SET_PDEATHSIG = 1
_PR_SET_DUMPABLE = 4
_PR_SET_CHILD_SUBREAPER = 36
_PR_SET_NO_NEW_PRIVS = 38
_CAPABILITY_VERSION_3 = 0x20080522
_SECCOMP_SET_MODE_FILTER = 1
_SECCOMP_FILTER_FLAG_NEW_LISTENER = 8
_INSTRUCTION_BYTES = 8

_LINUX = sys.platform == "linux"
_libc = ctypes.CDLL(None, use_errno=True)


class _Program(ctypes.Structure):
    _fields_ = (("length", ctypes.c_ushort), ("instructions", ctypes.c_char_p))


def hide_memory() -> None:
    """Keep other processes of this user out of our memory, and our forks'."""
    _prctl(_PR_SET_DUMPABLE, 0)


def adopt_orphans() -> None:
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)


def die_with_parent() -> None:
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def drop_privileges() -> None:
    """Give up every capability for good: even as root, `execve` will not bring them back."""
    _prctl(_PR_SET_NO_NEW_PRIVS, 1)
    if _LINUX:
        header = ctypes.create_string_buffer(struct.pack("Ii", _CAPABILITY_VERSION_3, 0))
        _checked(_libc.capset(header, bytes(24)))


def load_filter(seccomp_call: int, program: bytes, *, listen: bool = False) -> int:
    """Install a compiled seccomp filter. With `listen`, return its notification descriptor."""
    flags = _SECCOMP_FILTER_FLAG_NEW_LISTENER if listen else 0
    header = _Program(len(program) // _INSTRUCTION_BYTES, program)
    numbers = map(ctypes.c_long, (seccomp_call, _SECCOMP_SET_MODE_FILTER, flags))
    return _checked(_libc.syscall(*numbers, ctypes.byref(header)))


def _prctl(option: int, value: int) -> None:
    if _LINUX:
        _checked(_libc.prctl(option, *map(ctypes.c_ulong, (value, 0, 0, 0))))


def _checked(result: int) -> int:
    if result < 0:
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number))
    return result
