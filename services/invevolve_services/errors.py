"""The ways a call is turned down. A plain `InputError` is gRPC's INVALID_ARGUMENT."""

from invevolve.errors import InputError


class NotFoundError(InputError):
    """No such cohort, SKU or epoch."""


class RefusedError(InputError):
    """The request is well formed, but does not fit the state that the cohort is in."""


class AccessError(InputError):
    """The caller's token is missing or unknown, or lacks the role."""


class ServiceError(RuntimeError):
    """A service failed, or could not be reached in time."""


class BusyError(ServiceError):
    """A queue is full. The same call may succeed later, or on another replica."""
