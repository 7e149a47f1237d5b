"""What every call passes through: access, its queue, metrics, logs and the status of an error."""

import logging
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import grpc
from grpc import StatusCode

from invevolve_services import metrics
from invevolve_services.errors import AccessError
from invevolve_services.logs import EPOCH_HEADER, current_epoch
from invevolve_services.rpc.access import Access
from invevolve_services.rpc.callers import Caller, Right, current_caller, is_wanted
from invevolve_services.rpc.queue import Queue
from invevolve_services.rpc.statuses import code_of

_OPEN = "/grpc.health.v1.Health/"
_LONGEST_DETAILS = 1500  # they travel in a header
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Method:
    service: str
    name: str
    right: Right
    queue: Queue


@contextmanager
def admitted(method: Method, caller: Caller | None, request: object = None) -> Iterator[None]:
    """Run a handler as `caller`, over any protocol. It queues as its cohort's, or its epoch's."""
    tenant, wanted = getattr(request, "cohort", None), is_wanted.get()
    tenant = tenant if isinstance(tenant, str) else current_epoch.get()
    started, code, details = time.perf_counter(), StatusCode.CANCELLED, ""
    try:
        if caller is None:
            raise AccessError("the token is missing or unknown")
        caller.require(method.right, method.name)
        before = current_caller.get()
        current_caller.set(caller)
        try:
            with method.queue.slot(wanted, tenant):
                yield
        finally:
            current_caller.set(before)
        code = StatusCode.OK
    except Exception as error:
        details = str(error) or type(error).__name__
        if wanted():
            code = code_of(error) if caller else StatusCode.UNAUTHENTICATED
        if code == StatusCode.INTERNAL:
            _log.exception("%s failed", method.name)
        raise
    finally:
        seconds = time.perf_counter() - started
        metrics.RPC_REQUESTS.labels(method.service, method.name, code.name).inc()
        metrics.RPC_SECONDS.labels(method.service, method.name).observe(seconds)
        facts = {"code": code.name, "seconds": round(seconds, 4), "details": details}
        quiet = code in (StatusCode.OK, StatusCode.NOT_FOUND)
        _log.log(logging.DEBUG if quiet else logging.WARNING, method.name, extra=facts)


class Admission(grpc.ServerInterceptor):
    """`methods` is keyed by full path. Health is open to all; reflection needs any role."""

    def __init__(self, access: Access, methods: Mapping[str, Method]) -> None:
        self._access, self._methods = access, methods
        self._reflection = Method("reflection", "Info", "view", Queue("reflection", 4, 0))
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
            with self._call(method, headers, request, context):
                return behaviour(request, context)

        def stream(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            with self._call(method, headers, request, context):
                yield from behaviour(request, context)

        return getattr(grpc, f"{shape}_rpc_method_handler")(
            stream if handler.response_streaming else answer,
            handler.request_deserializer,
            handler.response_serializer,
        )

    @contextmanager
    def _call(
        self,
        method: Method,
        headers: Mapping[str, str],
        request: Any,
        context: grpc.ServicerContext,
    ) -> Iterator[None]:
        current_epoch.set(headers.get(EPOCH_HEADER, "")[:200])
        is_wanted.set(context.is_active)
        names: Any = self._access.client_ca and context.auth_context().get("x509_common_name")
        common_name = names[0].decode(errors="replace") if names else ""
        caller = self._access.identify(headers.get("authorization", ""), common_name)
        try:
            with admitted(method, caller, request):
                yield
        except Exception as error:
            code = code_of(error) if caller else StatusCode.UNAUTHENTICATED
            details = str(error) or type(error).__name__
            if code == StatusCode.INTERNAL:
                details = f"{type(error).__name__}; the {method.service}'s log has the cause"
            context.abort(code, details.encode()[:_LONGEST_DETAILS].decode(errors="ignore"))
