"""Client-side load balancing, deadlines and retries over the replicas behind a name.

gRPC's own balancer looks a name up again only when a connection breaks, so it would miss a new
replica; and it hides the replicas, where sharding must count them and a cohort goes to one.
"""

import random
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from queue import SimpleQueue
from typing import Any, NoReturn, Self, TypeVar

import grpc
import tenacity
from grpc import StatusCode
from grpc_health.v1.health_pb2 import HealthCheckRequest
from grpc_health.v1.health_pb2_grpc import HealthStub

from invevolve.errors import InputError
from invevolve_services.errors import ServiceError
from invevolve_services.generation import GENERATION, health_name
from invevolve_services.limits import MAX_STREAMED_BYTES
from invevolve_services.logs import EPOCH_HEADER, current_epoch
from invevolve_services.rpc.access import Credentials
from invevolve_services.rpc.statuses import error_of

_T = TypeVar("_T")
_LOOK_UP_EVERY = 5.0
_SHUNNED_SECONDS = 2.0
_LONGEST_PAUSE = 2.0
# A replica that took seconds to fail would take as long again, so it is tried last for longer.
_SILENT_SHUNNED_SECONDS = 30.0
# A server that stops at the end of its drain cancels what it was still running.
_WORTH_RETRYING = (StatusCode.UNAVAILABLE, StatusCode.RESOURCE_EXHAUSTED, StatusCode.CANCELLED)
_OPTIONS = [
    ("grpc.max_receive_message_length", MAX_STREAMED_BYTES),
    ("grpc.enable_http_proxy", 0),
    ("grpc.use_local_subchannel_pool", 1),
    ("grpc.initial_reconnect_backoff_ms", 200),
    ("grpc.max_reconnect_backoff_ms", 1_000),
    ("grpc.http2.max_pings_without_data", 0),
]
# Without pings, a call to a machine that has frozen or vanished would last until its deadline.
_PATIENT = [("grpc.keepalive_time_ms", 15_000)]
_PROMPT = [
    ("grpc.keepalive_time_ms", 1_000),
    ("grpc.keepalive_timeout_ms", 3_000),
    ("grpc.http2.ping_timeout_ms", 3_000),
    ("grpc.min_reconnect_backoff_ms", 3_000),  # despite its name, the time allowed to connect
]


class _NoneAnswersError(Exception):
    """Holds the last replica's error."""


def _give_up(state: Any) -> NoReturn:
    raise state.outcome.exception().args[0]


@dataclass(eq=False)
class _Replica:
    stub: Any
    channel: grpc.Channel
    patient_channel: grpc.Channel
    calls: int = 0
    last_used: float = 0.0
    shunned_until: float = 0.0


class Replicas:
    """`target` is HOST:PORT, or several with commas between; each address of a name is a replica.

    `patience` is how many seconds a call keeps trying while they are all down or busy. With
    `prompt`, a replica that is silent for three seconds counts as down.
    """

    def __init__(
        self,
        target: str,
        stub: Callable[[grpc.Channel], Any],
        credentials: Credentials | None = None,
        patience: float = 120.0,
        prompt: bool = False,
    ) -> None:
        self.target, self._stub, self._patience = target, stub, patience
        self._prompt = prompt
        self._credentials = credentials or Credentials()
        self._names = [_host_and_port(part.strip()) for part in target.split(",")]
        self._tls = {host: self._credentials.for_channel(host) for host, _ in self._names}
        self._replicas: dict[tuple[str, str], _Replica] = {}
        self._lock = threading.Lock()
        self._next_look_up = 0.0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with self._lock:
            self._keep_only([])

    def count(self) -> int:
        self._refresh()
        return len(self._replicas)

    def answers(self) -> bool:
        """Whether any replica does."""
        return StatusCode.OK in self._health("", _SILENT_SHUNNED_SECONDS)

    def has_older(self) -> bool:
        """Whether one that answers is of an earlier generation than this process."""
        return StatusCode.NOT_FOUND in self._health(health_name(GENERATION), _SHUNNED_SECONDS)

    def _health(self, name: str, timeout: float) -> Iterator[StatusCode]:
        """Each replica's status, the quickest first."""
        self._look_up()
        request, ended = HealthCheckRequest(service=name), SimpleQueue[Any]()
        stubs = [HealthStub(replica.channel) for replica in self._replicas.values()]
        checks = [stub.Check.future(request, timeout=timeout) for stub in stubs]
        for check in checks:
            check.add_done_callback(ended.put)
        for _ in checks:
            yield ended.get().code()

    def call(self, attempt: Callable[..., _T], timeout: float, bulky: bool = False) -> _T:
        """Run `attempt(stub, **options)` on the least busy replica. It may be repeated.

        On a slow link a `bulky` call would hold up its own pings, so the replica must be prompt
        only before it.
        """
        failed_at: list[float] = []
        return tenacity.Retrying(
            retry=tenacity.retry_if_exception_type(_NoneAnswersError),
            after=lambda _: failed_at.append(time.monotonic()),
            stop=lambda _: failed_at[-1] >= failed_at[0] + self._patience,
            wait=tenacity.wait_random_exponential(0.1, max=_LONGEST_PAUSE, min=0.025),
            retry_error_callback=_give_up,
        )(self._try_each, attempt, timeout, bulky)

    def _try_each(self, attempt: Callable[..., _T], timeout: float, bulky: bool) -> _T:
        tried: set[_Replica] = set()
        while True:
            self._refresh()
            try:
                with self._least_busy() as replica:
                    tried.add(replica)
                    stub = replica.stub
                    if bulky:
                        HealthStub(replica.channel).Check(HealthCheckRequest(), timeout=timeout)
                        stub = self._stub(replica.patient_channel)
                    return attempt(stub, timeout=timeout, metadata=self._headers())
            except grpc.RpcError as failure:
                error = error_of(failure, self.target)
                if failure.code() not in _WORTH_RETRYING:
                    raise error from None
            except socket.gaierror:
                error = ServiceError(f"{self.target}: the name has no address")
            if not self._has_untried(tried):
                raise _NoneAnswersError(error)

    def _has_untried(self, tried: set[_Replica]) -> bool:
        if tried and tried.issuperset(self._replicas.values()):
            self._look_up()  # the replicas that failed may have been replaced since the last look
        return not tried.issuperset(self._replicas.values())

    @contextmanager
    def _least_busy(self) -> Iterator[_Replica]:
        with self._lock:
            now = time.monotonic()
            if not self._replicas:
                raise socket.gaierror
            replica = min(
                self._replicas.values(),
                key=lambda r: (max(r.shunned_until, now), r.calls, r.last_used),
            )
            replica.calls, replica.last_used = replica.calls + 1, now
        try:
            yield replica
        except grpc.RpcError as failure:
            if failure.code() in (*_WORTH_RETRYING, StatusCode.DEADLINE_EXCEEDED):
                silent = time.monotonic() - now > _SHUNNED_SECONDS
                seconds = _SILENT_SHUNNED_SECONDS if silent else _SHUNNED_SECONDS
                replica.shunned_until = time.monotonic() + seconds
            raise
        finally:
            with self._lock:
                replica.calls -= 1

    def _headers(self) -> tuple[tuple[str, str], ...]:
        token, epoch = self._credentials.token, current_epoch.get()
        headers = {"authorization": token and f"Bearer {token}", EPOCH_HEADER: epoch}
        return tuple((name, value) for name, value in headers.items() if value)

    def _refresh(self) -> None:
        with self._lock:
            due = time.monotonic() >= self._next_look_up
            if due:
                self._next_look_up = time.monotonic() + _LOOK_UP_EVERY
        if not self._replicas:
            self._look_up()
        elif due:
            # A slow name server must not hold up a call.
            threading.Thread(target=self._look_up, daemon=True).start()

    def _look_up(self) -> None:
        found = [(host, where) for host, port in self._names for where in _addresses(host, port)]
        with self._lock:
            if found:  # otherwise the name server is likelier gone than every replica
                self._keep_only(found)

    def _keep_only(self, found: list[tuple[str, str]]) -> None:
        # A channel that is dropped closes once its last call has ended.
        known = self._replicas
        self._replicas = {key: known.get(key) or self._connect(*key) for key in found}
        if not found:
            for replica in known.values():
                replica.channel.close()
                replica.patient_channel.close()

    def _connect(self, host: str, address: str) -> _Replica:
        def channel(*options: tuple[str, Any]) -> grpc.Channel:
            if not (tls := self._tls[host]):
                return grpc.insecure_channel(address, [*_OPTIONS, *options])
            named = [("grpc.ssl_target_name_override", host), ("grpc.default_authority", host)]
            return grpc.secure_channel(address, tls, [*_OPTIONS, *options, *named])

        patient = channel(*_PATIENT)
        usual = channel(*_PROMPT) if self._prompt else patient
        return _Replica(self._stub(usual), usual, patient, last_used=-random.random())


def _host_and_port(text: str) -> tuple[str, int]:
    if text.startswith("unix:"):
        return text, 0
    host, _, port = text.removeprefix("dns:///").rpartition(":")
    if not (host and "/" not in host and port.isdecimal() and 0 < int(port) < 1 << 16):
        raise InputError(f"a server's address must be HOST:PORT, not {text!r}")
    return host.strip("[]"), int(port)


def _addresses(host: str, port: int) -> list[str]:
    if host.startswith("unix:"):
        return [host]
    found = set()
    with suppress(OSError, UnicodeError):
        found = {str(e[4][0]) for e in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)}
    # A replica with both kinds of address is still one replica.
    four = sorted(f"ipv4:{address}:{port}" for address in found if ":" not in address)
    return four or sorted(f"ipv6:[{address}]:{port}" for address in found)
