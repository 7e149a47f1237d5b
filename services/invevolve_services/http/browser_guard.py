"""Keeps pages on other sites from acting through a visitor's browser.

A token is never a cookie, so no other page can borrow it. But a browser lends any page its client
certificate and its place on loopback, and these checks are what stands in the way then.
"""

import ipaddress
from urllib.parse import urlsplit

from grpc import StatusCode
from starlette.datastructures import Headers, MutableHeaders
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from invevolve_services.http.refusals import HttpError

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


class BrowserGuard:
    """`public_url` is the address that users type, if a proxy or a name stands in front.

    Without `any_host`, a name that another site could point at this machine is refused.
    """

    def __init__(self, app: ASGIApp, public_url: str, any_host: bool) -> None:
        self._app, self._public, self._any_host = app, urlsplit(public_url), any_host

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        app, headers = self._app, Headers(scope=scope)
        if not (self._any_host or self._is_own_name(headers.get("host", ""))):
            why = "this server has neither tokens nor TLS, so give its name with --http-url"
            app = HttpError(StatusCode.PERMISSION_DENIED, f"Host: {why}").response()
        elif scope["path"].startswith("/api/") and self._is_from_elsewhere(headers):
            why = "a page on another origin may not call the API"
            app = HttpError(StatusCode.PERMISSION_DENIED, f"Origin: {why}").response()
        await app(scope, receive, send_with_headers)

    def _is_own_name(self, host: str) -> bool:
        try:
            name = urlsplit(f"//{host}").hostname or ""
            return name in ("localhost", self._public.hostname) or bool(ipaddress.ip_address(name))
        except ValueError:
            return False

    def _is_from_elsewhere(self, headers: Headers) -> bool:
        if site := headers.get("sec-fetch-site"):
            return site not in ("same-origin", "none")
        # Browsers send that header only to HTTPS and loopback. Other clients send neither.
        origin = headers.get("origin")
        own = (headers.get("host"), self._public.netloc or None)
        return origin is not None and origin.partition("://")[2] not in own
