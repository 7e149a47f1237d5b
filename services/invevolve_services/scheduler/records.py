"""Pages of the record of orders, and of the realised results."""

import re
from datetime import date

import sqlalchemy as sa

from invevolve_services.logs import timestamp
from invevolve_services.store import costs, schema
from invevolve_services.store.database import Row, storable
from invevolve_services.store.orders import page
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import date_in, require

_LINES_PER_PAGE = 2_000
_ORDERS_TOKEN = re.compile(r"([-0-9]{10})/([0-9a-f]{1,32})/([0-9]{1,9})")


def page_start(token: str) -> int:
    require(re.fullmatch("[0-9]{0,9}", token), "page_token", "is not one that was given")
    return int(token or 0)


def orders(connection: sa.Connection, request: pb.ListOrdersRequest) -> pb.ListOrdersResponse:
    match = _ORDERS_TOKEN.fullmatch(request.page_token)
    require(match or not request.page_token, "page_token", "is not one that was given")
    after = (match[1], match[2], int(match[3])) if match else ()
    found = page(connection, _asked(schema.orders, request), after, _LINES_PER_PAGE)
    last = found[-1] if len(found) == _LINES_PER_PAGE else None
    return pb.ListOrdersResponse(
        records=map(_record, found),
        next_page_token=f"{last.date}/{last.record}/{last.line}" if last else "",
    )


def results(connection: sa.Connection, request: pb.ListResultsRequest) -> pb.ListResultsResponse:
    where, start = _asked(schema.costs, request), page_start(request.page_token)
    by = "date" if request.by_period else "sku"
    found = costs.sums(connection, where, by, start, _LINES_PER_PAGE)
    total = costs.sums(connection, where, "cohort", 0, 1)
    return pb.ListResultsResponse(
        results=[_result(row, **{by: getattr(row, by)}) for row in found],
        total=_result(*total) if total else None,
        next_page_token=str(start + len(found)) if len(found) == _LINES_PER_PAGE else "",
    )


def _asked(
    table: sa.Table, request: pb.ListOrdersRequest | pb.ListResultsRequest
) -> sa.ColumnElement[bool]:
    first, last = date_in(request.first_date, "first_date"), date_in(request.last_date, "last_date")
    dated = table.c.date.between(str(first or date.min), str(last or date.max))
    named = table.c.sku == storable(request.sku) if request.sku else sa.true()
    return (table.c.cohort == request.cohort) & dated & named


def _record(row: Row) -> pb.OrderRecord:
    order = pb.Order(sku=row.sku, status=row.status, epoch_id=row.epoch)
    setattr(order, "note" if row.answered else "error", row.reason)
    record = pb.OrderRecord(
        record_id=row.record,
        date=row.date,
        time=timestamp(row.at),
        actor=row.actor,
        order=order,
        policy_id=row.policy_id,
        policy_name=row.policy_name,
        sales_digest=row.sales_digest,
        from_memory=row.from_memory,
    )
    record.MergeFromString(row.body)
    return record


def _result(row: Row, **key: str) -> pb.Result:
    def spent(columns: tuple[str, ...]) -> pb.Costs:
        items = {item: getattr(row, own) for item, own in zip(costs.ITEMS, columns, strict=True)}
        return pb.Costs(**items, total=sum(items[part] for part in costs.PARTS))

    ordered, reference = spent(costs.ITEMS), spent(costs.REFERENCE_ITEMS)
    return pb.Result(
        sku=key.get("sku", ""),
        date=key.get("date", ""),
        periods=row.periods,
        demand=row.demand,
        costs=ordered,
        reference=reference,
        saving=reference.total - ordered.total,
        candidate_cost=row.candidate_cost,
    )
