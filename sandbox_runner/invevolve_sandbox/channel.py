"""Length-prefixed messages on a Unix socket, and the passing of sockets over one."""

import json
import socket
import struct
from typing import Any, Self

_LENGTH = struct.Struct("<Q")
_MAX_JSON = 64 << 20
_SHORT = 64 << 10


class ChannelError(Exception):
    """The other end went away, or broke the framing."""


class OversizedError(ChannelError):
    """A message announced more bytes than its reader will take."""


class Channel:
    def __init__(self, connection: socket.socket) -> None:
        self.socket = connection

    @classmethod
    def pair(cls) -> tuple[Self, Self]:
        near, far = socket.socketpair()
        return cls(near), cls(far)

    def fileno(self) -> int:
        return self.socket.fileno()

    def close(self) -> None:
        self.socket.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def send_bytes(self, *parts: bytes | memoryview) -> None:
        """One message, in any number of parts. A short one goes in one write, to wake once."""
        length = sum(memoryview(part).nbytes for part in parts)
        pieces = [_LENGTH.pack(length), *parts]
        try:
            for piece in [b"".join(pieces)] if length < _SHORT else pieces:
                self.socket.sendall(piece)
        except OSError as error:
            raise ChannelError(str(error)) from None

    def receive_bytes(self, limit: int | None = None) -> bytearray:
        (length,) = _LENGTH.unpack(self._read(_LENGTH.size))
        if limit is not None and length > limit:
            raise OversizedError(f"a message of {length} bytes is over the limit of {limit}")
        return self._read(length)

    def send(self, message: Any) -> None:
        self.send_bytes(json.dumps(message).encode())

    def receive(self) -> Any:
        try:
            return json.loads(self.receive_bytes(_MAX_JSON))
        except ValueError as error:
            raise ChannelError(str(error)) from None

    def send_descriptor(self, descriptor: int) -> None:
        try:
            socket.send_fds(self.socket, [b"\0"], [descriptor])
        except OSError as error:
            raise ChannelError(str(error)) from None

    def receive_descriptor(self) -> int:
        try:
            _, descriptors, _, _ = socket.recv_fds(self.socket, 1, 1)
        except OSError as error:
            raise ChannelError(str(error)) from None
        if not descriptors:
            raise ChannelError("the connection closed")
        return descriptors[0]

    def open_channel(self) -> Self:
        """Make a new channel, whose other end the peer gets from `accept_channel`."""
        near, far = self.pair()
        with far:
            try:
                self.send_descriptor(far.fileno())
            except ChannelError:
                near.close()
                raise
        return near

    def accept_channel(self) -> Self:
        return type(self)(socket.socket(fileno=self.receive_descriptor()))

    def _read(self, length: int) -> bytearray:
        message = bytearray(length)
        rest = memoryview(message)
        while rest:
            try:
                count = self.socket.recv_into(rest)
            except OSError as error:
                raise ChannelError(str(error)) from None
            if not count:
                raise ChannelError("the connection closed")
            rest = rest[count:]
        return message
