"""The kernels that this process has compiled or been sent, kept between cohorts and epochs."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Mapping
from copy import copy
from weakref import WeakValueDictionary

from invevolve.compiler.kernel import Kernel
from invevolve.compiler.values import Unsupported

Kernels = Mapping[Hashable, Kernel | Unsupported]
"""By a key that holds all that decides the code, and means the same in every process."""

_MOST = 1024
_kept: OrderedDict[Hashable, Kernel | Unsupported] = OrderedDict()
_being_built: WeakValueDictionary[Hashable, threading.Semaphore] = WeakValueDictionary()
_lock = threading.Lock()


def kernel_for(key: Hashable, build: Callable[[], Kernel]) -> Kernel:
    """Raises `Unsupported` if `build` does, or did."""
    with _lock:
        if isinstance(found := _kept.get(key), Kernel):
            _kept.move_to_end(key)
            return found
        turn = _being_built.setdefault(key, threading.Semaphore())
    with turn:
        if (found := _kept.get(key)) is None:
            try:
                found = build()
            except Unsupported as error:
                found = copy(error)  # without its traceback, which would keep the cohort alive
        keep({key: found})
    if isinstance(found, Unsupported):
        raise copy(found)
    return found


def is_compiled(key: Hashable) -> bool:
    return isinstance(_kept.get(key), Kernel)


def kept() -> Kernels:
    with _lock:
        return dict(_kept)


def keep(kernels: Kernels) -> None:
    with _lock:
        for key, kernel in kernels.items():
            _kept.setdefault(key, kernel)
            _kept.move_to_end(key)
        while len(_kept) > _MOST:
            _kept.popitem(last=False)
