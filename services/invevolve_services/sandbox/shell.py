"""The agent's `Shell`, with its workspaces in the sandbox service."""

from collections.abc import Mapping
from contextlib import suppress
from queue import SimpleQueue
from typing import Any

import grpc

from invevolve.llm.shell import CommandResult, ShellError
from invevolve_services.errors import ServiceError
from invevolve_services.rpc.replicas import Replicas
from invevolve_services.v1 import sandbox_pb2 as pb
from invevolve_services.wire.codec import decode
from invevolve_services.wire.frames import frames

_DEADLINE = 6 * 3600


class RemoteShell:
    def __init__(self, sandbox: Replicas) -> None:
        self._sandbox = sandbox

    def open(self, files: Mapping[str, bytes]) -> "RemoteWorkspace":
        payload = pb.WorkspaceFiles(files=files).SerializeToString()
        try:
            return self._sandbox.call(
                lambda stub, **options: RemoteWorkspace(stub, payload, options), _DEADLINE
            )
        except ServiceError as error:
            raise ShellError(f"no workspace could be opened: {error}") from None


class RemoteWorkspace:
    """One call, so it stays on one replica and is deleted however its owner ends."""

    def __init__(self, stub: Any, files: bytes, options: Mapping[str, Any]) -> None:
        self._outbox: SimpleQueue[bytes | None] = SimpleQueue()
        self._outbox.put(files)
        sent: Any = iter(self._outbox.get, None)
        self._responses = stub.Workspace(frames(pb.WorkspaceRequest, sent), **options)
        try:
            next(self._responses)
        except BaseException:
            self._outbox.put(None)
            raise

    def run(self, command: str) -> CommandResult:
        response = self._ask(pb.WorkspaceStep(run=command.encode(errors="replace").decode()))
        return decode(response.result, CommandResult, "result")

    def read(self, path: str) -> bytes | None:
        response = self._ask(pb.WorkspaceStep(read=path))
        return response.content if response.HasField("content") else None

    def close(self) -> None:
        self._outbox.put(None)
        with suppress(grpc.RpcError):
            next(self._responses, None)  # returns once the files are gone

    def _ask(self, step: pb.WorkspaceStep) -> pb.WorkspaceResponse:
        self._outbox.put(step.SerializeToString())
        try:
            return next(self._responses)
        except StopIteration:
            raise ShellError("the workspace is closed") from None
        except grpc.RpcError as failure:
            raise ShellError(f"the workspace was lost: {failure.details()}") from None
