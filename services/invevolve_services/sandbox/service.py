"""The sandbox service. Every policy runs confined, whoever is said to have written it."""

import hashlib
import logging
import threading
from collections.abc import Iterator
from contextlib import closing
from datetime import date

import grpc
import numpy as np
from cachetools import LRUCache

from invevolve.cohort import Cohort
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.replay.trials import Replay, Trial
from invevolve_sandbox import Limits, SandboxRunner, SandboxShell
from invevolve_sandbox.isolation import LAYERS
from invevolve_sandbox.limits import STOP_CODES
from invevolve_services import metrics
from invevolve_services.errors import NotFoundError
from invevolve_services.limits import MAX_COHORT_VALUES, MAX_TRIALS, MAX_WORKSPACE_BYTES
from invevolve_services.rpc.queue import Queue
from invevolve_services.rpc.server import Service
from invevolve_services.sandbox import engines
from invevolve_services.v1 import cohort_pb2
from invevolve_services.v1 import sandbox_pb2 as pb
from invevolve_services.v1 import sandbox_pb2_grpc as stubs
from invevolve_services.wire.checks import check_cohort, check_trial, require
from invevolve_services.wire.codec import decode, encode
from invevolve_services.wire.frames import frames, parse, payloads

_COHORTS_KEPT, _VALUES_KEPT = 16, MAX_COHORT_VALUES // 2
_ORDER_SLOTS = 4
_WORKSPACES_PER_SLOT = 4
_STAND_IN = Cohort(
    SalesHistory(("none",), date(2000, 1, 1), np.zeros((1, 1)), np.ones((1, 1), dtype=bool)),
    (Terms(0, 1, 1),),
)
_log = logging.getLogger(__name__)


class Sandbox(Service, stubs.SandboxServiceServicer):
    name = "sandbox"

    def __init__(
        self,
        limits: Limits | None = None,
        allow_unisolated: bool = False,
        slots: int = 2,
        depth: int = 64,
    ) -> None:
        def runner(engine: type) -> SandboxRunner:
            name = f"{engine.__module__}:{engine.__name__}"
            return SandboxRunner(limits, allow_unisolated=allow_unisolated, engine=name)

        self._shell = SandboxShell(limits, allow_unisolated=allow_unisolated)
        self._batches, self._orders = runner(engines.BatchEngine), runner(engines.OrderEngine)
        self._cohorts = LRUCache[str, Cohort](_VALUES_KEPT, _room_for)
        self._lock = threading.Lock()
        self.methods = {
            "Run": ("write", Queue("sandbox", slots, depth)),
            "Order": ("write", Queue("sandbox_orders", _ORDER_SLOTS, depth)),
            "Workspace": ("write", Queue("workspaces", slots * _WORKSPACES_PER_SLOT, 0)),
        }
        isolation = self._shell.isolation
        metrics.start_at_zero(metrics.SANDBOX_KILLS, *STOP_CODES)
        metrics.SANDBOX_ISOLATED.labels(self.name).set(isolation.sufficient)
        for layer in LAYERS:
            metrics.SANDBOX_LAYER.labels(layer).set(layer in isolation.active)
        if not isolation.sufficient:
            _log.warning("generated code is NOT isolated", extra={"missing": isolation.missing})

    def attach(self, server: grpc.Server) -> None:
        stubs.add_SandboxServiceServicer_to_server(self, server)

    def close(self) -> None:
        self._batches.close()
        self._orders.close()

    def Run(self, stream: Iterator[pb.RunRequest], _: object) -> Iterator[pb.RunResponse]:
        received = payloads(stream)
        batch = parse(next(received, None), pb.Batch)
        if batch.cohort_follows:
            payload = next(received, None)
            digest = hashlib.sha256(payload or b"").hexdigest()
            require(digest == batch.cohort_digest, "cohort_digest", "is not the cohort's")
            cohort = self._batches.shared(_cohort(parse(payload, cohort_pb2.Cohort)))
            with self._lock:
                cohort = self._cohorts.setdefault(digest, cohort)
            del payload, received
        else:
            cohort = self._recall(batch.cohort_digest)
        replays = self._batches.run(cohort, _trials(batch, cohort))
        return frames(pb.RunResponse, (_reply(replay).SerializeToString() for replay in replays))

    def Order(self, request: pb.OrderRequest, _: object) -> pb.OrderResponse:
        cohort = _cohort(request.cohort)
        trials = [engines.CarriedTrial(**vars(t), cohort=cohort) for t in _trials(request, cohort)]
        for at, trial in enumerate(trials):
            require(trial.fit is None, f"trials[{at}].fit", "Order fits nothing; call Run")
        return pb.OrderResponse(replays=map(_reply, self._orders.run(_STAND_IN, trials)))

    def Workspace(
        self, stream: Iterator[pb.WorkspaceRequest], _: object
    ) -> Iterator[pb.WorkspaceResponse]:
        received = payloads(stream, MAX_WORKSPACE_BYTES)
        files = parse(next(received, None), pb.WorkspaceFiles).files
        with closing(self._shell.open(dict(files))) as workspace:
            yield pb.WorkspaceResponse()
            for step in (parse(payload, pb.WorkspaceStep) for payload in received):
                require(step.WhichOneof("action"), "action", "is missing")
                if step.HasField("read"):
                    yield pb.WorkspaceResponse(content=workspace.read(step.read))
                else:
                    result = workspace.run(step.run)
                    _count_kill(result.stop_code, result.stopped)
                    yield pb.WorkspaceResponse(result=encode(result, pb.CommandResult()))

    def _recall(self, digest: str) -> Cohort:
        with self._lock:
            if (cohort := self._cohorts.get(digest)) is None:
                raise NotFoundError("cohort_digest: this replica does not hold the cohort")
            return cohort


def _room_for(cohort: Cohort) -> int:
    values = cohort.history.demand.size * (1 + len(cohort.history.features))
    return min(max(values, _VALUES_KEPT // _COHORTS_KEPT), _VALUES_KEPT)


def _cohort(message: cohort_pb2.Cohort) -> Cohort:
    cohort = decode(message, Cohort, "cohort")
    check_cohort(cohort, "cohort")
    return cohort


def _trials(batch: pb.Batch | pb.OrderRequest, cohort: Cohort) -> list[Trial]:
    require(len(batch.trials) <= MAX_TRIALS, "trials", f"is over the limit of {MAX_TRIALS:,}")
    trials = [decode(trial, Trial, f"trials[{at}]") for at, trial in enumerate(batch.trials)]
    for at, trial in enumerate(trials):
        check_trial(trial, cohort, f"trials[{at}]")
    return trials


def _reply(replay: Replay) -> pb.Replay:
    _count_kill(replay.stop_code, next(iter(replay.failures.values()), ""))
    return encode(replay, pb.Replay())


def _count_kill(code: str, reason: str) -> None:
    if code:
        metrics.SANDBOX_KILLS.labels(code).inc()
        _log.warning("stopped generated code", extra={"reason": reason})
