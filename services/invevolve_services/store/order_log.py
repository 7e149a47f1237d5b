"""The record of every order served. It waits in memory for a database that is down."""

import logging
import threading
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import sqlalchemy as sa

from invevolve_services import metrics
from invevolve_services.store.database import Database, DatabaseDownError, Row
from invevolve_services.store.schema import cohorts, orders

_MOST_WAITING = 100_000
_RETRY_SECONDS = 1.0
_log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Batch:
    rows: Sequence[Mapping[str, Any]]
    stored: bool = False
    done: threading.Event = field(default_factory=threading.Event)


class OrderLog:
    """One thread writes, so that no order waits long for a lock, and many share one commit."""

    def __init__(self, database: Database) -> None:
        self._database, self._closed = database, threading.Event()
        self._waiting: deque[_Batch] = deque()
        self._changed = threading.Condition()
        metrics.RECORDS_WAITING.set_function(self._count)
        self._writer = threading.Thread(target=self._write, name="order log", daemon=True)
        self._writer.start()

    def add(self, rows: Sequence[Mapping[str, Any]], seconds: float) -> bool:
        """Whether the rows were durable within `seconds`. If not, they are written later."""
        batch = _Batch(rows)
        with self._changed:
            if self._count() + len(rows) > _MOST_WAITING:
                _give_up(batch, "too many are waiting for the database")
                return False
            self._waiting.append(batch)
            self._changed.notify()
        return batch.done.wait(seconds) and batch.stored

    def close(self) -> None:
        with self._changed:
            self._closed.set()
            self._changed.notify()
        self._writer.join(2 * _RETRY_SECONDS)
        with self._changed:
            for batch in self._waiting:
                _give_up(batch, "the scheduler is stopping")

    def _count(self) -> int:
        with self._changed:
            return sum(len(batch.rows) for batch in self._waiting)

    def _write(self) -> None:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._closed.is_set())
                if not (batches := list(self._waiting)):
                    return
            try:
                self._database.add(orders, [row for batch in batches for row in batch.rows])
                stored = True
            except DatabaseDownError:
                if self._closed.wait(_RETRY_SECONDS):
                    return
                continue
            except Exception:
                _log.exception("orders could not be recorded")
                stored = False
            with self._changed:
                for batch in batches:
                    self._waiting.popleft()
                    if not stored:
                        _give_up(batch, "the database refused them")
                    batch.stored = stored
                    batch.done.set()


def page(
    connection: sa.Connection, where: sa.ColumnElement[bool], last: tuple[Any, ...], limit: int
) -> list[Row]:
    """The records after `last`, which is a date, a record and a line."""
    key = orders.c.date, orders.c.record, orders.c.line
    query = sa.select(orders).where(where, sa.tuple_(*key) > last if last else sa.true())
    return list(connection.execute(query.order_by(*key).limit(limit)))


def troubles(connection: sa.Connection) -> dict[str, Row]:
    """By cohort, counts of SKUs by their last answer, on the latest date that has orders."""
    earlier = orders.alias()
    so_far = (earlier.c.cohort == cohorts.c.name) & (earlier.c.date <= cohorts.c.today)
    last_date = sa.select(sa.func.max(earlier.c.date)).where(so_far).scalar_subquery()
    dates = sa.select(cohorts.c.name, last_date.label("date")).subquery()
    sku = orders.c.cohort, orders.c.sku
    age = sa.func.row_number().over(partition_by=sku, order_by=orders.c.record.desc())
    lines = (
        sa.select(
            orders.c.cohort, orders.c.date, orders.c.answered, orders.c.status, orders.c.flags
        )
        .add_columns(age.label("age"))
        .join(dates, (dates.c.name == orders.c.cohort) & (dates.c.date == orders.c.date))
        .subquery()
    )
    kinds = {
        "unanswered": ~lines.c.answered,
        "fallback": lines.c.status == "fallback",
        "large": lines.c.flags.contains("large"),
    }
    counts = [sa.func.count().filter(kind).label(name) for name, kind in kinds.items()]
    keys = lines.c.cohort, lines.c.date
    query = sa.select(*keys, *counts).where(lines.c.age == 1).group_by(*keys)
    return {row.cohort: row for row in connection.execute(query)}


def _give_up(batch: _Batch, why: str) -> None:
    """The process's log is then the only record."""
    metrics.RECORDS_LOST.inc(len(batch.rows))
    facts = {key: batch.rows[0][key] for key in ("cohort", "date", "record")}
    served = {row["sku"]: row["quantity"] for row in batch.rows if row["answered"]}
    _log.error("orders were not recorded: %s", why, extra={**facts, "orders": served})
