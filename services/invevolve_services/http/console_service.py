"""The methods of console.proto. They only read."""

from collections.abc import Mapping
from typing import Any

from invevolve.shop.state import StockLine
from invevolve_services.cohorts.transitions import Finished, deployed
from invevolve_services.http import comparison, review, series
from invevolve_services.http.local_client import LocalClient
from invevolve_services.rpc.admission import Method, admitted
from invevolve_services.rpc.callers import SCOPED_ROLES, Caller, current_caller
from invevolve_services.rpc.queue import Queue
from invevolve_services.scheduler import orders
from invevolve_services.scheduler.service import Scheduler
from invevolve_services.store import cohorts
from invevolve_services.store.orders import troubles
from invevolve_services.v1 import console_pb2 as pb

_WAITING = 64


class Console:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._pages = Queue("pages", 3, _WAITING, keeps_room=True)
        # One at a time, since each takes turns with real orders.
        self._comparisons = Queue("comparisons", 1, _WAITING, keeps_room=True)

    def method(self, name: str) -> Method:
        queue = self._comparisons if name == "CompareOrders" else self._pages
        return Method("console", name, "view", queue)

    def call(self, name: str, request: Any, caller: Caller, **extras: Any) -> Any:
        with admitted(self.method(name), caller, request):
            return getattr(self, name)(request, **extras)

    def GetCaller(self, _: pb.GetCallerRequest) -> pb.GetCallerResponse:
        caller = current_caller.get()
        rights = filter(caller.may, SCOPED_ROLES["administer"])
        return pb.GetCallerResponse(name=caller.name, rights=rights)

    def ListTroubles(self, _: pb.ListTroublesRequest) -> pb.ListTroublesResponse:
        with self._scheduler.database.read() as connection:
            described, counts = cohorts.described(connection), troubles(connection)
        response = pb.ListTroublesResponse()
        for each in described:
            cohort, trouble = each.cohort, pb.Trouble(epoch_failed=each.last_state == "failed")
            if found := counts.get(cohort.name):
                trouble.unanswered, trouble.fallbacks = found.unanswered, found.fallback
                trouble.large, trouble.date = found.large, found.date
            any_trouble = (
                trouble.epoch_failed or trouble.unanswered + trouble.fallbacks + trouble.large
            )
            if any_trouble and current_caller.get().reaches(cohort.name):
                response.cohorts[cohort.name].CopyFrom(trouble)
        return response

    def GetSeries(self, request: pb.GetSeriesRequest) -> pb.GetSeriesResponse:
        return series.of_sku(self._scheduler.snapshot(request.cohort), request.sku)

    def GetReview(self, request: pb.GetReviewRequest) -> pb.GetReviewResponse:
        snapshot = self._scheduler.snapshot(request.cohort)
        result = self._scheduler.policies(snapshot, request.epoch_id).result
        response = review.beside_live(result, snapshot)
        epoch = Finished(request.epoch_id, 0, any(sku.switched for sku in result.skus))
        approved = deployed(snapshot.cohort, epoch, "").ordering
        response.approval_share = approved.share if approved else 0
        return response

    def CompareOrders(
        self, request: Any, stock: Mapping[str, StockLine] | None = None
    ) -> pb.CompareOrdersResponse:
        """`stock` is that of an upload, which may have more lines than a request."""
        snapshot = self._scheduler.snapshot(request.cohort)
        client = LocalClient(self._scheduler, current_caller.get())
        response = pb.CompareOrdersResponse(stock_source="given")
        if stock is None and request.stock:
            stock = orders.read_stock(request, snapshot.joint)
        if stock is None:
            with self._scheduler.database.read() as connection:
                response.stock_date, stock = comparison.recorded_stock(connection, snapshot)
            response.stock_source = "recorded"
        if not stock:
            response.stock_source = "empty"
            stock = dict.fromkeys(snapshot.history.skus, StockLine(0))
        candidate = client.orders(request.cohort, stock, preview=True, epoch_id=request.epoch_id)
        live = client.orders(request.cohort, stock, preview=True)
        response.MergeFrom(comparison.compare(live, candidate, stock, snapshot.history))
        return response
