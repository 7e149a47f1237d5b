"""From an HTTP request to a message and back. The scheduler's handlers decide everything else."""

import asyncio
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote

import anyio
from grpc import StatusCode
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response

from invevolve.errors import InputError
from invevolve_services.http.bodies import Bodies, Body
from invevolve_services.http.calls import Call, Calls
from invevolve_services.http.messages import fill, from_text
from invevolve_services.http.refusals import HttpError
from invevolve_services.http.routes import DOWNLOADS, Route
from invevolve_services.http.server import CERTIFICATE_NAME
from invevolve_services.rpc.access import Access
from invevolve_services.rpc.callers import Caller, is_wanted
from invevolve_services.rpc.statuses import code_of
from invevolve_services.wire.settings import add_settings

_log = logging.getLogger(__name__)


class Api:
    def __init__(self, calls: Calls, access: Access) -> None:
        self._calls, self._access, self._bodies = calls, access, Bodies()
        # Each method's queue bounds its threads. A shared bound would let uploads block a rollback.
        self._threads = anyio.CapacityLimiter(math.inf)

    async def answer(self, route: Route, request: Request) -> Response:
        certificate_name = request.scope.get("state", {}).get(CERTIFICATE_NAME, "")
        caller = self._access.identify(request.headers.get("authorization", ""), certificate_name)
        try:
            named = {name: unquote(value) for name, value in request.path_params.items()}
            # Before the body is read, so that a stranger's upload costs nothing.
            known = self._calls.admit(route, caller, named.get("cohort"))
            async with self._bodies.read(request, route.bodies) as body:
                given = _Given(route, named, request, body)
                hang_up = asyncio.create_task(_hang_up(request))
                is_wanted.set(lambda: not hang_up.done())
                try:
                    return await anyio.to_thread.run_sync(
                        self._call, given, known, limiter=self._threads
                    )
                finally:
                    hang_up.cancel()
        except HttpError as error:
            return error.response()
        except ClientDisconnect:
            return Response(status_code=400)
        except Exception as error:
            code, message = code_of(error) if caller else StatusCode.UNAUTHENTICATED, str(error)
            if code == StatusCode.INTERNAL:
                _log.exception("%s failed", route.name)
                message = f"{type(error).__name__}; the scheduler's log has the cause"
            return HttpError(code, message).response()

    def _call(self, given: "_Given", caller: Caller) -> Response:
        call = Call(given.route, caller, given.message(), given.body, given.format())
        return self._calls.make(call)


async def _hang_up(request: Request) -> None:
    while (await request.receive())["type"] != "http.disconnect":
        pass


@dataclass(frozen=True)
class _Given:
    """All that a request says. Nothing in it is ignored: a misspelt setting would look accepted."""

    route: Route
    named: Mapping[str, str]
    request: Request
    body: Body

    def message(self) -> Any:
        route, values = self.route, self._values()
        if (key := self.request.headers.get("idempotency-key")) and "request_id" in route.fields:
            if values.get("request_id") not in (None, "", key):
                raise InputError("request_id: differs from the Idempotency-Key header")
            values["request_id"] = key
        message: Any = route.request()
        own = message.DESCRIPTOR.fields_by_name
        settings = {name: values.pop(name) for name in list(values) if name not in own}
        fill(message, {**values, **self.named, **route.fixed})
        if settings:
            add_settings(message, settings)
        return message

    def format(self) -> str:
        chosen = self.request.query_params.get("format", "json")
        if chosen not in ("json", *DOWNLOADS):
            raise InputError(f"format: must be one of json, {', '.join(DOWNLOADS)}")
        return chosen

    def _values(self) -> dict[str, Any]:
        route, body, query = self.route, self.body, self.request.query_params
        if len(query.multi_items()) > len(query):
            raise InputError("query: a parameter is given twice")
        texts = dict(query)
        if DOWNLOADS["csv"] in route.downloads:
            texts.pop("format", None)
        if route.bodies and texts:
            raise InputError(f"{next(iter(texts))!r:.80}: is no parameter; fields go in the body")
        if not isinstance(body.document, dict):
            raise InputError("body: must be a JSON object")
        self._check_files()
        texts |= {name: text for name, text in body.texts.items() if name not in route.reading}
        for name in (*texts, *body.document):
            if name not in route.fields:
                raise InputError(f"{name!r:.80}: there is no such field")
        return body.document | {n: from_text(route.fields[n], text) for n, text in texts.items()}

    def _check_files(self) -> None:
        route, body = self.route, self.body
        for name in body.files.keys() - route.files:
            raise InputError(f"{name!r:.80}: is not one of the files {', '.join(route.files)}")
        for name in body.texts.keys() & route.files:
            raise InputError(f"{name}: must be an uploaded file, as in curl -F {name}=@FILE")
        is_needed = route.files and (body.is_form or len(route.bodies) == 1)
        if is_needed and route.files[0] not in body.files:
            raise InputError(f"{route.files[0]}: the file is missing")
