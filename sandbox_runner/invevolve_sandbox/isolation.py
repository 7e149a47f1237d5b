"""Finds out, by trying each, which isolation layers this machine offers."""

import os
import shutil
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Self

from invevolve.errors import InputError
from invevolve_sandbox.worker import SandboxError, Worker

LAYERS = {
    "rlimits": "CPU time, memory, file size and open files",
    "seccomp": "no network, and only the system calls that Python and bash need",
    "seccomp-notify": "each new process, thread and signal needs the supervisor's consent",
    "landlock": "no files but the workspace and the runtime",
    "bubblewrap": "its own mounts, process ids and network",
}


class IsolationError(InputError):
    """Model-written code cannot be isolated here, and the user has not accepted that."""


@dataclass(frozen=True)
class Isolation:
    """`missing` maps each layer of `LAYERS` that is not in use to the reason."""

    missing: Mapping[str, str] = field(default_factory=dict)

    @property
    def active(self) -> tuple[str, ...]:
        return tuple(layer for layer in LAYERS if layer not in self.missing)

    @property
    def sufficient(self) -> bool:
        """System calls are filtered, and something hides the file system."""
        return "seccomp" in self.active and bool({"landlock", "bubblewrap"} & set(self.active))

    def without(self, *layers: str) -> Self:
        dropped = {*layers, "seccomp-notify"} if "seccomp" in layers else set(layers)
        return replace(self, missing={**dict.fromkeys(dropped, "turned off"), **self.missing})

    def require(self, allow_unisolated: bool = False) -> Self:
        if "rlimits" in self.missing:
            raise IsolationError(f"the sandbox cannot start here: {self.missing['rlimits']}")
        if not self.sufficient and not allow_unisolated:
            causes = "; ".join(f"{layer}: {why}" for layer, why in sorted(self.missing.items()))
            raise IsolationError(
                "refusing to run model-written code: isolating it takes seccomp and one of "
                f"Landlock and bubblewrap ({causes}). Pass --allow-unisolated to run it anyway, "
                "with access to your files and network"
            )
        return self


@cache
def detect_isolation() -> Isolation:
    if os.name != "posix":
        return Isolation(dict.fromkeys(LAYERS, "needs Linux"))
    no_bubblewrap = "bwrap is not installed"
    if shutil.which("bwrap"):
        try:
            return Isolation(_probe("bubblewrap"))
        except SandboxError as error:
            no_bubblewrap = str(error)
    try:
        return Isolation({**_probe(), "bubblewrap": no_bubblewrap})
    except SandboxError as error:
        return Isolation(dict.fromkeys(LAYERS, str(error)))


def _probe(*layers: str) -> dict[str, str]:
    with closing(Worker("probe", layers)) as worker:
        return worker.ready()["missing"]
