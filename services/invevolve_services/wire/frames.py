"""Cuts messages of any size into frames, and joins them again."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar, cast

from google.protobuf.message import DecodeError, Message

from invevolve.errors import InputError
from invevolve_services.limits import FRAME_BYTES, MAX_STREAMED_BYTES, MIB
from invevolve_services.v1.cohort_pb2 import Frame

_M = TypeVar("_M", bound=Message)
_T = TypeVar("_T")


def frames(envelope: Callable[..., _T], payloads: Iterable[bytes]) -> Iterator[_T]:
    """`envelope` is a request or response whose one field is `frame`."""
    for payload in payloads:
        for start in range(0, max(len(payload), 1), FRAME_BYTES):
            stop = start + FRAME_BYTES
            yield envelope(frame=Frame(data=payload[start:stop], last=stop >= len(payload)))


def payloads(stream: Iterable[Any], limit: int = MAX_STREAMED_BYTES) -> Iterator[bytearray]:
    # One buffer, which the system takes back whole. Freed pieces would stay with the process.
    whole = bytearray()
    for envelope in stream:
        whole += envelope.frame.data
        if len(whole) > limit:
            raise InputError(f"frame: the message is over the limit of {limit // MIB:,} MiB")
        if envelope.frame.last:
            yield whole
            whole = bytearray()


def parse(payload: bytes | bytearray | None, kind: type[_M]) -> _M:
    name = kind.DESCRIPTOR.name
    if payload is None:
        raise InputError(f"frame: the stream ended before a whole {name}")
    try:
        return kind.FromString(cast(bytes, memoryview(payload)))
    except DecodeError:
        raise InputError(f"frame: the bytes are not a {name}") from None


def receive(stream: Iterable[Any], kind: type[_M]) -> _M:
    """The one message of a stream."""
    return parse(next(payloads(stream), None), kind)
