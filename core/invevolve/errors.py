"""The errors that callers are expected to handle."""


class InputError(ValueError):
    """Something the user supplied is wrong. The message names the place and the cause."""


class PolicyError(InputError):
    """A policy is not admissible."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason if line is None else f"line {line}: {reason}")
        self.reason = reason
        self.line = line


def how_to_install(extra: str) -> str:
    """InvEvolve is not on PyPI, so a hint must not send pip there for it."""
    return f"in your clone of InvEvolve, run pip install '.[{extra}]'"
