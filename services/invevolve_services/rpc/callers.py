"""Who is calling, and what their roles let them do to which cohorts."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Literal

from invevolve_services.errors import AccessError

Right = Literal["view", "order", "feed", "approve", "administer", "write"]
"""What a call needs. Only `write` opens the generator, the sandbox and the certifier."""

SCOPED_ROLES: dict[str, tuple[Right, ...]] = {
    "view": ("view",),
    "feed": ("view", "feed"),
    "order": ("view", "order"),
    "approve": ("view", "approve"),
    "administer": ("view", "order", "feed", "approve", "administer"),
}
ROLES: dict[str, tuple[Right, ...]] = {
    **SCOPED_ROLES,
    "read": ("view", "order"),
    "write": (*SCOPED_ROLES["administer"], "write"),
}


@dataclass(frozen=True)
class Caller:
    """Each of `cohorts` is a name, or the start of one and then `*`."""

    name: str
    roles: tuple[str, ...]
    cohorts: tuple[str, ...] = ("*",)

    def may(self, right: Right) -> bool:
        return any(right in ROLES[role] for role in self.roles)

    def reaches(self, cohort: str) -> bool:
        return any(
            cohort.startswith(scope[:-1]) if scope.endswith("*") else cohort == scope
            for scope in self.cohorts
        )

    def require(self, right: Right, what: str) -> None:
        if not self.may(right):
            scoped = "" if right == "write" else f", or the {right} role"
            raise AccessError(f"{what} needs a token with the write role{scoped}")

    def require_cohort(self, cohort: str) -> None:
        """Says the same whether or not the cohort exists."""
        if not self.reaches(cohort):
            raise AccessError(f"cohort: {cohort!r} is outside this token's cohorts")


# A handler that is reached without admission can do nothing.
_NOBODY = Caller("nobody", (), ())
current_caller: ContextVar[Caller] = ContextVar("current_caller", default=_NOBODY)
# False once the caller has hung up.
is_wanted: ContextVar[Callable[[], bool]] = ContextVar("is_wanted", default=lambda: True)
