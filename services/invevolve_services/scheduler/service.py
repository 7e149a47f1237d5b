"""The scheduler's methods. None needs gRPC's context, so `call` serves any other protocol."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import grpc
import sqlalchemy as sa
from google.protobuf.message import Message

from invevolve.errors import InputError
from invevolve_services import metrics
from invevolve_services.cohorts.record import CohortRecord, Entry
from invevolve_services.errors import AccessError, NotFoundError
from invevolve_services.limits import MAX_NAME, MAX_REASON
from invevolve_services.rpc.admission import Method, admitted
from invevolve_services.rpc.callers import Caller, current_caller
from invevolve_services.rpc.queue import Queue
from invevolve_services.rpc.replicas import Replicas
from invevolve_services.rpc.server import Service
from invevolve_services.sandbox.runners import RemoteOrderRunner, RemoteRunner
from invevolve_services.scheduler import (
    intake,
    lifecycle,
    operations,
    orders,
    plans,
    records,
    retraction,
    skus,
    views,
)
from invevolve_services.scheduler.config import SchedulerConfig
from invevolve_services.scheduler.gauges import CohortGauges
from invevolve_services.scheduler.guarded_runner import GuardedRunner
from invevolve_services.scheduler.serving import OrderServer
from invevolve_services.scheduler.snapshot import Policies, Snapshot
from invevolve_services.scheduler.snapshots import Snapshots
from invevolve_services.scheduler.workflows import Workflows
from invevolve_services.store import cohorts, epochs, exports, heartbeats, submissions
from invevolve_services.store.answers import Asked
from invevolve_services.store.database import Database, patiently
from invevolve_services.store.order_log import OrderLog
from invevolve_services.v1 import sandbox_pb2_grpc
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.v1 import scheduler_pb2_grpc as stubs
from invevolve_services.wire.checks import require
from invevolve_services.wire.frames import frames, receive
from invevolve_services.wire.settings import settings_message

_M = TypeVar("_M", bound=Message)
_EPOCHS_LISTED = 500
_SKUS_PER_PAGE = 5_000
_ENTRIES_PER_PAGE = 1_000
_REFRESH_SECONDS = 2.0
_LISTS = ("Cohorts", "Skus", "Audit", "Submissions", "Orders", "Results")
_log = logging.getLogger(__name__)


class Scheduler(Service, stubs.SchedulerServiceServicer):
    name = "scheduler"

    def __init__(self, config: SchedulerConfig, depth: int = 64) -> None:
        stub = sandbox_pb2_grpc.SandboxServiceStub
        _wait_for_upgrades(config)
        self._lease = config.lease
        # An order does not wait for a sandbox to come back: the reference stands in.
        self._sandbox = Replicas(config.sandbox, stub, config.credentials, patience=0)
        self.database = Database(config.database_url)
        patiently(lambda: self.database.migrate(config.migrate), config.peer_wait)
        self.workflows = Workflows(config, self.database)
        runner = GuardedRunner(RemoteOrderRunner(self._sandbox), self._sandbox.answers)
        self._snapshots = Snapshots(self.database, runner)
        self._log = OrderLog(self.database, config.data_dir / "waiting-orders")
        self._orders = OrderServer(self.database, self._snapshots, self._log)
        self.gauges = CohortGauges(self.database, self._log)
        shared = partial(Queue, depth=depth, keeps_room=True)
        # Operations have a queue of their own, so that a rollback never waits behind an upload.
        reads, large = shared("reads", 4), shared("submissions", 2)
        small = shared("operations", 3)
        # A handler may ask for more, by what the request holds.
        self.methods = {
            **{f"List{things}": ("view", reads) for things in _LISTS},
            "GetStatus": ("view", reads),
            "GetMapping": ("view", reads),
            "GetSku": ("view", reads),
            "GetOrders": ("view", shared("orders", 5)),
            "GetPlan": ("view", shared("plans", 1)),
            "Submit": ("feed", large),
            "Retract": ("feed", large),
            "Operate": ("approve", small),
            "OverrideSkus": ("approve", small),
            "ExportCohort": ("administer", large),
            "ImportCohort": ("administer", large),
            "DeleteCohort": ("administer", large),
        }
        self._closed = threading.Event()
        threading.Thread(target=self._refresh, name="refresh", daemon=True).start()

    def attach(self, server: grpc.Server) -> None:
        stubs.add_SchedulerServiceServicer_to_server(self, server)

    def close(self) -> None:
        self._closed.set()
        for part in (self._log, self._snapshots, self._sandbox, self.database):
            part.close()

    def call(self, method: str, request: Any, caller: Caller | None) -> Any:
        """A method without gRPC, under the same checks. What gRPC streams is passed whole.

        So `Submit` takes a `Submission`, `ImportCohort` a `CohortImport`, `ExportCohort` returns
        the file, and `GetPlan` a `Plan`.
        """
        whole: dict[str, Callable[[Any], Any]] = {
            "Submit": self._submit,
            "ImportCohort": self._import,
            "ExportCohort": self._export,
            "GetPlan": self._plan,
        }
        with admitted(Method(self.name, method, *self.methods[method]), caller, request):
            if method in whole:
                return whole[method](request)
            return getattr(self, method)(request, None)

    def snapshot(self, cohort: str, or_recall: bool = False) -> Snapshot:
        """The cohort's sales and policies, if the current caller may see them."""
        _check_cohort(cohort)
        snapshots = self._snapshots
        return snapshots.open_or_recall(cohort)[0] if or_recall else snapshots.open(cohort)

    def policies(self, snapshot: Snapshot, epoch_id: str) -> Policies:
        _check_text(epoch_id, "epoch_id")
        with self.database.read() as connection:
            operations.finished_epoch(connection, snapshot.cohort.name, epoch_id)
        return self._snapshots.as_if_live(snapshot, epoch_id).epochs[epoch_id]

    def note_refusal(self, cohort: str, error: InputError) -> None:
        """Of the current caller's sales."""
        _check_cohort(cohort)
        with suppress(NotFoundError), self.database.write() as connection:
            heartbeats.require_no_older(connection, self._lease)
            intake.note_refusal(connection, cohort, current_caller.get().name, str(error))

    def Submit(self, stream: Iterator[pb.SubmitRequest], _: object) -> pb.SubmitResponse:
        return self._submit(receive(stream, pb.Submission))

    def Retract(self, request: pb.RetractRequest, _: object) -> pb.RetractResponse:
        return self._write("retract", request, pb.RetractResponse, retraction.retract)

    def Operate(self, request: pb.OperateRequest, _: object) -> pb.OperateResponse:
        operations.check(request, current_caller.get())
        _check_text(request.epoch_id, "epoch_id", optional=True)
        rolled_back = False

        def operate(
            connection: sa.Connection, cohort: CohortRecord, *rest: Any
        ) -> pb.OperateResponse:
            nonlocal rolled_back
            rolled_back = request.verb == pb.VERB_ROLLBACK and not cohort.rollback
            return operations.operate(connection, cohort, *rest)

        response = self._write("operate", request, pb.OperateResponse, operate)
        metrics.ROLLBACKS.labels("operator").inc(rolled_back)
        return response

    def OverrideSkus(self, request: pb.OverrideSkusRequest, _: object) -> pb.OverrideSkusResponse:
        return self._write("override", request, pb.OverrideSkusResponse, operations.override_skus)

    def ExportCohort(
        self, request: pb.ExportCohortRequest, _: object
    ) -> Iterator[pb.ExportCohortResponse]:
        return frames(pb.ExportCohortResponse, [self._export(request)])

    def ImportCohort(
        self, stream: Iterator[pb.ImportCohortRequest], _: object
    ) -> pb.ImportCohortResponse:
        return self._import(receive(stream, pb.CohortImport))

    def DeleteCohort(self, request: pb.DeleteCohortRequest, _: object) -> pb.DeleteCohortResponse:
        return self._write("delete", request, pb.DeleteCohortResponse, lifecycle.delete_cohort)

    def GetOrders(self, request: pb.GetOrdersRequest, _: object) -> pb.GetOrdersResponse:
        _check_cohort(request.cohort)
        _check_text(request.epoch_id, "epoch_id", optional=True)
        return self._orders.answer(request, current_caller.get())

    def GetPlan(self, request: pb.GetPlanRequest, _: object) -> Iterator[pb.GetPlanResponse]:
        return frames(pb.GetPlanResponse, [self._plan(request).SerializeToString()])

    def ListCohorts(self, request: pb.ListCohortsRequest, _: object) -> pb.ListCohortsResponse:
        with self.database.read() as connection:
            found = cohorts.described(connection)
        seen = [each for each in found if current_caller.get().reaches(each.cohort.name)]
        start = records.page_start(request.page_token)
        stop = start + (request.page_size or len(seen))
        return pb.ListCohortsResponse(
            cohorts=map(views.cohort_state, seen[start:stop]),
            next_page_token=str(stop) if stop < len(seen) else "",
        )

    def GetStatus(self, request: pb.GetStatusRequest, _: object) -> pb.GetStatusResponse:
        _check_cohort(request.cohort)
        with self.database.read() as connection:
            # In this order, an epoch that shows as deployed also shows as live.
            listed = epochs.latest(connection, request.cohort, _EPOCHS_LISTED)
            (described,) = cohorts.described(connection, request.cohort)
        return pb.GetStatusResponse(
            cohort=views.cohort_state(described),
            settings=settings_message(described.cohort.settings.given),
            epochs=[views.epoch_state(epoch, described.cohort) for epoch in listed],
        )

    def GetMapping(self, request: pb.GetMappingRequest, _: object) -> pb.GetMappingResponse:
        def kept(connection: sa.Connection, _: object) -> pb.GetMappingResponse:
            return pb.GetMappingResponse(mapping=cohorts.get(connection, request.cohort).mapping)

        return self._read(request, kept)

    def ListSkus(self, request: pb.ListSkusRequest, _: object) -> pb.ListSkusResponse:
        # A long list of orders needs the listings, also while the database is down.
        snapshot = self.snapshot(request.cohort, or_recall=request.with_listings)
        start = records.page_start(request.page_token)
        history, stop = snapshot.history, start + _SKUS_PER_PAGE
        names = history.known_skus if request.with_listings else history.skus
        state = skus.listed_state if request.with_listings else skus.state
        return pb.ListSkusResponse(
            skus=[state(snapshot, name) for name in names[start:stop]],
            next_page_token=str(stop) if stop < len(names) else "",
            order_date=str(orders.order_date(history)) if request.with_listings else "",
        )

    def GetSku(self, request: pb.GetSkuRequest, _: object) -> pb.GetSkuResponse:
        snapshot, waiting = self.snapshot(request.cohort), None
        with self.database.read() as connection:
            (described,) = cohorts.described(connection, request.cohort)
            if epoch := described.waiting_epoch:
                policies = self._snapshots.as_if_live(snapshot, epoch).epochs[epoch]
                waiting = policies, described.waiting_outcome or ""
            return skus.details(connection, snapshot, request.sku, waiting)

    def ListAudit(self, request: pb.ListAuditRequest, _: object) -> pb.ListAuditResponse:
        _check_cohort(request.cohort)
        with self.database.read() as connection:
            # A deleted cohort's log can still be read.
            if not cohorts.audit_log(connection, request.cohort, 0, 1):
                cohorts.get(connection, request.cohort)
            found = cohorts.audit_log(connection, request.cohort, request.after, _ENTRIES_PER_PAGE)
        return pb.ListAuditResponse(entries=map(views.audit_entry, found))

    def ListSubmissions(
        self, request: pb.ListSubmissionsRequest, _: object
    ) -> pb.ListSubmissionsResponse:
        def page(connection: sa.Connection, _: object) -> pb.ListSubmissionsResponse:
            after = min(request.after, 2**31 - 1)
            found = submissions.after(connection, request.cohort, after, _ENTRIES_PER_PAGE)
            return pb.ListSubmissionsResponse(submissions=map(views.submission_entry, found))

        return self._read(request, page)

    def ListOrders(self, request: pb.ListOrdersRequest, _: object) -> pb.ListOrdersResponse:
        return self._read(request, records.orders)

    def ListResults(self, request: pb.ListResultsRequest, _: object) -> pb.ListResultsResponse:
        return self._read(request, records.results)

    def _submit(self, submission: pb.Submission) -> pb.SubmitResponse:
        _check_write(submission)
        has_sales = submission.HasField("sales")
        try:
            take_in = partial(intake.take_in, sales=intake.read_sales(submission))
            answer = self._write("submit", submission, pb.SubmitResponse, take_in, adds=has_sales)
        except InputError as error:
            if has_sales and not isinstance(error, AccessError):
                self.note_refusal(submission.cohort, error)
            raise
        if answer.repeated and answer.submission:
            with self.database.read() as connection:
                intake.require_standing(connection, submission.cohort, answer.submission)
        return answer

    def _plan(self, request: pb.GetPlanRequest) -> pb.Plan:
        _check_cohort(request.cohort)
        _check_text(request.epoch_id, "epoch_id", optional=True)
        # As batches: the sandbox then keeps the cohort between periods, and orders go first.
        runner = GuardedRunner(RemoteRunner(self._sandbox), self._sandbox.answers)
        return plans.answer(self._orders.previewed(request), request, runner)

    def _import(self, request: pb.CohortImport) -> pb.ImportCohortResponse:
        work = lifecycle.import_cohort
        return self._write("import", request, pb.ImportCohortResponse, work, adds=True)

    def _export(self, request: pb.ExportCohortRequest) -> bytes:
        _check_cohort(request.cohort)
        with self.database.write() as connection:
            name = cohorts.get(connection, request.cohort, lock=True).name
            file = exports.write(connection, name)
            cohorts.record(connection, name, Entry(current_caller.get().name, "export"))
        return file

    def _read(self, request: Any, work: Callable[[sa.Connection, Any], _M]) -> _M:
        _check_cohort(request.cohort)
        with self.database.read() as connection:
            cohorts.get(connection, request.cohort)
            return work(connection, request)

    def _write(
        self, kind: str, request: Any, answer: type[_M], work: Callable[..., _M], adds: bool = False
    ) -> _M:
        """`work(connection, cohort, request, caller)` under the cohort's lock, once per request id.

        With `adds`, a cohort that is missing is given an empty record.
        """
        _check_write(request)
        name, asked = request.cohort, request.request_id and Asked.of(kind, request)
        with self.database.write() as connection:
            heartbeats.require_no_older(connection, self._lease)
            if adds:
                cohorts.add(connection, name)
            cohort = None
            with suppress(NotFoundError):  # the answer to a deletion outlives its cohort
                cohort = cohorts.get(connection, name, lock=True)
            if asked and (earlier := asked.earlier_answer(connection)) is not None:
                repeat: Any = answer.FromString(earlier)
                repeat.repeated = True
                return repeat
            cohort = cohort or cohorts.get(connection, name, lock=True)
            caller, logged = current_caller.get(), cohorts.last_entry(connection, name)
            response = work(connection, cohort, request, caller)
            if not adds:  # a feed gives its reason also when it has nothing new
                cohorts.keep_reason(connection, name, logged, caller.name, request.reason)
            if asked:
                asked.keep_answer(connection, response.SerializeToString())
        self.workflows.wake()
        self._snapshots.refresh(name)
        return response

    def _refresh(self) -> None:
        while not self._closed.wait(_REFRESH_SECONDS):
            try:
                self._snapshots.refresh()
            except Exception:
                _log.exception("the cohorts in memory could not be refreshed")


def _wait_for_upgrades(config: SchedulerConfig) -> None:
    """Of the other services. One with a wrong address fails now, and not in an epoch."""
    for target in (config.generator, config.sandbox, config.certifier):
        with Replicas(target, sandbox_pb2_grpc.SandboxServiceStub, config.credentials) as peer:
            while peer.has_older():
                _log.warning("waiting for the older replicas of %s to be upgraded", target)
                time.sleep(_REFRESH_SECONDS)


def _check_write(request: Any) -> None:
    _check_cohort(request.cohort)
    _check_text(request.request_id, "request_id", optional=True)
    require(not request.reason.isspace(), "reason", "has only spaces")
    require(len(request.reason) <= MAX_REASON, "reason", f"is over {MAX_REASON:,} characters")


def _check_cohort(name: str) -> None:
    _check_text(name, "cohort")
    current_caller.get().require_cohort(name)


def _check_text(text: str, field: str, optional: bool = False) -> None:
    require(optional or text.strip(), field, "is missing")
    fits = len(text) <= MAX_NAME and text.isprintable()
    require(fits, field, f"must be at most {MAX_NAME} printable characters")
