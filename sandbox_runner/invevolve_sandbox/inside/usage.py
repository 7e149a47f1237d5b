"""Measures what a confined session uses as a whole, which no rlimit does."""

import os
import resource
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

MAX_FILES = 5000
_BLOCK = 512


@dataclass(frozen=True)
class Process:
    pid: int
    parent: int
    threads: int
    resident: int
    cpu_seconds: float


def processes(session: int | None = None) -> Iterator[Process]:
    """Every process that /proc shows, or those of one session."""
    with suppress(FileNotFoundError):
        for name in os.listdir("/proc"):  # noqa: PTH208 - several times faster than Path
            with suppress(OSError):
                if name.isdigit() and session in (None, os.getsid(int(name))):
                    yield read_process(int(name))


def read_process(pid: int) -> Process:
    # The name comes second and may hold anything, so count fields from its closing bracket.
    fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    if not fields:
        raise ProcessLookupError(pid)
    parent, user, system, threads, pages = (int(fields[at]) for at in (1, 11, 12, 17, 21))
    cpu_seconds = (user + system) / os.sysconf("SC_CLK_TCK")
    return Process(pid, parent, threads, pages * resource.getpagesize(), cpu_seconds)


def overfull(workspace: str, limit: int) -> bool:
    """Whether a workspace holds too many bytes or files, or hides some from the count."""
    pending, entries, size = [workspace], 0, 0
    while pending:
        try:
            with os.scandir(pending.pop()) as listing:
                for entry in listing:
                    entries += 1
                    with suppress(FileNotFoundError):
                        size += entry.stat(follow_symlinks=False).st_blocks * _BLOCK
                    if entries > MAX_FILES or size > limit:
                        return True
                    if entry.is_dir(follow_symlinks=False):
                        pending.append(entry.path)
        except (FileNotFoundError, NotADirectoryError):
            continue
        except OSError:
            return True
    return False
