"""Starts a worker process, under bubblewrap if asked, and ends it."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from invevolve_sandbox import runtime
from invevolve_sandbox.channel import Channel, ChannelError

_START_SECONDS = 120
_EXIT_SECONDS = 10


class SandboxError(RuntimeError):
    """The sandbox itself failed, through no fault of the code that it was given."""


class Worker:
    """A trusted process that forks, confines and watches the untrusted ones.

    It exits when `channel` closes, so it cannot outlive its owner however that ends.
    """

    def __init__(
        self,
        role: Literal["probe", "policies", "commands"],
        layers: Collection[str],
        *,
        workspace: Path | None = None,
        engine: str = "",
    ) -> None:
        roots = runtime.import_roots([engine.partition(":")[0]] if engine else [])
        readable = runtime.readable_paths(roots)
        self.channel, far = Channel.pair()
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 - closed by close()
        command = [sys.executable, "-P", "-m", "invevolve_sandbox.inside", str(far.fileno())]
        if "bubblewrap" in layers:
            command = [*_bubblewrap(readable, workspace), *command]
        with far:
            self._process = subprocess.Popen(
                command,
                env=runtime.environment(roots),
                cwd="/",
                stdin=subprocess.DEVNULL,
                stdout=self._log,
                stderr=self._log,
                pass_fds=[far.fileno()],
                start_new_session=True,
            )
        self._greeting: Any = None
        settings = {
            "role": role,
            "layers": list(layers),
            "readable": readable,
            "workspace": workspace and str(workspace),
            "engine": engine,
        }
        # If it is dead already, `ready` says why.
        with suppress(ChannelError):
            self.channel.send(settings)

    def ready(self) -> Any:
        """Wait until the worker has warmed up, and return its greeting."""
        if self._greeting is None:
            self.channel.socket.settimeout(_START_SECONDS)
            try:
                self._greeting = self.channel.receive()
            except ChannelError as error:
                raise SandboxError(self._last_words() or str(error)) from None
            self.channel.socket.settimeout(None)
        return self._greeting

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def close(self) -> None:
        self.channel.close()
        try:
            self._process.wait(_EXIT_SECONDS)
        except subprocess.TimeoutExpired:
            os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait()
        self._log.close()

    def wait_for_exit(self, seconds: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(seconds)

    def _last_words(self) -> str:
        self.wait_for_exit(_EXIT_SECONDS)
        self._log.seek(0)
        return self._log.read().decode(errors="replace").strip().rpartition("\n")[2]


def _bubblewrap(readable: Sequence[str], workspace: Path | None) -> list[str]:
    # No --die-with-parent: it fires when the starting *thread* ends. As process 1, the worker
    # takes everything in its namespace with it.
    command = [shutil.which("bwrap") or "bwrap", "--unshare-all", "--as-pid-1", "--cap-drop", "ALL"]
    command += ["--proc", "/proc", "--dev", "/dev"]
    for path in readable:
        command += ["--ro-bind", path, path]
    if workspace:
        command += ["--bind", str(workspace), str(workspace)]
    for path in ("/dev", "/proc", "/"):
        command += ["--remount-ro", path]
    return [*command, "--"]
