"""Where events go, as an administrator's file says."""

import base64
import binascii
import hashlib
import shlex
from dataclasses import dataclass, field

import httpx

from invevolve.errors import InputError
from invevolve_services.rpc.access import is_loopback
from invevolve_services.rpc.callers import Caller

EVENTS = {
    "awaiting_approval": "epoch.awaiting_approval",
    "held": "epoch.held",
    "deployed": "epoch.deployed",
    "rollback": "cohort.rolled_back",
    "aborted": "rollout.aborted",
    "refused": "feed.refused",
}
"""The event for each action of the audit log that is announced."""

_LINE = "URL SECRET [events=A,B] [cohorts=C,D]"
_SHORTEST_KEY = 24


@dataclass(frozen=True)
class Hook:
    """A URL's path is often a secret too, so only its `host` is ever shown."""

    url: str = field(repr=False)
    key: bytes = field(repr=False)
    events: tuple[str, ...] = tuple(EVENTS.values())
    cohorts: tuple[str, ...] = ("*",)

    @property
    def id(self) -> str:
        """A new secret keeps the id, and with it the events that wait."""
        return hashlib.sha256(self.url.encode()).hexdigest()[:16]

    @property
    def host(self) -> str:
        return httpx.URL(self.url).host

    def wants(self, action: str, cohort: str) -> bool:
        return EVENTS[action] in self.events and Caller("", (), self.cohorts).reaches(cohort)


def read_hooks(text: str, source: str, insecure: bool = False) -> tuple[Hook, ...]:
    """A hook a line. An error never repeats the line."""
    hooks: dict[str, Hook] = {}
    for number, line in enumerate(text.splitlines(), 1):
        if line.strip() and not line.lstrip().startswith("#"):
            try:
                hook = _hook(line, insecure)
                if hooks.setdefault(hook.id, hook) is not hook:
                    raise InputError("this URL is listed twice")
            except InputError as error:
                raise InputError(f"{source}, line {number}: {error}") from None
    return tuple(hooks.values())


def _hook(line: str, insecure: bool) -> Hook:
    try:
        url, secret, *rest = shlex.split(line)
        address, filters = httpx.URL(url), dict(part.split("=", 1) for part in rest)
    except (ValueError, httpx.InvalidURL):
        raise InputError(f"it must read {_LINE}") from None
    lists = {name: tuple(text.split(",")) for name, text in filters.items()}
    if not (lists.keys() <= {"events", "cohorts"} and len(lists) == len(rest) and address.host):
        raise InputError(f"it must read {_LINE}")
    plain_will_do = insecure or is_loopback(address.host)
    if address.scheme != "https" and not (address.scheme == "http" and plain_will_do):
        raise InputError("the URL must be https://, or http:// to loopback or with --insecure")
    hook = Hook(url, _key(secret), **lists)
    if not set(hook.events) <= set(EVENTS.values()):
        raise InputError(f"each event must be one of {', '.join(EVENTS.values())}")
    if not all(hook.cohorts) or any("*" in scope[:-1] for scope in hook.cohorts):
        raise InputError("each cohort must be a name, or the start of one and then *")
    return hook


def _key(secret: str) -> bytes:
    try:
        key = base64.b64decode(secret.removeprefix("whsec_"), validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if len(key) < _SHORTEST_KEY:
        raise InputError("the secret must be in base64, as `openssl rand -base64 32` writes one")
    return key
