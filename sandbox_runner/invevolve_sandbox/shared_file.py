"""A value in a file without a name, whose arrays any number of processes can map at once.

A mapping is private, so what one process writes to an array no other sees. The file has no name to
be left behind by: it goes with its last descriptor and mapping.
"""

import mmap
import os
import pickle
import struct
import tempfile
import weakref
from typing import Any

_LENGTH = struct.Struct("<Q")
_ALIGNMENT = 64


class SharedFile:
    def __init__(self, value: object) -> None:
        self.descriptor = _nameless_file()
        weakref.finalize(self, os.close, self.descriptor)
        arrays: list[pickle.PickleBuffer] = []
        rest = pickle.dumps(value, pickle.HIGHEST_PROTOCOL, buffer_callback=arrays.append)
        with os.fdopen(self.descriptor, "wb", closefd=False) as file:
            spans = []
            for array in arrays:
                file.write(bytes(-file.tell() % _ALIGNMENT))
                spans.append((file.tell(), file.write(array.raw())))
            file.write(_LENGTH.pack(file.write(pickle.dumps((rest, spans)))))


def mapped(descriptor: int) -> Any:
    """The value in a `SharedFile`. It is a pickle, so it must come from a trusted process."""
    memory = memoryview(mmap.mmap(descriptor, 0, access=mmap.ACCESS_COPY))
    (length,) = _LENGTH.unpack(memory[-_LENGTH.size :])
    rest, spans = pickle.loads(memory[-_LENGTH.size - length : -_LENGTH.size])
    return pickle.loads(rest, buffers=[memory[start : start + size] for start, size in spans])


def _nameless_file() -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create("cohort")
    with tempfile.TemporaryFile() as file:
        return os.dup(file.fileno())
