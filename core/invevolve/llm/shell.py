"""The agent's seam to wherever its commands run. Everything that crosses it is plain data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

SECONDS_VARIABLE = "COMMAND_SECONDS"
"""Tells a command, in its environment, how long it may run."""


class ShellError(RuntimeError):
    """The workspace is gone. A command that merely fails gives a `CommandResult`."""


@dataclass(frozen=True)
class CommandResult:
    """`output` holds both streams. `stopped` names the limit that ended the command, if one did."""

    output: str
    status: int
    stopped: str = ""
    stop_code: str = ""


class ShellSession(Protocol):
    def run(self, command: str) -> CommandResult:
        """Run one bash command, starting in the workspace's root."""

    def read(self, path: str) -> bytes | None:
        """A file's content, or None if it is absent, unreadable or too large."""

    def close(self) -> None:
        """End what is running and delete the files."""


class Shell(Protocol):
    def open(self, files: Mapping[str, bytes]) -> ShellSession:
        """A new workspace that holds these files, keyed by relative path."""
