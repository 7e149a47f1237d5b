"""What one candidate or one shell command may use."""

import os
from dataclasses import dataclass, field, fields
from typing import NamedTuple

MIB = 1 << 20
_CORES = os.cpu_count() or 1


@dataclass(frozen=True)
class Limits:
    """Sizes are in bytes. `tasks` counts processes and threads together.

    `memory` is on top of what the warm worker already holds. `cpu_seconds` is per process, and
    left as None it is what every core could do in `seconds`.
    """

    seconds: float = 60.0
    cpu_seconds: float | None = None
    memory: int = 2048 * MIB
    tasks: int = field(default=32 + 2 * _CORES)
    file_size: int = 32 * MIB
    workspace_size: int = 256 * MIB
    output: int = MIB

    def __post_init__(self) -> None:
        for limit in fields(self):
            value = getattr(self, limit.name)
            if value is not None and not 0 < value < 1 << 62:
                raise ValueError(f"the {limit.name} limit must be above 0 and finite, not {value}")

    @property
    def cpu_allowance(self) -> float:
        return self.cpu_seconds or self.seconds * _CORES


STOP_CODES = ("time", "memory", "limit", "crash")


class Stop(NamedTuple):
    """Why the sandbox ended some work: one of `STOP_CODES`, and the words for it."""

    code: str
    message: str
