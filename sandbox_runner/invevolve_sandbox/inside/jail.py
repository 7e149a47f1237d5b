"""What a forked child does to itself before it runs anything untrusted."""

import ctypes
import math
import os
import re
import resource
import sys
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import Any

from invevolve_sandbox.channel import Channel
from invevolve_sandbox.inside import kernel
from invevolve_sandbox.limits import Limits

_OPEN_FILES = 128
_DEVICES = ("/dev/null", "/dev/zero", "/dev/urandom", "/dev/random")


class Jail:
    """The chosen layers, prepared once. Without a workspace nothing can be written or executed."""

    def __init__(
        self, layers: Collection[str], readable: Sequence[str], workspace: str | None
    ) -> None:
        self.workspace = workspace
        self.single_process = workspace is None and "seccomp" in layers
        self.supervised = "seccomp-notify" in layers
        self._ruleset = _landlock_rules(readable, workspace) if "landlock" in layers else None
        self._filters = None
        if "seccomp" in layers:
            from invevolve_sandbox.inside.syscalls import Filters

            self._filters = Filters(shell=workspace is not None, supervised=self.supervised)

    def enter(self, limits: Limits, supervisor: Channel, keep: Collection[int] = ()) -> None:
        """Confine this process for good, closing every descriptor above 2 that is not in `keep`.

        If a layer fails this raises, and so the untrusted code never runs.
        """
        os.setsid()
        os.chdir(self.workspace or "/")
        kernel.die_with_parent()
        kernel.drop_privileges()
        # A command replaces this process, and so does not inherit its address space.
        in_use = 0 if self.workspace else _address_space()
        if self._ruleset:
            ctypes.set_errno(0)  # the landlock package takes a stale errno for a failure
            self._ruleset.apply()
        if self._filters and self.supervised:
            supervisor.send_descriptor(self._filters.load_consent())
        edges = [2, *sorted(keep), os.sysconf("SC_OPEN_MAX")]
        for low, high in pairwise(edges):
            os.closerange(low + 1, high)
        _set_rlimits(limits, in_use)
        if self._filters:
            self._filters.load_allowlist()


def missing_layers() -> dict[str, str]:
    """Try each layer in a child of its own, and say why those that fail do."""
    needs = {
        "landlock": ["landlock"],
        "seccomp": ["seccomp"],
        "seccomp-notify": ["seccomp", "seccomp-notify"],
    }
    if sys.platform != "linux":
        return dict.fromkeys(needs, "needs Linux")
    reasons = {layer: _failure_of(layers) for layer, layers in needs.items()}
    release = tuple(int(part) for part in re.findall(r"\d+", os.uname().release)[:2])
    if release < (5, 5):
        reasons["seccomp-notify"] = "needs Linux 5.5"
    return {layer: reason for layer, reason in reasons.items() if reason}


def _failure_of(layers: Collection[str]) -> str:
    try:
        jail = Jail(layers, [], None)
    except Exception as error:  # a missing library raises whatever it likes
        return _first_line(error)
    reader, writer = os.pipe()
    near, far = Channel.pair()
    child = os.fork()
    if child == 0:
        try:
            jail.enter(Limits(), far, [writer])
        except Exception as error:
            os.write(writer, _first_line(error).encode())
        finally:
            os._exit(0)
    os.close(writer)
    with near, far, os.fdopen(reader) as pipe:
        reason = pipe.read()
        _, status = os.waitpid(child, 0)
    return reason or ("the kernel killed the process that tried it" if status else "")


def _first_line(error: Exception) -> str:
    return getattr(error, "reason", None) or str(error).partition("\n")[0] or repr(error)


def _landlock_rules(readable: Sequence[str], workspace: str | None) -> Any:
    from landlock import FSAccess, Ruleset

    ctypes.set_errno(0)
    rules = Ruleset()
    read = FSAccess.READ_FILE | FSAccess.EXECUTE if workspace else FSAccess.READ_FILE
    for path in readable:
        rules.allow(path, rules=read | FSAccess.READ_DIR if Path(path).is_dir() else read)
    devices = [device for device in _DEVICES if Path(device).exists()]
    rules.allow(*devices, rules=FSAccess.READ_FILE)
    rules.allow("/dev/null", rules=FSAccess.WRITE_FILE)
    if workspace:
        rules.allow(workspace)
    return rules


def _address_space() -> int:
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return 0


def _set_rlimits(limits: Limits, in_use: int) -> None:
    cpu = math.ceil(limits.cpu_allowance)
    wanted = {
        resource.RLIMIT_CPU: (cpu, cpu + 1),
        resource.RLIMIT_FSIZE: (limits.file_size,) * 2,
        resource.RLIMIT_NOFILE: (_OPEN_FILES,) * 2,
        resource.RLIMIT_CORE: (0, 0),
    }
    if sys.platform == "linux":  # macOS refuses this one
        wanted[resource.RLIMIT_AS] = (in_use + limits.memory,) * 2
    for kind, (soft, hard) in wanted.items():
        ceiling = resource.getrlimit(kind)[1]
        if ceiling != resource.RLIM_INFINITY:
            soft, hard = min(soft, ceiling), min(hard, ceiling)
        resource.setrlimit(kind, (soft, hard))
