"""Workspaces in which every command runs confined: the agent's side of the sandbox."""

import shlex
import subprocess
import tempfile
import threading
import weakref
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path, PurePosixPath

from invevolve.errors import InputError
from invevolve.llm.shell import CommandResult, ShellError
from invevolve_sandbox.channel import ChannelError
from invevolve_sandbox.isolation import Isolation, detect_isolation
from invevolve_sandbox.limits import Limits, Stop
from invevolve_sandbox.worker import SandboxError, Worker

_MAX_COMMAND_BYTES = 120_000  # Linux takes 128 KiB in one argument
_GRACE_SECONDS = 60


class SandboxShell:
    """Implements `invevolve.llm.shell.Shell`. Workspaces share nothing, and may run at once."""

    def __init__(
        self,
        limits: Limits | None = None,
        *,
        isolation: Isolation | None = None,
        allow_unisolated: bool = False,
    ) -> None:
        self.limits = limits or Limits()
        self.isolation = (isolation or detect_isolation()).require(allow_unisolated)

    def open(self, files: Mapping[str, bytes]) -> "SandboxWorkspace":
        for name in files:
            path = PurePosixPath(name)
            if path.is_absolute() or ".." in path.parts or not path.parts or "\0" in name:
                raise InputError(f"{name!r} is not a path inside the workspace")
        root = Path(tempfile.mkdtemp(prefix="invevolve-workspace-")).resolve()
        try:
            (root / ".tmp").mkdir()
            for name, content in files.items():
                (root / name).parent.mkdir(parents=True, exist_ok=True)
                (root / name).write_bytes(content)
            worker = Worker("commands", self.isolation.active, workspace=root)
        except OSError as error:
            _remove(root)
            raise ShellError(f"cannot lay out a workspace: {error}") from None
        return SandboxWorkspace(worker, root, self.limits)


class SandboxWorkspace:
    """Only files last from one command to the next: each command's processes end with it."""

    def __init__(self, worker: Worker, root: Path, limits: Limits) -> None:
        self._worker = worker
        self._limits = limits
        self._lock = threading.Lock()
        self._discard = weakref.finalize(self, _discard, worker, root)

    def run(self, command: str) -> CommandResult:
        encoded = command.encode(errors="replace")
        if len(encoded) > _MAX_COMMAND_BYTES:
            return CommandResult("", 1, f"is longer than {_MAX_COMMAND_BYTES:,} bytes")
        if b"\0" in encoded:
            return CommandResult("", 1, "holds a NUL character")
        output, status, stopped = self._execute(encoded.decode())
        code, message = stopped or ("", "")
        return CommandResult(output.decode(errors="replace"), status, message, code)

    def read(self, path: str) -> bytes | None:
        # Read from within, so that a link cannot lead anywhere that a command could not go.
        quoted = shlex.quote(path)
        output, status, stopped = self._execute(f"test -f {quoted} && exec cat -- {quoted}")
        return None if status or stopped else output

    def close(self) -> None:
        self._discard()

    def _execute(self, command: str) -> tuple[bytes, int, Stop | None]:
        channel = self._worker.channel
        with self._lock:
            if not self._discard.alive:
                raise ShellError("the workspace is closed")
            try:
                self._worker.ready()
                channel.socket.settimeout(self._limits.seconds + _GRACE_SECONDS)
                channel.send({"command": command, "limits": asdict(self._limits)})
                outcome = channel.receive()
                output = channel.receive_bytes(self._limits.output)
            except (ChannelError, SandboxError) as error:
                self.close()
                raise ShellError(f"the workspace's worker was lost: {error}") from None
        status = outcome["status"]
        return bytes(output), 128 - status if status < 0 else status, outcome["stopped"]


def _discard(worker: Worker, root: Path) -> None:
    worker.close()
    _remove(root)


def _remove(root: Path) -> None:
    # shutil.rmtree gives up on very deep trees and on folders made without permissions.
    if subprocess.run(["rm", "-rf", root], capture_output=True, env={}).returncode:
        subprocess.run(["chmod", "-R", "u+rwx", root], capture_output=True, env={})
        subprocess.run(["rm", "-rf", root], capture_output=True, env={})
