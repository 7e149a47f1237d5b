"""Uvicorn on a thread, beside the gRPC server and under the same TLS."""

import asyncio
import ipaddress
import socket
import ssl
import threading
from typing import Any

import uvicorn
from starlette.types import ASGIApp
from uvicorn.protocols.http.h11_impl import H11Protocol

from invevolve.errors import InputError
from invevolve_services.rpc.access import Access

CERTIFICATE_NAME = "certificate_name"
_MOST_CONNECTIONS = 1_000
# Longer than a proxy keeps an idle connection, or it would send a request into one that is closing.
_IDLE_SECONDS = 620


class HttpServer:
    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._access = access
        config = uvicorn.Config(
            app,
            http=_NamingProtocol,
            ws="none",
            loop="asyncio",
            lifespan="off",
            log_config=None,
            access_log=False,
            server_header=False,
            proxy_headers=False,
            workers=1,
            timeout_keep_alive=_IDLE_SECONDS,
            limit_concurrency=_MOST_CONNECTIONS,
            ssl_certfile=access.certificate,
            ssl_keyfile=access.key,
            ssl_ca_certs=access.client_ca,
            ssl_cert_reqs=ssl.CERT_REQUIRED if access.client_ca else ssl.CERT_NONE,
        )
        self._server, self._sockets = uvicorn.Server(config), list[socket.socket]()
        self._thread = threading.Thread(
            target=self._server.run, args=(self._sockets,), name="http", daemon=True
        )

    def listen(self, host: str, port: int) -> int:
        """Returns the port, which the system picks if given 0."""
        self._access.check(host)
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        try:
            both = family == socket.AF_INET6 and socket.has_dualstack_ipv6()
            listener = socket.create_server((host, port), family=family, dualstack_ipv6=both)
        except OSError as error:
            raise InputError(f"cannot serve HTTP on port {port}: {error.strerror}") from None
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._sockets.append(listener)
        return listener.getsockname()[1]

    @property
    def url(self) -> str:
        host, port, *_ = self._sockets[0].getsockname()
        host = "localhost" if ipaddress.ip_address(host).is_unspecified else host
        scheme = "https" if self._access.certificate else "http"
        return f"{scheme}://{f'[{host}]' if ':' in host else host}:{port}/"

    def start(self) -> None:
        self._thread.start()

    def stop(self, grace: float) -> None:
        """Refuse new requests, and give those under way `grace` seconds."""
        self._server.should_exit = True
        self._thread.join(grace)


class _NamingProtocol(H11Protocol):
    """Tells the application whose certificate a connection showed, which Uvicorn does not."""

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        subject: Any = (transport.get_extra_info("peercert") or {}).get("subject", ())
        names = [value for part in subject for key, value in part if key == "commonName"]
        self.app_state = {CERTIFICATE_NAME: names[0] if names else ""}
