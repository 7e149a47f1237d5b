"""Hands a request to its handler. Only the routes that move files need more than that."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

from grpc import StatusCode
from starlette.responses import Response

from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve.orders.purchase_list import count_incomplete, write_list
from invevolve.spellings import day
from invevolve.tables.readers.stock.table import StockTable
from invevolve_services.http import tables
from invevolve_services.http.bodies import Body
from invevolve_services.http.console_service import Console
from invevolve_services.http.local_client import LocalClient
from invevolve_services.http.refusals import HttpError, json_response
from invevolve_services.http.routes import DOWNLOADS, ZIP, Route
from invevolve_services.http.tables import run_apart
from invevolve_services.rpc.admission import Method, admitted
from invevolve_services.rpc.callers import Caller
from invevolve_services.rpc.queue import Queue
from invevolve_services.scheduler.service import Scheduler
from invevolve_services.wire.orders import purchase_lines
from invevolve_services.wire.plain import plain
from invevolve_services.wire.plans import plan_in

_WAITING = 64


@dataclass(frozen=True)
class Call:
    route: Route
    caller: Caller
    request: Any
    body: Body
    format: str


class Calls:
    def __init__(self, scheduler: Scheduler) -> None:
        self._scheduler, self._console = scheduler, Console(scheduler)
        # Two queues, so that today's stock never waits behind years of sales.
        sales = Queue("sales uploads", 2, _WAITING, keeps_room=True)
        stock = Queue("stock uploads", 3, _WAITING, keeps_room=True)
        self._sales = Method("console", "ReadSales", "feed", sales)
        self._stock = Method("console", "ReadStock", "view", stock)
        self._with_files: dict[str, Callable[[Call], Response]] = {
            "Submit": self._submit,
            "Configure": self._submit,
            "Inspect": self._inspect,
            "InspectStock": self._inspect_stock,
            "GetOrders": self._orders,
            "GetPlan": self._plan,
            "CompareOrders": self._compare,
            "ExportCohort": self._export,
            "ImportCohort": self._import,
        }

    def admit(self, route: Route, caller: Caller | None, cohort: str | None) -> Caller:
        """Refuse at once a caller whom the handler would refuse whatever the body says."""
        if route.rpc in self._scheduler.methods:
            method = Method(self._scheduler.name, route.rpc, *self._scheduler.methods[route.rpc])
        else:
            method = self._console.method(route.rpc)
        if not (caller and caller.may(method.right)):
            with admitted(method, caller):  # which refuses, counts and logs
                pass
        assert caller is not None
        if cohort is not None:
            caller.require_cohort(cohort)
        return caller

    def make(self, call: Call) -> Response:
        if handler := self._with_files.get(call.route.name):
            return handler(call)
        return json_response(_to_json(self._answer(call)))

    def _answer(self, call: Call) -> Any:
        is_schedulers = call.route.rpc in self._scheduler.methods
        service = self._scheduler if is_schedulers else self._console
        return service.call(call.route.rpc, call.request, call.caller)

    def _submit(self, call: Call) -> Response:
        warnings = tuple[str, ...]()
        if call.body.files:
            with admitted(self._sales, call.caller, call.request):
                kept = LocalClient(self._scheduler, call.caller).mapping(call.request.cohort)
                try:
                    sales, warnings = run_apart(tables.sales_submission, call.body, kept)
                except InputError as error:
                    self._scheduler.note_refusal(call.request.cohort, error)
                    raise
                call.request.MergeFromString(sales)
        answer = _to_json(self._answer(call))
        answer["warnings"][:0] = warnings
        return json_response(answer)

    def _inspect(self, call: Call) -> Response:
        cohort, planned = call.request.cohort, list(call.request.settings.known_ahead.items)
        with admitted(self._sales, call.caller, call.request):
            kept = cohort and LocalClient(self._scheduler, call.caller).mapping(cohort)
            return _inspected(run_apart(tables.inspection, call.body, planned, kept))

    def _inspect_stock(self, call: Call) -> Response:
        with admitted(self._stock, call.caller, call.request):
            return _inspected(run_apart(tables.stock_inspection, call.body, self._catalogue(call)))

    def _catalogue(self, call: Call) -> SalesHistory:
        snapshot = self._scheduler.snapshot(call.request.cohort, or_recall=True)
        return tables.catalogue_of(snapshot.history, snapshot.cohort.mapping)

    def _orders(self, call: Call) -> Response:
        request = call.request
        if call.body.files:
            stock, uncounted = self._read_stock(call)
            client, today = LocalClient(self._scheduler, call.caller), _date(request.date)
            asked = {"preview": request.preview, "epoch_id": request.epoch_id, "seen": request.seen}
            response = client.orders(request.cohort, stock, today, uncounted=uncounted, **asked)
            response.warnings.extend(stock.warnings)
        else:
            response = self._answer(call)
        if call.format == "json":
            return json_response(_to_json(response))
        lines = purchase_lines(response)
        file = _table(partial(write_list, lines), f"{request.cohort}-{response.date}", call.format)
        file.headers["InvEvolve-Incomplete-Lines"] = str(count_incomplete(lines))
        file.headers["InvEvolve-Warnings"] = str(len(response.warnings) + response.from_memory)
        return file

    def _plan(self, call: Call) -> Response:
        request, warnings = call.request, list[str]()
        if call.body.files:
            with admitted(self._stock, call.caller, call.request):
                given = call.body, self._catalogue(call), _date(request.date)
                sent, warnings = run_apart(tables.plan_tables, *given)
            request.MergeFromString(sent)
        plan = self._answer(call)
        plan.warnings.extend(warnings)
        if call.format == "json":
            return json_response(_to_json(plan))
        file = _table(plan_in(plan).write, f"{request.cohort}-plan-{plan.dates[0]}", call.format)
        file.headers["InvEvolve-Warnings"] = str(len(plan.warnings))
        return file

    def _compare(self, call: Call) -> Response:
        stock = self._read_stock(call)[0] if call.body.files else None
        answer = self._console.call(call.route.rpc, call.request, call.caller, stock=stock)
        return json_response(_to_json(answer))

    def _read_stock(self, call: Call) -> tuple[StockTable, list[str]]:
        """And the SKUs that it lacks."""
        with admitted(self._stock, call.caller, call.request):
            catalogue, today = self._catalogue(call), _date(getattr(call.request, "date", ""))
            stock = run_apart(tables.stock_lines, call.body, catalogue, today)
        return stock, [sku for sku in catalogue.known_skus if sku not in stock]

    def _export(self, call: Call) -> Response:
        return _download(self._answer(call), ZIP, f"{call.request.cohort}.zip")

    def _import(self, call: Call) -> Response:
        call.request.file = call.body.files["file"].path.read_bytes()
        return json_response(_to_json(self._answer(call)))


class _UnreadableError(HttpError, InputError):
    """It also says how far the reading came, so that it can be mended."""


def _inspected(summary: dict[str, Any]) -> Response:
    if "error" in summary:
        raise _UnreadableError(StatusCode.INVALID_ARGUMENT, summary.pop("error"), details=summary)
    return json_response(summary)


def _to_json(message: Any) -> Any:
    return plain(message, bare_lists=True)


def _date(text: str) -> date | None:
    try:
        return day(text) if text else None
    except ValueError:
        raise InputError("date: must be a date, written YYYY-MM-DD") from None


def _table(write: Callable[[Path], None], name: str, suffix: str) -> Response:
    with tempfile.TemporaryDirectory(prefix="invevolve-") as folder:
        write(path := Path(folder, f"table.{suffix}"))
        return _download(path.read_bytes(), DOWNLOADS[suffix], f"{name}.{suffix}")


def _download(content: bytes, media_type: str, name: str) -> Response:
    disposition = f"attachment; filename*=UTF-8''{quote(name, safe='')}"
    return Response(content, media_type=media_type, headers={"Content-Disposition": disposition})
