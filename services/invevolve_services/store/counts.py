"""The stock that came with each date's orders, gathered from their record into one row.

That is done as the sales change, so no order waits for it, and every replica marks the same
stock-outs in one version of the sales. Like the sales, the rows outlast the record's retention.
"""

from collections import defaultdict
from datetime import date, timedelta

import sqlalchemy as sa

from invevolve.cohort.history import SalesHistory
from invevolve.shop.state import Delivery, StockLine
from invevolve.stockouts import marking
from invevolve.stockouts.counts import Counts
from invevolve_services.cohorts.record import CohortRecord
from invevolve_services.store import documents
from invevolve_services.store.database import Row, insert
from invevolve_services.store.schema import counts, orders
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.codec import decode

# Of a record from before counts were kept, which could be too long for one transaction.
_DAYS_TAKEN_OVER = 31


def marked_sales(
    connection: sa.Connection, name: str, version: int, digest: str = ""
) -> SalesHistory:
    """The stored sales, with the stock-outs that the counts show."""
    return marked(connection, name, documents.get_sales(connection, name, version, digest))


def marked(connection: sa.Connection, name: str, history: SalesHistory) -> SalesHistory:
    query = sa.select(counts.c.body).filter_by(cohort=name).order_by(counts.c.date)
    return marking.marked(history, map(Counts.unpack, connection.scalars(query).all()))


def gather(connection: sa.Connection, cohort: CohortRecord) -> None:
    """Up to the cohort's today. The date before is read again, for records that came late."""
    if not cohort.today:
        return
    done = sa.select(sa.func.max(counts.c.date)).filter_by(cohort=cohort.name)
    since = connection.scalar(done.where(counts.c.date < cohort.today))
    since = since or str(date.fromisoformat(cohort.today) - timedelta(_DAYS_TAKEN_OVER))
    served = (orders.c.cohort == cohort.name) & (orders.c.status != "refused")
    dates = sa.select(orders.c.date).where(served, orders.c.date.between(since, cohort.today))
    columns = [orders.c[name] for name in ("sku", "quantity", "stock_date", "body")]
    for day in connection.scalars(dates.distinct().order_by(orders.c.date)).all():
        query = sa.select(*columns).where(served, orders.c.date == day)
        by_date: dict[str, list[Row]] = defaultdict(list)
        for row in connection.execute(query.order_by(orders.c.record, orders.c.line)):
            by_date[row.stock_date or day].append(row)
        for when, rows in by_date.items():
            _keep(connection, cohort.name, _counts(cohort, date.fromisoformat(when), rows))


def _counts(cohort: CohortRecord, today: date, rows: list[Row]) -> Counts:
    """Each SKU's last row holds."""
    stock, ordered = {}, {}
    for row in {row.sku: row for row in rows}.values():
        record = pb.OrderRecord.FromString(row.body)
        sku = record.stock.sku
        stock[sku] = decode(record.stock, StockLine, "the record of orders")
        if record.order.arrives_on:
            ordered[sku] = Delivery(row.quantity, date.fromisoformat(record.order.arrives_on))
    return Counts.of(today, cohort.calendar.period, stock, ordered)


def _keep(connection: sa.Connection, name: str, found: Counts) -> None:
    key = {"cohort": name, "date": str(found.today)}
    earlier = map(Counts.unpack, connection.scalars(sa.select(counts.c.body).filter_by(**key)))
    packed = found.over(earlier).pack()
    connection.execute(sa.delete(counts).filter_by(**key))
    insert(connection, counts, **key, body=packed)
