"""The files and variables that sandboxed code gets: enough to run Python and bash, and no more."""

import os
import sys
import sysconfig
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path

# Not all of /usr: images keep applications and their data under /usr/src and /usr/share.
_SYSTEM = (
    *("/bin", "/sbin", "/lib", "/lib64"),
    *("/usr/bin", "/usr/sbin", "/usr/lib", "/usr/lib64", "/usr/libexec", "/usr/local/lib"),
    *("/usr/share/zoneinfo", "/etc/alternatives", "/etc/ld.so.cache"),
)
_PACKAGES = ("invevolve", "invevolve_sandbox", "numpy", "scipy", "llvmlite", "landlock")


def import_roots(modules: Iterable[str] = ()) -> list[str]:
    """Where our packages and `modules` live, if not in this Python's own site-packages.

    The rest of `sys.path` is left out, since it may hold the user's working directory.
    """
    roots = []
    for name in (*_PACKAGES, *(module.partition(".")[0] for module in modules)):
        spec = find_spec(name)
        if spec is not None:
            locations = spec.submodule_search_locations or [spec.origin or ""]
            roots += [str(Path(location).absolute().parent) for location in locations]
    own = {sysconfig.get_path(name) for name in ("purelib", "platlib")}
    return [root for root in dict.fromkeys(roots) if root not in own]


def readable_paths(roots: Iterable[str]) -> list[str]:
    """Every path that may be read, each parent before its children."""
    python = Path(sys.executable)
    paths = {
        *map(Path, _SYSTEM),
        *map(Path, roots),
        *(Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib", "platlib")),
        *(Path(sys.base_prefix, name) for name in ("bin", "lib", sys.platlibdir)),
        Path(sys.prefix, "pyvenv.cfg"),
        python.parent,
        python.resolve(),
    }
    kept = [path for path in paths if path.exists()]
    return sorted(str(path) for path in kept if not any(p in kept for p in path.parents))


def environment(roots: Iterable[str]) -> dict[str, str]:
    """The whole environment. Of the caller's, only a wish for fewer threads is heeded."""
    wish = os.environ.get("INVEVOLVE_THREADS", "")
    threads = min(int(wish), os.cpu_count() or 1) if wish.isdecimal() else 0
    return {
        "INVEVOLVE_THREADS": str(threads or ""),
        "PATH": f"{Path(sys.executable).parent}:/usr/bin:/bin",
        "LANG": "C.UTF-8",
        "PYTHONPATH": ":".join(roots),
        "PYTHONNOUSERSITE": "1",
        "PYTHONDONTWRITEBYTECODE": "1",
        # Thread pools do not survive a fork, and per-thread arenas use up the address space.
        "OPENBLAS_NUM_THREADS": "1",
        "OMP_NUM_THREADS": "1",
        "MALLOC_ARENA_MAX": "2",
        # Keep freed arrays for reuse, since fresh pages are what makes a new process slow.
        "MALLOC_MMAP_THRESHOLD_": str(32 << 20),
        "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
    }
