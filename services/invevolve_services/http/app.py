"""The web application: the API's routes, their description and the console's files."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping
from importlib.resources import files
from pathlib import PurePath

from grpc import StatusCode
from starlette import routing
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Receive, Scope, Send

from invevolve_services.http.api import Api
from invevolve_services.http.browser_guard import BrowserGuard
from invevolve_services.http.calls import Calls
from invevolve_services.http.openapi import describe
from invevolve_services.http.refusals import HttpError, json_response
from invevolve_services.http.routes import PREFIX, Route, all_routes
from invevolve_services.rpc.access import Access
from invevolve_services.scheduler.service import Scheduler

_Endpoint = Callable[[Request], Awaitable[Response]]
# Not left to the system's table, where a wrong entry would stop the scripts from loading.
_MEDIA_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def build_app(scheduler: Scheduler, access: Access, public_url: str = "") -> ASGIApp:
    api, routes = Api(Calls(scheduler), access), all_routes()
    by_path: dict[str, dict[str, Route]] = defaultdict(dict)
    for route in routes:
        by_path[PREFIX + route.path][route.method] = route
    description = json_response(describe(routes))
    app = Starlette(
        routes=[
            *(routing.Route(at, _calling(api, each), methods=each) for at, each in by_path.items()),
            routing.Route(f"{PREFIX}/openapi.json", _giving(description.body, "application/json")),
            *_console_files(),
        ],
        exception_handlers={HTTPException: _no_route},
    )
    app.router.redirect_slashes = False
    guarded = GZipMiddleware(_routed_as_sent(app), compresslevel=1)
    return BrowserGuard(guarded, public_url, any_host=bool(access.tokens or access.certificate))


def _calling(api: Api, by_method: Mapping[str, Route]) -> _Endpoint:
    async def endpoint(request: Request) -> Response:
        method = "GET" if request.method == "HEAD" else request.method
        return await api.answer(by_method[method], request)

    return endpoint


def _giving(content: bytes | memoryview, media_type: str) -> _Endpoint:
    async def endpoint(_: Request) -> Response:
        return Response(content, media_type=media_type)

    return endpoint


def _console_files() -> list[routing.Route]:
    shared = files("invevolve.report") / "assets"
    own = (files("invevolve_services.http") / "assets").iterdir()
    return [
        routing.Route(
            "/" if file.name == "index.html" else f"/console/{file.name}",
            _giving(file.read_bytes(), _MEDIA_TYPES[PurePath(file.name).suffix]),
        )
        for file in (*own, shared / "charts.js", shared / "report.css")
        if PurePath(file.name).suffix in _MEDIA_TYPES
    ]


def _no_route(request: Request, error: Exception) -> Response:
    assert isinstance(error, HTTPException)
    message = f"path: {error.detail.lower()}; {PREFIX}/openapi.json lists the routes"
    response = HttpError(StatusCode.NOT_FOUND, message, error.status_code).response()
    response.headers.update(error.headers or {})
    return response


def _routed_as_sent(app: ASGIApp) -> ASGIApp:
    """Route before decoding, so that a name may hold a slash as %2F."""

    async def routed(scope: Scope, receive: Receive, send: Send) -> None:
        await app({**scope, "path": scope["raw_path"].decode(errors="replace")}, receive, send)

    return routed
