"""Realised costs by SKU and period. They outlive the epochs that gave rise to them."""

import hashlib
import json
from dataclasses import dataclass
from datetime import date

import sqlalchemy as sa

from invevolve.arrays import Floats
from invevolve_services.cohorts.record import CohortRecord, Recent
from invevolve_services.store.database import Row, insert, now
from invevolve_services.store.schema import costs, periods

PARTS = ("holding", "lost_sales", "other")
REFERENCE_PARTS = tuple(f"reference_{part}" for part in PARTS)
ITEMS = (*PARTS, "waste", "ordering")  # the last two make up `other`
REFERENCE_ITEMS = tuple(f"reference_{item}" for item in ITEMS)
FIGURES = ("demand", *ITEMS, *REFERENCE_ITEMS, "candidate_cost")
_TOTALS = {
    "cost": PARTS,
    "reference_cost": REFERENCE_PARTS,
    "waste": ("waste",),
    "reference_waste": ("reference_waste",),
}


@dataclass(frozen=True, eq=False)
class PeriodCosts:
    """Per SKU, the epoch that ordered, and a row of `FIGURES`."""

    date: str
    skus: list[str]
    epochs: list[str]
    figures: Floats

    @property
    def digest(self) -> str:
        names = json.dumps([self.skus, self.epochs]).encode()
        return hashlib.sha256(names + self.figures.tobytes()).hexdigest()

    def total(self, parts: tuple[str, ...]) -> float:
        return float(self.figures[:, [FIGURES.index(part) for part in parts]].sum())


def put(connection: sa.Connection, cohort: CohortRecord, found: list[PeriodCosts]) -> None:
    name = cohort.name
    query = sa.select(periods.c.date, periods.c.digest).where(periods.c.cohort == name)
    digests = {row.date: row.digest for row in connection.execute(query)}
    for period in found:
        if digests.get(period.date) == (digest := period.digest):
            continue
        key = {"cohort": name, "date": period.date}
        for table in (costs, periods):
            connection.execute(sa.delete(table).filter_by(**key))
        totals = {column: period.total(parts) for column, parts in _TOTALS.items()}
        insert(connection, periods, **key, **totals, digest=digest, at=now(connection))
        lines = zip(period.skus, period.epochs, period.figures.tolist(), strict=True)
        if rows := [
            {**key, "sku": sku, "epoch": epoch, **dict(zip(FIGURES, figures, strict=True))}
            for sku, epoch, figures in lines
        ]:
            connection.execute(sa.insert(costs), rows)


def forget_from(connection: sa.Connection, cohort: CohortRecord, first_date: str) -> None:
    for table in (costs, periods):
        doubtful = (table.c.cohort == cohort.name) & (table.c.date >= first_date)
        connection.execute(sa.delete(table).where(doubtful))


def sums(
    connection: sa.Connection, where: sa.ColumnElement[bool], by: str, start: int, limit: int
) -> list[Row]:
    """`FIGURES` summed `by` sku, the greatest loss first; by date; or by cohort, for the total."""
    key, figures = costs.c[by], [sa.func.sum(costs.c[name]).label(name) for name in FIGURES]
    count = sa.func.count(costs.c.date.distinct()).label("periods")
    gain = sum((costs.c[r] - costs.c[p] for r, p in zip(REFERENCE_PARTS, PARTS, strict=True)))
    order = [sa.func.sum(gain), key] if by == "sku" else [key]
    query = sa.select(key, count, *figures).where(where).group_by(key).order_by(*order)
    return list(connection.execute(query.offset(start).limit(limit)))


def recent(connection: sa.Connection, cohort: CohortRecord) -> Recent:
    calendar, today = cohort.calendar, date.fromisoformat(cohort.today)

    def latest(days: int) -> tuple[int, list[float]]:
        """How many periods, and each total as a share of the reference's cost."""
        since = str(calendar.date_of(today, -calendar.periods(days)))
        query = sa.select(sa.func.count(), *(sa.func.sum(periods.c[name]) for name in _TOTALS))
        query = query.where(periods.c.cohort == cohort.name, periods.c.date >= since)
        count, *totals = connection.execute(query).one()
        return count, [total / totals[1] for total in totals] if totals[1] else [1, 1, 0, 0]

    (count, (cost, _, *wastes)), (in_week, (weekly, *_)) = latest(28), latest(7)
    # A day or two say little, so the week counts only once it is whole.
    last_week = 1 - weekly if in_week == calendar.periods(7) else None
    return Recent(count, 1 - cost, last_week, *wastes) if count else Recent()
