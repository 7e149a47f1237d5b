"""Uploaded tables through the same readers as the command line's.

Each is read in a process of its own: a small workbook or archive can unpack to more than the
machine holds, and parsing would keep the interpreter from the orders that are being served. Only
an `Upload` is ever opened: no text from a caller is taken for a path or a URL.
"""

import resource
from collections.abc import Callable
from concurrent.futures import CancelledError
from datetime import date
from typing import Any, TypeVar

from pebble import ProcessExpired

from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve.tables import ReadOptions, read_sales, read_stock
from invevolve.tables.inspection import inspect
from invevolve.tables.readers.stock.table import StockTable
from invevolve.tables.roles.opening import Tables
from invevolve_services.apart import Apart
from invevolve_services.errors import ServiceError
from invevolve_services.http.bodies import Body
from invevolve_services.limits import MAX_READING_BYTES, MAX_READING_SECONDS, MIB
from invevolve_services.rpc.callers import is_wanted
from invevolve_services.scheduler.orders import order_date
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import check_history
from invevolve_services.wire.codec import encode
from invevolve_services.wire.option_schemas import TABLES
from invevolve_services.wire.plans import add_tables
from invevolve_services.wire.what_if import read_what_if

_T = TypeVar("_T")
_APART = Apart(__name__, MAX_READING_SECONDS)


def run_apart(work: Callable[..., _T], *arguments: Any) -> _T:
    try:
        return _APART.run(_within, MAX_READING_BYTES, work, *arguments, is_wanted=is_wanted.get())
    except CancelledError:
        raise ServiceError("the caller hung up") from None
    except TimeoutError:
        fault = f"was not read in {MAX_READING_SECONDS} seconds"
    except (MemoryError, ProcessExpired):
        fault = f"could not be read in {MAX_READING_BYTES // MIB:,} MiB of memory"
    raise InputError(f"the upload {fault}; send fewer days or SKUs at a time")


def _within(memory: int, work: Callable[..., _T], *arguments: Any) -> _T:
    _, most = resource.getrlimit(resource.RLIMIT_DATA)
    if most == resource.RLIM_INFINITY or memory < most:
        resource.setrlimit(resource.RLIMIT_DATA, (memory, most))
    return work(*arguments)


def sales_submission(body: Body, kept: str) -> tuple[bytes, tuple[str, ...]]:
    """A `Submission` with the sales alone, and the reader's warnings."""
    sales = read_sales(body.files["sales"], _options(body), kept)
    check_history(sales, "sales")
    submission = pb.Submission(mapping=sales.mapping)
    encode(sales, submission.sales)
    return submission.SerializeToString(), sales.warnings


def inspection(body: Body, known_ahead: list[str], kept: str) -> dict[str, Any]:
    return inspect(Tables(_options(body), kept), body.files["sales"], known_ahead=known_ahead)


def stock_inspection(body: Body, catalogue: SalesHistory) -> dict[str, Any]:
    tables = Tables(_options(body), catalogue.mapping)
    return inspect(tables, catalogue, body.files["stock"], body.files.get("open_orders"))


def catalogue_of(history: SalesHistory, mapping: str) -> SalesHistory:
    """The SKUs and what describes them, without the days, which are slow to hand over."""
    today, none = order_date(history), history.before(0)
    named = history.skus, today, none.demand, none.recorded
    return SalesHistory(*named, items=history.items, period=history.period, mapping=mapping)


def stock_lines(body: Body, catalogue: SalesHistory, today: date | None) -> StockTable:
    options, open_orders = _options(body), body.files.get("open_orders")
    return read_stock(body.files["stock"], options, catalogue, open_orders=open_orders, today=today)


def plan_tables(body: Body, catalogue: SalesHistory, today: date | None) -> tuple[bytes, list[str]]:
    """A `GetPlanRequest` with the tables alone, and the readers' warnings."""
    stock, files = stock_lines(body, catalogue, today), body.files
    what_if = read_what_if(files.get("suppliers"), files.get("plans"), _options(body), catalogue)
    request = pb.GetPlanRequest(uncounted=[sku for sku in catalogue.known_skus if sku not in stock])
    add_tables(request, stock, what_if.suppliers, what_if.plans)
    return request.SerializeToString(), [*stock.warnings, *what_if.warnings]


def _options(body: Body) -> ReadOptions:
    return ReadOptions.among(body.texts | {name: body.files.get(name) for name in TABLES})
