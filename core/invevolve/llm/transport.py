"""One HTTP exchange with a model server, and what its outcome means."""

import enum
import json
import re
import time
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from invevolve.llm.endpoint import Endpoint

_MAX_BODY_BYTES = 16 << 20
_CONNECT_SECONDS = 10.0
_OVERFLOW = re.compile(
    r"context[ _](length|size|window)|maximum (context|model) length|max_model_len"
    r"|(prompt|input) is too long|too many (input )?tokens|max_(completion_)?tokens.{0,30}too large"
    r"|`inputs` tokens \+",
    re.IGNORECASE,
)


class Fault(enum.Enum):
    UNREACHABLE = enum.auto()
    TIMEOUT = enum.auto()
    NOT_READY = enum.auto()
    TRANSIENT = enum.auto()
    OVERFLOW = enum.auto()
    REFUSED = enum.auto()


@dataclass(frozen=True)
class Failure:
    fault: Fault
    cause: str
    status: int = 0
    retry_after: float = 0.0


class Transport:
    def __init__(self, endpoint: Endpoint) -> None:
        self._endpoint = endpoint
        self._http = httpx.Client(
            headers={"Authorization": f"Bearer {endpoint.key}"} if endpoint.key else {},
            timeout=httpx.Timeout(
                endpoint.timeout, connect=min(endpoint.timeout, _CONNECT_SECONDS)
            ),
            limits=httpx.Limits(max_connections=None),
            trust_env=not endpoint.is_local,  # a proxy cannot reach our loopback
        )

    def close(self) -> None:
        self._http.close()

    def exchange(
        self, path: str, body: Mapping[str, Any] | None = None
    ) -> dict[str, Any] | Failure:
        """POST `body`, or GET without one. The key is in nothing that this returns.

        A `path` that starts with a slash lies beside the API's `/v1`, and not under it.
        """
        endpoint = self._endpoint
        base = endpoint.url.removesuffix("/v1") if path.startswith("/") else f"{endpoint.url}/"
        try:
            response, content = self._fetch(base + path, body)
        except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError, httpx.InvalidURL) as e:
            return Failure(Fault.UNREACHABLE, endpoint.redact(f"cannot connect ({e})"))
        except httpx.TimeoutException:
            return Failure(Fault.TIMEOUT, f"no answer within {endpoint.timeout:g} s")
        except httpx.HTTPError as error:
            return Failure(Fault.TRANSIENT, endpoint.redact(f"the connection broke ({error})"))
        text = content.decode(errors="replace")
        try:
            document = self._redacted(json.loads(text))
        except (ValueError, RecursionError):
            document = None
        if response.is_success and isinstance(document, dict) and not document.get("error"):
            return document
        return _failure(response, document, endpoint.redact(text))

    def _redacted(self, value: Any) -> Any:
        if isinstance(value, dict):
            return {name: self._redacted(item) for name, item in value.items()}
        if isinstance(value, list):
            return [self._redacted(item) for item in value]
        return self._endpoint.redact(value) if isinstance(value, str) else value

    def _fetch(self, url: str, body: Mapping[str, Any] | None) -> tuple[httpx.Response, bytearray]:
        deadline = time.monotonic() + self._endpoint.timeout
        content = bytearray()
        request = self._http.stream(
            "GET" if body is None else "POST",
            url,
            content=None if body is None else json.dumps(body),
            headers={"Content-Type": "application/json"},
        )
        with request as response:
            for chunk in response.iter_bytes():
                content += chunk
                if time.monotonic() > deadline:  # httpx only times the gaps between chunks
                    raise httpx.ReadTimeout("too slow")
                if len(content) > _MAX_BODY_BYTES:
                    raise httpx.ReadError(f"the reply is over {_MAX_BODY_BYTES >> 20} MiB")
        return response, content


def _failure(response: httpx.Response, document: Any, text: str) -> Failure:
    status = response.status_code
    whole = text if document is None else json.dumps(document)
    message = _message_of(document) or whole
    message = " ".join("".join(c if c.isprintable() else " " for c in message[:300]).split())
    if status == httpx.codes.REQUEST_ENTITY_TOO_LARGE or (
        status != httpx.codes.TOO_MANY_REQUESTS and _OVERFLOW.search(whole)
    ):
        fault = Fault.OVERFLOW
    elif response.is_success:
        fault = Fault.TRANSIENT
        if "html" in response.headers.get("content-type", ""):
            fault, message = Fault.REFUSED, "a web page, not an OpenAI-compatible API"
    elif status in (502, 503, 504):
        fault = Fault.NOT_READY
    elif status in (408, 409, 425, 429) or (status >= 500 and status != 501):
        fault = Fault.REFUSED if "insufficient_quota" in whole else Fault.TRANSIENT
    else:
        fault = Fault.REFUSED
    cause = f"HTTP {status}: {message or response.reason_phrase}"
    return Failure(fault, cause, status, _seconds(response.headers.get("retry-after", "")))


def _message_of(document: Any) -> str:
    while isinstance(document, dict):
        document = document.get("error") or document.get("message") or document.get("detail")
    return document if isinstance(document, str) else ""


def _seconds(retry_after: str) -> float:
    try:
        return float(retry_after)
    except ValueError:
        try:
            return (parsedate_to_datetime(retry_after) - datetime.now(UTC)).total_seconds()
        except (ValueError, TypeError):
            return 0.0
