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
FIGURES = ("demand", *PARTS, *REFERENCE_PARTS, "candidate_cost")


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
    """Periods from before the live epoch was deployed stay as the epoch before it left them."""
    assert cohort.live is not None
    name, deployed_on = cohort.name, cohort.live.rollout.steps[0][0]
    query = sa.select(periods.c.date, periods.c.digest).where(periods.c.cohort == name)
    digests = {row.date: row.digest for row in connection.execute(query)}
    for period in found:
        stored, digest = digests.get(period.date), period.digest
        if stored == digest or (stored and period.date < deployed_on):
            continue
        key = {"cohort": name, "date": period.date}
        for table in (costs, periods):
            connection.execute(sa.delete(table).filter_by(**key))
        totals = {"cost": period.total(PARTS), "reference_cost": period.total(REFERENCE_PARTS)}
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

    def latest(days: int) -> tuple[int, float]:
        since = str(calendar.date_of(today, -calendar.periods(days)))
        totals = sa.func.count(), sa.func.sum(periods.c.cost), sa.func.sum(periods.c.reference_cost)
        query = sa.select(*totals).where(periods.c.cohort == cohort.name, periods.c.date >= since)
        count, cost, reference = connection.execute(query).one()
        return count, 1 - cost / reference if reference else 0.0

    (count, saving), (in_week, weekly) = latest(28), latest(7)
    # A day or two say little, so the week counts only once it is whole.
    return Recent(count, saving, weekly if in_week == calendar.periods(7) else 0.0)
