"""A gRPC server for any of the services, with health and reflection."""

import socket
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import ClassVar

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from invevolve.errors import InputError
from invevolve_services.generation import GENERATION, health_name
from invevolve_services.limits import MAX_MESSAGE_BYTES
from invevolve_services.rpc.access import Access
from invevolve_services.rpc.admission import Admission, Method
from invevolve_services.rpc.callers import Right
from invevolve_services.rpc.queue import Queue

LIVENESS = "liveness"
# Beyond what the queues admit: for health, reflection and turning callers away.
_SPARE_THREADS = 32
_OPTIONS = [
    ("grpc.max_receive_message_length", MAX_MESSAGE_BYTES),
    ("grpc.so_reuseport", 0),
    ("grpc.keepalive_time_ms", 30_000),
    ("grpc.http2.min_ping_interval_without_data_ms", 500),
]


class Service(ABC):
    """`methods` gives the right that each method needs, and its queue."""

    name: ClassVar[str]
    methods: Mapping[str, tuple[Right, Queue]]

    @abstractmethod
    def attach(self, server: grpc.Server) -> None: ...

    def close(self) -> None:  # noqa: B027 - most have nothing to release
        """Called once no call is left."""

    @property
    def full_name(self) -> str:
        return f"invevolve.v1.{self.name.capitalize()}Service"


class Server:
    def __init__(self, services: Sequence[Service], access: Access) -> None:
        self._services, self._access = services, access
        methods = {
            f"/{service.full_name}/{name}": Method(service.name, name, right, queue)
            for service in services
            for name, (right, queue) in service.methods.items()
        }
        queues = {method.queue for method in methods.values()}
        threads = sum(queue.slots + queue.depth for queue in queues) + _SPARE_THREADS
        self._server = grpc.server(
            ThreadPoolExecutor(threads),
            interceptors=[Admission(access, methods)],
            options=_OPTIONS,
            maximum_concurrent_rpcs=threads,
        )
        self._probes = grpc.server(ThreadPoolExecutor(4), options=_OPTIONS)
        self._health = health.HealthServicer()
        self._names = [service.full_name for service in services]
        for service in services:
            service.attach(self._server)
        for server in (self._server, self._probes):
            health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        listed = [*self._names, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(listed, self._server)

    def listen(self, host: str, port: int) -> int:
        """Returns the port, which the system picks if given 0."""
        self._access.check(host)
        return _bind(self._server, host, port, self._access.credentials())

    def listen_for_probes(self, host: str, port: int) -> int:
        """Health alone and without TLS, which Kubernetes' gRPC probes do not speak."""
        return _bind(self._probes, host, port, None)

    def listen_privately(self, path: str) -> None:
        self._server.add_insecure_port(f"unix:{path}")

    def start(self) -> None:
        for name in ("", LIVENESS, *self._names, *map(health_name, range(GENERATION + 1))):
            self._health.set(name, health_pb2.HealthCheckResponse.SERVING)
        self._server.start()
        self._probes.start()

    def announce_drain(self) -> None:
        for name in ("", *self._names):
            self._health.set(name, health_pb2.HealthCheckResponse.NOT_SERVING)

    def stop(self, grace: float) -> None:
        """Refuse new calls, and give those under way `grace` seconds."""
        self.announce_drain()
        self._server.stop(grace).wait()
        self._probes.stop(0).wait()
        for service in self._services:
            service.close()


def _bind(server: grpc.Server, host: str, port: int, tls: grpc.ServerCredentials | None) -> int:
    address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
    try:
        # gRPC does not say why a port will not open.
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        socket.create_server((host, port), family=family).close()
        return server.add_secure_port(address, tls) if tls else server.add_insecure_port(address)
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot listen on {address}: {error}") from None
