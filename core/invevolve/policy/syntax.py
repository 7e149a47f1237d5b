"""Python's own parser and compiler, made safe to call from several threads."""

import ast
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType

# Early releases of 3.11 and 3.12 count the tree's depth in one place for all threads, and raise
# SystemError if two overlap. `catch_warnings` swaps a global too.
_one_at_a_time = threading.RLock()


@contextmanager
def quietly() -> Iterator[None]:
    """One thread at a time, with warnings off."""
    with _one_at_a_time, warnings.catch_warnings(action="ignore"):
        yield


def parse(source: str) -> ast.Module:
    with quietly():
        return ast.parse(source)


def to_bytecode(source: str | ast.Module, file: str) -> CodeType:
    with quietly():
        return compile(source, file, "exec")
