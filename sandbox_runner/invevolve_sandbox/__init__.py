"""Runs untrusted policies and shell commands under isolation."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from invevolve_sandbox.isolation import IsolationError
    from invevolve_sandbox.limits import Limits
    from invevolve_sandbox.runner import SandboxRunner
    from invevolve_sandbox.shell import SandboxShell

__all__ = ["IsolationError", "Limits", "SandboxRunner", "SandboxShell"]

# Imported on first use: a shell's worker lives in this package too, and starts without NumPy.
_MODULES = {
    "IsolationError": "isolation",
    "Limits": "limits",
    "SandboxRunner": "runner",
    "SandboxShell": "shell",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
