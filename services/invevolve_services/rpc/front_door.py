"""What every call passes through: access, its queue, metrics, logs and the status of an error."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import grpc
from grpc import StatusCode

from invevolve_services import metrics
from invevolve_services.errors import AccessError
from invevolve_services.logs import EPOCH_HEADER, current_epoch
from invevolve_services.rpc.access import Access, Role
from invevolve_services.rpc.queue import Queue
from invevolve_services.rpc.statuses import code_of

current_actor: ContextVar[str] = ContextVar("current_actor", default="anonymous")
_OPEN = "/grpc.health.v1.Health/"
_LONGEST_DETAILS = 1500  # they travel in a header
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Method:
    service: str
    name: str
    role: Role
    queue: Queue


class FrontDoor(grpc.ServerInterceptor):
    """`methods` is keyed by full path. Health is open to all; reflection needs the read role."""

    def __init__(self, access: Access, methods: Mapping[str, Method]) -> None:
        self._access, self._methods = access, methods
        self._reflection = Method("reflection", "Info", "read", Queue("reflection", 4, 0))
        for method in methods.values():
            metrics.RPC_SECONDS.labels(method.service, method.name)
            for code in ("OK", "INTERNAL", "UNAVAILABLE", "RESOURCE_EXHAUSTED"):
                metrics.RPC_REQUESTS.labels(method.service, method.name, code)

    def intercept_service(self, continuation: Callable[[Any], Any], details: Any) -> Any:
        handler = continuation(details)
        if handler is None or details.method.startswith(_OPEN):
            return handler
        method = self._methods.get(details.method, self._reflection)
        headers = dict(details.invocation_metadata)
        sides = (handler.request_streaming, handler.response_streaming)
        shape = "_".join("stream" if streams else "unary" for streams in sides)
        behaviour = getattr(handler, shape)

        def answer(request: Any, context: grpc.ServicerContext) -> Any:
            with self._call(method, headers, context):
                return behaviour(request, context)

        def stream(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with self._call(method, headers, context):
                yield from behaviour(request, context)

        return getattr(grpc, f"{shape}_rpc_method_handler")(
            stream if handler.response_streaming else answer,
            handler.request_deserializer,
            handler.response_serializer,
        )

    @contextmanager
    def _call(
        self, method: Method, headers: Mapping[str, str], context: grpc.ServicerContext
    ) -> Iterator[None]:
        started, code, details = time.perf_counter(), StatusCode.CANCELLED, ""
        current_epoch.set(headers.get(EPOCH_HEADER, "")[:200])
        caller = self._access.identify(headers.get("authorization", ""), context)
        try:
            if caller is None:
                raise AccessError("the token is missing or unknown")
            if method.role == "write" and caller.role != "write":
                raise AccessError(f"{method.name} needs a token with the write role")
            current_actor.set(caller.name)
            with method.queue.slot(context.is_active):
                yield
            code = StatusCode.OK
        except Exception as error:
            details = str(error) or type(error).__name__
            if context.is_active():
                code = code_of(error) if caller else StatusCode.UNAUTHENTICATED
            if code == StatusCode.INTERNAL:
                _log.exception("%s failed", method.name)
                details = f"{type(error).__name__}; the {method.service}'s log has the cause"
            context.abort(code, details.encode()[:_LONGEST_DETAILS].decode(errors="ignore"))
        finally:
            seconds = time.perf_counter() - started
            metrics.RPC_REQUESTS.labels(method.service, method.name, code.name).inc()
            metrics.RPC_SECONDS.labels(method.service, method.name).observe(seconds)
            facts = {"code": code.name, "seconds": round(seconds, 4), "details": details}
            quiet = code in (StatusCode.OK, StatusCode.NOT_FOUND)
            _log.log(logging.DEBUG if quiet else logging.WARNING, method.name, extra=facts)
