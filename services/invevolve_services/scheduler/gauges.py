"""Gauges read from the database at each scrape. Every replica reports the same, so take the max."""

from collections.abc import Iterator

import sqlalchemy as sa
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from invevolve_services.scheduler.views import summary_of
from invevolve_services.store import epochs, schema
from invevolve_services.store.cohorts import Row
from invevolve_services.store.database import Database, DatabaseDownError, now
from invevolve_services.store.deployments import AWAITING, Watch
from invevolve_services.store.settings import CohortSettings

_PER_COHORT = {
    "skus": "SKUs in the cohort.",
    "reference_share": "Share of SKUs that do not order by an evolved policy.",
    "lower_bound_ratio": "The latest epoch's LCB, as a share of the reference's cost.",
    "radius_ratio": "The latest epoch's radius, as a share of the reference's cost.",
    "shift_margin_ratio": "The latest epoch's shift margin, as a share of the reference's cost.",
    "certified_saving_ratio": "The live policies' LCB less the shift margin.",
    "realised_saving_ratio": "The live policies' saving on the sales since they were deployed.",
    "watched_days": "Days of sales behind the realised saving.",
    "epoch_age_seconds": "Time since the latest epoch succeeded, or else since the first sales.",
    "cadence_days": "Days of sales between epochs; 0 for no cadence.",
    "drift_ratio": "The shift in demand since the latest epoch.",
    "paused": "1 if the cohort is paused.",
    "pinned": "1 if the cohort is pinned.",
    "shadow": "1 if the cohort runs in shadow.",
    "awaiting_approval": "1 if an epoch awaits approval.",
}


class CohortGauges(Collector):
    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> Iterator[GaugeMetricFamily]:
        up = GaugeMetricFamily("invevolve_database_up", "1 if the database answered this scrape.")
        try:
            with self._database.read() as connection:
                at, rows = now(connection), list(connection.execute(_cohorts_with_epochs()))
                due = epochs.next_in_line(connection)
        except DatabaseDownError:
            up.add_metric([], 0)
            yield up
            return
        up.add_metric([], 1)
        yield up
        for state in ("queued", "running"):
            count = sum(epoch.state == state for epoch in due)
            text = f"Cohorts whose next epoch is {state}, on all replicas."
            yield GaugeMetricFamily(f"invevolve_epochs_{state}", text, count)
        figures = {row.name: _figures(row, at) for row in rows}
        for name, text in _PER_COHORT.items():
            family = GaugeMetricFamily(f"invevolve_cohort_{name}", text, labels=["cohort"])
            for cohort, values in figures.items():
                family.add_metric([cohort], values[name])
            yield family


def _cohorts_with_epochs() -> sa.Executable:
    cohorts, live, latest = schema.cohorts, schema.epochs.alias(), schema.epochs.alias()
    tables = cohorts.outerjoin(live, live.c.id == cohorts.c.live_epoch)
    tables = tables.outerjoin(latest, latest.c.id == cohorts.c.latest_epoch)
    extra = live.c.summary.label("live"), latest.c.summary, latest.c.finished_at, latest.c.outcome
    return sa.select(cohorts, *extra).select_from(tables)


def _figures(row: Row, at: float) -> dict[str, float]:
    settings, latest = CohortSettings.load(row.settings), summary_of(row.summary)
    live = summary_of("" if row.rolled_back else row.live)
    watch, shadow = Watch.load("" if row.rolled_back else row.watch), settings.mode == "shadow"
    return {
        "skus": row.skus,
        "reference_share": 1 if shadow else 1 - live.switched_skus / row.skus,
        "lower_bound_ratio": latest.lower_bound,
        "radius_ratio": latest.radius,
        "shift_margin_ratio": latest.shift_margin,
        "certified_saving_ratio": live.certified_saving,
        "realised_saving_ratio": watch.saving,
        "watched_days": watch.days,
        "epoch_age_seconds": at - (row.finished_at or row.created_at),
        "cadence_days": settings.every,
        "drift_ratio": row.drift,
        "paused": row.paused,
        "pinned": row.pinned,
        "shadow": shadow,
        "awaiting_approval": row.outcome == AWAITING,
    }
