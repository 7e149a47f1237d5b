"""Says what to install, before an import fails."""

from importlib.util import find_spec

from invevolve.errors import InputError


def require_package(hint: str, *modules: str) -> None:
    if missing := [module for module in modules if find_spec(module) is None]:
        raise InputError(f"this needs {', '.join(missing)}: {hint}")
