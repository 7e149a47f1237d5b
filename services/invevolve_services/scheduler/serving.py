"""Serves orders: from memory if it must, and always on the record."""

import secrets
import time
from collections import Counter
from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

from invevolve.orders.dating import first_day_of, today_of
from invevolve.replay.tuning import FittedPolicy
from invevolve.shop.state import StockLine
from invevolve_services import metrics
from invevolve_services.errors import RefusedError
from invevolve_services.limits import MAX_SKU
from invevolve_services.rpc.callers import Caller
from invevolve_services.scheduler import operations, orders
from invevolve_services.scheduler.snapshot import Snapshot
from invevolve_services.scheduler.snapshots import Snapshots
from invevolve_services.store import documents
from invevolve_services.store.database import Database, storable
from invevolve_services.store.order_log import OrderLog
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import require

_SOURCES = ("policy", "reference", "fallback", "none")
_RECORDING_SECONDS = 3.0
_SECONDS_PER_LINE = 0.001
_FROM_MEMORY = "from memory, as the database is down"


class OrderServer:
    def __init__(self, database: Database, snapshots: Snapshots, log: OrderLog) -> None:
        self._database, self._snapshots, self._log = database, snapshots, log
        metrics.start_at_zero(metrics.ORDERS, *_SOURCES)

    def answer(self, request: pb.GetOrdersRequest, caller: Caller) -> pb.GetOrdersResponse:
        if request.preview:
            snapshot = self.previewed(request)
            return orders.answer(snapshot, orders.read_stock(request, snapshot.joint), request)[0]
        caller.require("order", "GetOrders")
        require(not request.epoch_id, "epoch_id", "goes with preview")
        snapshot, age = self._snapshots.open_or_recall(request.cohort)
        stock = orders.read_stock(request, snapshot.joint)
        metrics.start_at_zero(metrics.FROM_MEMORY, request.cohort)
        try:
            response, lines = orders.answer(snapshot, stock, request)
        except RefusedError as error:
            if not snapshot.cohort.archived:
                refused = pb.GetOrdersResponse(from_memory=age is not None)
                for sku in stock:
                    refused.orders.add(sku=sku, status="refused", error=str(error))
                self._record(snapshot, request, stock, refused, [None] * len(stock), caller)
            raise
        if request.seen and response.list_ids[0] not in request.seen:
            raise RefusedError(
                "seen: the orders have changed since they were shown, with the cohort's policies, "
                "sales or settings or with the sandbox's health; look at them again"
            )
        if age is not None:
            response.from_memory = True
            response.warnings.append(
                f"the database is down: these orders rest on what it held {age:,.0f} seconds ago"
            )
            for order in response.orders:
                order.note = order.note and f"{_FROM_MEMORY}; {order.note}"
            metrics.FROM_MEMORY.labels(request.cohort).inc(len(stock))
        policies = [line.policy for line in lines[: len(stock)]]
        if not self._record(snapshot, request, stock, response, policies, caller):
            response.warnings.append("these orders' record waits on the scheduler's disk")
        return response

    def previewed(self, request: pb.GetOrdersRequest | pb.GetPlanRequest) -> Snapshot:
        snapshot = self._snapshots.open(request.cohort)
        if not request.epoch_id:
            return snapshot
        with self._database.read() as connection:
            operations.finished_epoch(connection, request.cohort, request.epoch_id)
        return self._snapshots.as_if_live(snapshot, request.epoch_id)

    def _record(
        self,
        snapshot: Snapshot,
        request: pb.GetOrdersRequest,
        stock: Mapping[str, StockLine],
        response: pb.GetOrdersResponse,
        policies: Sequence[FittedPolicy | None],
        caller: Caller,
    ) -> bool:
        """The lines that have stock, each with the policy that gave it."""
        if not (served := response.orders[: len(stock)]):
            return True
        cohort, at = snapshot.cohort, time.time()
        # The time comes first, so that records sort in the order served.
        record = f"{int(at * 1e6):014x}{secrets.token_hex(4)}"
        shared = {"cohort": cohort.name, "date": cohort.today, "record": record, "at": at}
        shared |= {"actor": caller.name, "sales_digest": cohort.sales_digest}
        shared["created_at"] = cohort.created_at
        given_day = date.fromisoformat(request.date) if request.date and response.date else None
        shared["stock_date"] = str(
            first_day_of(snapshot.history, today_of(snapshot.history, given_day))
        )
        response.record_ids.append(record)
        rows = []
        for line, (given, order) in enumerate(zip(request.stock, served, strict=True)):
            row = _row(given, stock[given.sku], order) | documents.policy_of(policies[line])
            rows.append(shared | row | {"line": line, "from_memory": response.from_memory})
        patience = _RECORDING_SECONDS + _SECONDS_PER_LINE * len(rows)
        in_database = self._log.add(rows, 0 if response.from_memory else patience)
        for source, count in Counter(map(_source, served)).items():
            metrics.ORDERS.labels(source).inc(count)
        return in_database


def _row(given: pb.StockLine, stock: StockLine, order: pb.Order) -> dict[str, Any]:
    rest = pb.OrderRecord(stock=given, order=order)
    for field in ("sku", "note", "error", "status", "epoch_id"):
        rest.order.ClearField(field)
    return {
        "sku": storable(order.sku[:MAX_SKU]),
        "on_hand": stock.on_hand,
        "on_order": stock.on_order,
        "answered": not order.error,
        "quantity": order.quantity,
        "status": order.status,
        "reason": storable(order.error or order.note),
        "flags": " ".join(order.flags),
        "epoch": order.epoch_id,
        "body": rest.SerializeToString(),
    }


def _source(order: pb.Order) -> str:
    if order.error:
        return "none"
    return order.status if order.status in _SOURCES else "policy"
