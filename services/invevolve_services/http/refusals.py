"""A refusal as an HTTP status and a JSON body."""

import json
from typing import Any

from grpc import StatusCode
from starlette.responses import Response

_STATUSES = {
    StatusCode.INVALID_ARGUMENT: 400,
    StatusCode.UNAUTHENTICATED: 401,
    StatusCode.PERMISSION_DENIED: 403,
    StatusCode.NOT_FOUND: 404,
    StatusCode.FAILED_PRECONDITION: 409,
    StatusCode.RESOURCE_EXHAUSTED: 429,
    StatusCode.UNAVAILABLE: 503,
}
_RETRY = {"Retry-After": "2"}
_HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 429: _RETRY, 503: _RETRY}
_LONGEST_MESSAGE = 4_000


class HttpError(Exception):
    """`status` is for the few refusals that HTTP tells apart and gRPC does not."""

    def __init__(
        self,
        code: StatusCode,
        message: str,
        status: int | None = None,
        details: dict[str, Any] | None = None,
    ) -> None:
        super().__init__(message[:_LONGEST_MESSAGE])
        self._details = details or {}
        self.code, self.status = code, status or _STATUSES.get(code, 500)

    def response(self) -> Response:
        body = {"code": self.code.name, "message": str(self), **self._details}
        response = json_response(body, self.status)
        response.headers.update(_HEADERS.get(self.status, {}))
        return response


def json_response(body: Any, status: int = 200) -> Response:
    """In ASCII, which can carry any text that a message quotes."""
    text = json.dumps(body, allow_nan=False, separators=(",", ":"))
    return Response(text + "\n", status, media_type="application/json")
