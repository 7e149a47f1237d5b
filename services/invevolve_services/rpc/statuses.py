"""Errors as gRPC status codes, and back."""

import grpc
from grpc import StatusCode

from invevolve.errors import InputError
from invevolve_services.errors import (
    AccessError,
    BusyError,
    NotFoundError,
    RefusedError,
    ServiceError,
)

# Subclasses come first.
_CODES: dict[type[Exception], StatusCode] = {
    NotFoundError: StatusCode.NOT_FOUND,
    RefusedError: StatusCode.FAILED_PRECONDITION,
    AccessError: StatusCode.PERMISSION_DENIED,
    InputError: StatusCode.INVALID_ARGUMENT,
    BusyError: StatusCode.RESOURCE_EXHAUSTED,
    ServiceError: StatusCode.UNAVAILABLE,
}
_ERRORS = {code: kind for kind, code in _CODES.items()} | {StatusCode.UNAUTHENTICATED: AccessError}


def code_of(error: Exception) -> StatusCode:
    codes = (code for kind, code in _CODES.items() if isinstance(error, kind))
    return next(codes, StatusCode.INTERNAL)


def error_of(failure: grpc.RpcError, service: str) -> Exception:
    kind = _ERRORS.get(failure.code(), ServiceError)
    if issubclass(kind, InputError):
        return kind(failure.details())
    return kind(f"{service}: {failure.code().name}: {failure.details()}")
