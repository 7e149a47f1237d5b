"""The kernels that this process has compiled or been sent, kept between cohorts and epochs."""

import threading
from collections.abc import Callable, Hashable, Mapping
from copy import copy

from cachetools import LRUCache, cached

from invevolve.compiler.kernel import Kernel
from invevolve.compiler.values import Unsupported

Kernels = Mapping[Hashable, Kernel | Unsupported]
"""By a key that holds all that decides the code, and means the same in every process."""

_kept = LRUCache[Hashable, Kernel | Unsupported](1024)
_lock = threading.Condition()


@cached(_kept, key=lambda key, build: key, condition=_lock)
def _built(key: Hashable, build: Callable[[], Kernel]) -> Kernel | Unsupported:
    try:
        return build()
    except Unsupported as error:
        return copy(error)  # without its traceback, which would keep the cohort alive


def kernel_for(key: Hashable, build: Callable[[], Kernel]) -> Kernel:
    """Raises `Unsupported` if `build` does, or did."""
    if isinstance(found := _built(key, build), Unsupported):
        raise copy(found)
    return found


def is_compiled(key: Hashable) -> bool:
    with _lock:
        return isinstance(_kept.get(key), Kernel)


def kept() -> Kernels:
    with _lock:
        return dict(_kept)


def keep(kernels: Kernels) -> None:
    with _lock:
        for key, kernel in kernels.items():
            _kept.setdefault(key, kernel)
