"""The `PolicyRunner`s that call the sandbox service."""

import hashlib
import threading
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from typing import Any
from weakref import WeakKeyDictionary

import grpc

from invevolve.cohort import Cohort
from invevolve.errors import InputError
from invevolve.replay.fitting.shards import can_be_split, joined, split
from invevolve.replay.trials import Replay, Trial
from invevolve_services.rpc.replicas import Replicas
from invevolve_services.v1 import cohort_pb2
from invevolve_services.v1 import sandbox_pb2 as pb
from invevolve_services.wire.codec import decode, encode
from invevolve_services.wire.frames import frames, parse, payloads

SMALLEST_SHARD = 500
# The sandbox's own limits end a slow policy long before this.
_BATCH_DEADLINE = 6 * 3600
_ORDER_DEADLINE = 10
_ORDERS_PER_SECOND = 200


class RemoteRunner:
    """Sends a cohort to each replica once, and spreads a large fit over all of them."""

    overlaps = True

    def __init__(self, sandbox: Replicas, smallest_shard: int = SMALLEST_SHARD) -> None:
        self._sandbox, self._smallest_shard = sandbox, smallest_shard
        self._digests: WeakKeyDictionary[Cohort, str] = WeakKeyDictionary()
        self._lock = threading.Lock()

    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        shards = [self._shards(trial) for trial in trials]
        if all(len(parts) == 1 for parts in shards):
            return self._send(cohort, trials)
        return [self._run_sharded(cohort, parts) for parts in shards]

    def _shards(self, trial: Trial) -> list[Trial]:
        count = len(trial.rows) // self._smallest_shard
        count = min(count, self._sandbox.count()) if count > 1 and can_be_split(trial) else 1
        return split(trial, count) if count > 1 else [trial]

    def _run_sharded(self, cohort: Cohort, shards: list[Trial]) -> Replay:
        with ThreadPoolExecutor(len(shards)) as pool:
            futures = [
                pool.submit(copy_context().run, self._send, cohort, [shard]) for shard in shards
            ]
            return joined(shards, [future.result()[0] for future in futures])

    def _send(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        payload = b""  # as large as the cohort, so it is made again rather than kept
        with self._lock:
            if cohort not in self._digests:
                payload = _packed(cohort)
                self._digests[cohort] = hashlib.sha256(payload).hexdigest()
            digest = self._digests[cohort]
        batch = pb.Batch(trials=_messages(trials), cohort_digest=digest)

        def attempt(stub: Any, **options: Any) -> list[Replay]:
            def send(*attached: bytes) -> list[Replay]:
                batch.cohort_follows = bool(attached)
                request = frames(pb.RunRequest, [batch.SerializeToString(), *attached])
                replies = payloads(stub.Run(request, **options))
                return _replays((parse(reply, pb.Replay) for reply in replies), trials)

            try:
                return send()
            except grpc.RpcError as failure:
                if failure.code() != grpc.StatusCode.NOT_FOUND:
                    raise
            return send(payload or _packed(cohort))

        return self._sandbox.call(attempt, _BATCH_DEADLINE)


class RemoteOrderRunner:
    """For fitted policies, ahead of any batch. The cohort goes along, so it must be small."""

    def __init__(self, sandbox: Replicas) -> None:
        self._sandbox = sandbox

    def run(self, cohort: Cohort, trials: Sequence[Trial]) -> list[Replay]:
        request = pb.OrderRequest(trials=_messages(trials))
        encode(cohort, request.cohort)
        response = self._sandbox.call(
            lambda stub, **options: stub.Order(request, **options),
            _ORDER_DEADLINE + len(cohort.skus) / _ORDERS_PER_SECOND,
        )
        return _replays(response.replays, trials)


def _packed(cohort: Cohort) -> bytes:
    return encode(cohort, cohort_pb2.Cohort()).SerializeToString()


def _messages(trials: Sequence[Trial]) -> list[pb.Trial]:
    return [encode(split(trial, 1)[0], pb.Trial()) for trial in trials]


def _replays(messages: Iterable[pb.Replay], trials: Sequence[Trial]) -> list[Replay]:
    try:
        replays = [decode(message, Replay, "replay") for message in messages]
    except InputError:
        replays = []
    if len(replays) == len(trials):
        return replays
    return [Replay.failed(trial, "the sandbox's reply is malformed") for trial in trials]
