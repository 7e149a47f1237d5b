"""The scheduler's methods."""

from collections.abc import Iterator
from typing import Any

import grpc

from invevolve.deployment.export import export
from invevolve.epoch.result import SkuResult
from invevolve_services import metrics
from invevolve_services.errors import NotFoundError
from invevolve_services.limits import MAX_NAME, MAX_REASON
from invevolve_services.rpc.admission import Method, admitted
from invevolve_services.rpc.callers import Caller, current_caller
from invevolve_services.rpc.queue import Queue
from invevolve_services.rpc.replicas import Replicas
from invevolve_services.rpc.server import Service
from invevolve_services.sandbox.runners import RemoteOrderRunner
from invevolve_services.scheduler import intake, operations, orders, views
from invevolve_services.scheduler.config import SchedulerConfig
from invevolve_services.scheduler.snapshots import Snapshot, Snapshots
from invevolve_services.scheduler.workflows import Workflows
from invevolve_services.store import cohorts, documents, epochs
from invevolve_services.store.database import Database, patiently
from invevolve_services.store.settings import CohortSettings
from invevolve_services.v1 import certifier_pb2, sandbox_pb2_grpc
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.v1 import scheduler_pb2_grpc as stubs
from invevolve_services.wire.checks import require
from invevolve_services.wire.codec import encode
from invevolve_services.wire.frames import receive

_EPOCHS_LISTED = 500
_SKUS_PER_PAGE = 5_000
_ENTRIES_PER_PAGE = 1_000
_READS = ("ListCohorts", "GetStatus", "ListSkus", "GetSku", "ListAudit")


class Scheduler(Service, stubs.SchedulerServiceServicer):
    name = "scheduler"

    def __init__(self, config: SchedulerConfig, depth: int = 64) -> None:
        stub = sandbox_pb2_grpc.SandboxServiceStub
        for peer in (config.generator, config.certifier):
            Replicas(peer, stub, config.credentials)  # a wrong address fails now, not in an epoch
        # An order does not wait for a sandbox to come back: the reference stands in.
        self._sandbox = Replicas(config.sandbox, stub, config.credentials, patience=0)
        self._runner = orders.GuardedRunner(RemoteOrderRunner(self._sandbox))
        self.database = Database(config.database_url)
        patiently(lambda: self.database.migrate(config.migrate), config.peer_wait)
        self.workflows, self._snapshots = Workflows(config, self.database), Snapshots(self.database)
        self.methods = {
            **dict.fromkeys(_READS, ("view", Queue("reads", 4, depth))),
            "GetOrders": ("order", Queue("orders", 4, depth)),
            "Submit": ("feed", Queue("submissions", 2, depth)),
            # A queue of its own, so that a rollback never waits behind a large upload.
            "Operate": ("approve", Queue("operations", 2, depth)),
        }
        metrics.start_at_zero(metrics.ORDERS, *orders.SOURCES)

    def attach(self, server: grpc.Server) -> None:
        stubs.add_SchedulerServiceServicer_to_server(self, server)

    def close(self) -> None:
        self._sandbox.close()
        self.database.close()

    def call(self, method: str, request: Any, caller: Caller | None) -> Any:
        """A method without gRPC, under the same checks. `Submit` takes a whole `Submission`."""
        with admitted(Method(self.name, method, *self.methods[method]), caller):
            if method == "Submit":
                return self._submit(request)
            return getattr(self, method)(request, None)

    def Submit(self, stream: Iterator[pb.SubmitRequest], _: object) -> pb.SubmitResponse:
        return self._submit(receive(stream, pb.Submission))

    def _submit(self, submission: pb.Submission) -> pb.SubmitResponse:
        _check_cohort(submission.cohort)
        _check_text(submission.request_id, "request_id", optional=True)
        sales = intake.read_sales(submission)
        with self.database.write() as connection:
            response = intake.take_in(connection, submission, sales, current_caller.get())
        self.workflows.wake()
        return response

    def Operate(self, request: pb.OperateRequest, _: object) -> pb.OperateResponse:
        _check_cohort(request.cohort)
        _check_text(request.request_id, "request_id", optional=True)
        _check_text(request.epoch_id, "epoch_id", optional=True)
        require(len(request.reason) <= MAX_REASON, "reason", f"is over {MAX_REASON:,} characters")
        with self.database.write() as connection:
            response, rolled_back = operations.operate(connection, request, current_caller.get())
        metrics.ROLLBACKS.labels("operator").inc(rolled_back)
        self.workflows.wake()
        return response

    def ListCohorts(self, request: pb.ListCohortsRequest, _: object) -> pb.ListCohortsResponse:
        with self.database.read() as connection:
            found = [c for c in cohorts.every(connection) if current_caller.get().reaches(c.name)]
        return pb.ListCohortsResponse(cohorts=map(views.cohort_state, found))

    def GetStatus(self, request: pb.GetStatusRequest, _: object) -> pb.GetStatusResponse:
        _check_cohort(request.cohort)
        with self.database.read() as connection:
            # In this order, an epoch that shows as deployed also shows as live.
            listed = epochs.latest(connection, request.cohort, _EPOCHS_LISTED)
            cohort = cohorts.get(connection, request.cohort)
        return pb.GetStatusResponse(
            cohort=views.cohort_state(cohort),
            settings=CohortSettings.load(cohort.settings).to_message(),
            epochs=map(views.epoch_state, listed),
        )

    def ListSkus(self, request: pb.ListSkusRequest, _: object) -> pb.ListSkusResponse:
        token = request.page_token or "0"
        require(token.isdecimal() and len(token) < 10, "page_token", "is not one that was given")
        snapshot, stop = self._open(request.cohort), int(token) + _SKUS_PER_PAGE
        skus = snapshot.history.skus[int(token) : stop]
        in_use = {sku.sku: sku for sku in snapshot.in_use(skus).skus} if snapshot.result else {}
        return pb.ListSkusResponse(
            skus=[_sku_state(snapshot, sku, in_use.get(sku)) for sku in skus],
            next_page_token=str(stop) if stop < len(snapshot.rows) else "",
        )

    def GetSku(self, request: pb.GetSkuRequest, _: object) -> pb.GetSkuResponse:
        snapshot, name = self._open(request.cohort), request.sku
        if name not in snapshot.rows:
            raise NotFoundError(f"sku: cohort {request.cohort!r} has none named {name!r:.200}")
        sku = snapshot.in_use([name]).skus[0] if name in snapshot.decided else None
        with self.database.read() as connection:
            past = documents.decisions_about(connection, request.cohort, name, _EPOCHS_LISTED)
        certificate = snapshot.certificate(name)
        shown = ("sku", "status", "reason", "policy_id", "policy_name")
        return pb.GetSkuResponse(
            state=_sku_state(snapshot, name, sku),
            policy=export(snapshot.result, sku, sku.deployed, sku.reason)
            if snapshot.result and sku and sku.deployed
            else "",
            certificate=encode(certificate, certifier_pb2.Certificate()) if certificate else None,
            history=[
                pb.SkuState(epoch_id=row.epoch, **{key: getattr(row, key) for key in shown})
                for row in past
            ],
        )

    def GetOrders(self, request: pb.GetOrdersRequest, _: object) -> pb.GetOrdersResponse:
        return orders.answer(self._open(request.cohort), request, self._runner)

    def ListAudit(self, request: pb.ListAuditRequest, _: object) -> pb.ListAuditResponse:
        _check_cohort(request.cohort)
        with self.database.read() as connection:
            name = cohorts.get(connection, request.cohort).name
            entries = cohorts.audit_log(connection, name, request.after, _ENTRIES_PER_PAGE)
        return pb.ListAuditResponse(entries=map(views.audit_entry, entries))

    def _open(self, cohort: str) -> Snapshot:
        _check_cohort(cohort)
        return self._snapshots.open(cohort)


def _sku_state(snapshot: Snapshot, name: str, sku: SkuResult | None) -> pb.SkuState:
    if sku is None:
        return pb.SkuState(sku=name, status="skipped", reason="no epoch has seen it yet")
    return pb.SkuState(epoch_id=snapshot.epoch_id, **documents.decision(sku))


def _check_cohort(name: str) -> None:
    _check_text(name, "cohort")
    current_caller.get().require_cohort(name)


def _check_text(text: str, field: str, optional: bool = False) -> None:
    require(optional or text.strip(), field, "is missing")
    fits = len(text) <= MAX_NAME and text.isprintable()
    require(fits, field, f"must be at most {MAX_NAME} printable characters")
