"""Runs some services in this process until it is told to stop."""

import gc
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from prometheus_client import REGISTRY, disable_created_metrics, start_http_server

from invevolve.errors import InputError
from invevolve_services.rpc.access import Access
from invevolve_services.rpc.server import Server, Service

if TYPE_CHECKING:
    from invevolve_services.scheduler.service import Scheduler
    from invevolve_services.webhooks.hooks import Hook

_LEAST_GRACE = 2.0
_SWITCH_SECONDS = 0.0005
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Ports:
    """0 lets the system pick. `private_socket` joins the services within one process."""

    host: str
    grpc: int
    metrics: int
    health: int | None = None
    private_socket: str | None = None


@dataclass(frozen=True)
class Web:
    """A scheduler's HTTP side. With no `port` there is no console, though there may be `hooks`."""

    port: int | None = None
    public_url: str = ""
    hooks: Sequence["Hook"] = ()


def serve(
    services: Sequence[Service],
    scheduler: "Scheduler | None",
    ports: Ports,
    access: Access,
    drain_seconds: float,
    web: Web,
) -> None:
    """SIGTERM drains for up to `drain_seconds`; Ctrl-C or a second signal hurries it."""
    told, hurry = threading.Event(), threading.Event()

    def on_signal(number: int, _: object) -> None:
        if told.is_set() or number == signal.SIGINT:
            hurry.set()
        told.set()

    server = Server([*services, *([scheduler] if scheduler else [])], access)
    bound: dict[str, object] = {"port": server.listen(ports.host, ports.grpc)}
    bound["metrics_port"] = export_metrics(ports.host, ports.metrics)
    if ports.health is not None:
        bound["health_port"] = server.listen_for_probes(ports.host, ports.health)
    if ports.private_socket:
        server.listen_privately(ports.private_socket)
    http, console_url = None, web.public_url
    if scheduler and web.port is not None:
        from invevolve_services.http.app import build_app
        from invevolve_services.http.server import HttpServer

        http = HttpServer(build_app(scheduler, access, web.public_url), access)
        bound["http_port"] = http.listen(ports.host, web.port)
        bound["console"] = console_url = web.public_url or http.url
    if scheduler:
        from invevolve_services.webhooks.sender import Sender

        REGISTRY.register(scheduler.gauges)
        webhooks = Sender(scheduler.database, web.hooks, console_url)
        webhooks.start()
        scheduler.workflows.start()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, on_signal)
    # An order must not wait while the imported modules are searched for cycles, or wait long
    # for a busy thread to let go of the interpreter.
    gc.freeze()
    sys.setswitchinterval(_SWITCH_SECONDS)
    server.start()
    if http:
        http.start()
    _log.info("listening", extra={"host": ports.host, **bound})
    # A signal that lands on another thread wakes this one only when it next runs.
    while not told.is_set():
        time.sleep(0.2)

    _log.info("draining")
    deadline = time.monotonic() + drain_seconds
    server.announce_drain()
    if scheduler:
        scheduler.workflows.stop(deadline, hurry)
        webhooks.stop()
    for stop in ([http.stop] if http else []) + [server.stop]:
        stop(max(0 if hurry.is_set() else deadline - time.monotonic(), _LEAST_GRACE))
    _log.info("stopped")
    # Python would wait for any thread that is still waiting on a model or on the database.
    last_resort = threading.Timer(_LEAST_GRACE, os._exit, [0])
    last_resort.daemon = True
    last_resort.start()


def export_metrics(host: str, port: int) -> int:
    disable_created_metrics()
    try:
        return start_http_server(port, host)[0].server_port
    except OSError as error:
        raise InputError(f"cannot serve metrics on port {port}: {error.strerror}") from None
