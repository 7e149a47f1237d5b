"""Every table as it was sent, so that the sales can be put together again without one of them.

Now and then a submission is a checkpoint, and also holds the merged sales from before it.
"""

import hashlib
import json
import zlib
from collections.abc import Sequence
from typing import Any

import sqlalchemy as sa

from invevolve.cohort.history import SalesHistory
from invevolve_services.cohorts.record import CohortRecord
from invevolve_services.store import documents
from invevolve_services.store.database import Row, insert, now
from invevolve_services.store.schema import sales, submissions

STANDING, RETRACTED, SETTLED = "standing", "retracted", "settled"
_CHECKPOINT_EVERY = 30
_LIGHT = [column for column in submissions.c if column.name not in ("body", "sales_before")]


def log(
    connection: sa.Connection,
    cohort: CohortRecord,
    table: SalesHistory,
    changed: bool,
    warnings: Sequence[str],
    **facts: Any,
) -> int:
    """`cohort` is the record from before the table was merged. Returns the submission's number."""
    name, packed = cohort.name, documents.pack_sales(table)
    digest, last = hashlib.sha256(packed).hexdigest(), latest(connection, name)
    if last and not changed and (last.digest, last.state) == (digest, STANDING):
        return last.number
    number, before = last.number + 1 if last else 1, None
    checkpoint = number % _CHECKPOINT_EVERY == 0 or not last_checkpoint(connection, name)
    if checkpoint:
        stored = (sales.c.cohort == name) & (sales.c.version == cohort.sales_version)
        before = connection.scalar(sa.select(sales.c.body).where(stored))
    insert(
        connection,
        submissions,
        cohort=name,
        number=number,
        at=now(connection),
        state=STANDING,
        sales_version=cohort.sales_version + changed,
        changed=changed,
        digest=digest,
        skus=len(table.skus),
        first_date=str(table.start),
        last_date=str(table.date_of(max(table.periods - 1, 0))),
        warnings=json.dumps(warnings),
        body=zlib.compress(packed, 1),
        checkpoint=checkpoint,
        sales_before=before or b"",
        **facts,
    )
    return number


def latest(connection: sa.Connection, name: str, **matching: Any) -> Row | None:
    query = sa.select(*_LIGHT).filter_by(cohort=name, **matching)
    return connection.execute(query.order_by(submissions.c.number.desc()).limit(1)).first()


def after(connection: sa.Connection, name: str, number: int, limit: int | None = None) -> list[Row]:
    query = sa.select(*_LIGHT).filter_by(cohort=name).where(submissions.c.number > number)
    return list(connection.execute(query.order_by(submissions.c.number).limit(limit)))


def last_checkpoint(connection: sa.Connection, name: str, *where: sa.ColumnElement[bool]) -> int:
    query = sa.select(sa.func.max(submissions.c.number)).filter_by(cohort=name, checkpoint=True)
    return connection.scalar(query.where(*where)) or 0


def read(connection: sa.Connection, row: Row, column: str) -> SalesHistory | None:
    """Its `body`, or the `sales_before` it."""
    query = sa.select(submissions.c[column]).filter_by(cohort=row.cohort, number=row.number)
    stored = connection.scalar(query)
    return documents.unpack_sales(stored) if stored else None


def update(connection: sa.Connection, row: Row, **values: Any) -> None:
    change = sa.update(submissions).filter_by(cohort=row.cohort, number=row.number)
    connection.execute(change.values(values))


def settle_before(connection: sa.Connection, name: str, number: int) -> None:
    """Drop the earlier tables. Their sales stay, and can no longer be retracted."""
    state = sa.case((submissions.c.state == STANDING, SETTLED), else_=submissions.c.state)
    change = sa.update(submissions).filter_by(cohort=name)
    change = change.where(submissions.c.number < number, sa.func.length(submissions.c.body) > 0)
    connection.execute(change.values(state=state, body=b"", checkpoint=False, sales_before=b""))
