"""Where a model is served, and how patient to be with it."""

import ipaddress
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from invevolve.llm.errors import EndpointError


@dataclass(frozen=True)
class Endpoint:
    """`url` is the API's base, such as `http://localhost:8000/v1`. Times are in seconds.

    `timeout` bounds one attempt. `cold_start` bounds the wait for a server that answers but is not
    ready; with `wait_for_port`, also for one that does not listen. It holds anew for each restart.
    `key_source` is what to tell the user to set. `context` is in tokens, for a server that cuts a
    long prompt instead of refusing it.
    """

    url: str
    model: str
    key: str = field(default="", repr=False)
    key_source: str = "the key"
    timeout: float = 300.0
    cold_start: float = 90.0
    wait_for_port: bool = False
    attempts: int = 6
    first_delay: float = 0.5
    context: int | None = None

    def __post_init__(self) -> None:
        try:
            parts = urlsplit(self.url.strip())
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            usable = False
        # The URL is not repeated here, since what is wrong with it may be that it holds a secret.
        if not usable or not self.url.strip().isprintable():
            raise EndpointError("the model's URL must look like http://localhost:8000/v1")
        if parts.username or parts.password or parts.query or parts.fragment:
            raise EndpointError(
                f"the model's URL must not hold credentials or a query; set {self.key_source}"
            )
        if not self.model.strip():
            raise EndpointError("the model's name is empty")
        key = self.key.strip()
        if not (key.isascii() and key.isprintable()):
            raise EndpointError(f"{self.key_source} holds characters that no key has")
        base = parts.geturl().rstrip("/").removesuffix("/chat/completions")
        object.__setattr__(self, "url", base)
        object.__setattr__(self, "key", key)

    @property
    def is_local(self) -> bool:
        host = urlsplit(self.url).hostname or ""
        try:
            return ipaddress.ip_address(host).is_loopback
        except ValueError:
            return host == "localhost"

    def redact(self, text: str) -> str:
        """Servers echo keys in their errors. Stand-ins such as "none" are too short to hide."""
        return text.replace(self.key, "[key]") if len(self.key) > 5 else text
