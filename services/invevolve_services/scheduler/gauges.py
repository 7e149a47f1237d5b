"""Gauges read from the database at each scrape. Every replica reports the same, so take the max.

A figure that is not known has no sample.
"""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from invevolve_services.cohorts.record import AWAITING, HELD
from invevolve_services.scheduler.views import summary_of
from invevolve_services.store import cohorts, epochs
from invevolve_services.store.cohorts import Described
from invevolve_services.store.database import Database, DatabaseDownError, Row, now
from invevolve_services.store.order_log import OrderLog
from invevolve_services.store.orders import troubles

_PER_COHORT = {
    "skus": "SKUs in the cohort.",
    "period_days": "The length of a period of its sales.",
    "reference_share": "Share of SKUs that order by the reference.",
    "rollout_share": "Share of SKUs that order by the live epoch.",
    "lower_bound_ratio": "The latest epoch's LCB, as a share of the reference's cost.",
    "radius_ratio": "The latest epoch's radius, as a share of the reference's cost.",
    "shift_margin_ratio": "The latest epoch's shift margin, as a share of the reference's cost.",
    "evidence_days": "Days of sales on which the latest epoch's gate judged.",
    "on_time_ratio": "Share of order lines that came on time, as of the latest epoch.",
    "supplier_fill_ratio": "The mean share of an order line that came, as of the latest epoch.",
    "certified_saving_ratio": "The live policies' LCB less the shift margin.",
    "realised_saving_ratio": "The live policies' saving since deployment, until any rollback.",
    "watched_days": "Days of sales behind the realised saving.",
    "recent_saving_ratio": "The saving of what ordered in the latest four weeks, across epochs.",
    "recent_days": "Days of sales behind the recent saving.",
    "last_week_saving_ratio": "The saving of what ordered in the latest week, or month.",
    "waste_ratio": "What waste cost in those four weeks, as a share of the reference's cost.",
    "reference_waste_ratio": "The same for the reference.",
    "watch_failed": "1 if the latest sales could not be costed.",
    "epoch_age_seconds": "Time since the latest epoch succeeded.",
    "cadence_days": "Days of sales between epochs; 0 for no cadence.",
    "drift_ratio": "The shift in demand since the latest epoch.",
    "paused": "1 if the cohort is paused.",
    "pinned": "1 if the cohort is pinned.",
    "shadow": "1 if the cohort runs in shadow.",
    "awaiting_approval": "1 if an epoch awaits approval.",
    "held": "1 if the latest epoch is held, though the cohort is not pinned.",
    "epoch_failed": "1 if the last epoch to end failed.",
    "rolled_back": "1 if the live epoch is rolled back.",
    "rolled_back_automatically": "1 if the watch rolled it back.",
    "feed_refused": "1 if the latest table was refused.",
    "feed_warnings": "What the feed checks found in the latest table that changed the sales.",
    "feed_age_seconds": "Time since a table was last accepted.",
    "unanswered_orders": "SKUs that got no order, on the latest date with orders.",
    "fallback_orders": "SKUs whose policy failed to order, on that date.",
    "large_orders": "SKUs whose order was far above their usual, on that date.",
}


class CohortGauges(Collector):
    def __init__(self, database: Database, log: OrderLog) -> None:
        self._database, self._log = database, log

    def collect(self) -> Iterator[GaugeMetricFamily]:
        up = GaugeMetricFamily("invevolve_database_up", "1 if it answers, and takes records.")
        try:
            with self._database.read() as connection:
                at, rows = now(connection), cohorts.described(connection)
                due, counts = epochs.next_in_line(connection), troubles(connection)
        except DatabaseDownError:
            up.add_metric([], 0)
            yield up
            return
        up.add_metric([], not self._log.is_stuck)
        yield up
        for state in ("queued", "running"):
            count = sum(epoch.state == state for epoch in due)
            text = f"Cohorts whose next epoch is {state}, on all replicas."
            yield GaugeMetricFamily(f"invevolve_epochs_{state}", text, count)
        active = {each.cohort.name: each for each in rows if not each.cohort.archived}
        found = {name: figures(each, at, counts.get(name)) for name, each in active.items()}
        for name, text in _PER_COHORT.items():
            family = GaugeMetricFamily(f"invevolve_cohort_{name}", text, labels=["cohort"])
            for cohort, values in found.items():
                if name in values:
                    family.add_metric([cohort], values[name])
            yield family


def figures(described: Described, at: float, counts: Row | None) -> dict[str, float]:
    cohort, latest = described.cohort, summary_of(described.latest_summary)
    settings = cohort.settings
    calendar = cohort.calendar
    watch = cohort.watch
    recent = cohort.recent
    rollout, rollback = cohort.ordering, cohort.rollback
    live = summary_of(described.live_summary if rollout else "")
    share = rollout.share if rollout else 0
    # An incumbent's SKUs are taken to be off the reference as often as the live epoch's.
    off_reference = (
        live.switched_skus / cohort.skus * (1 if rollout and rollout.incumbent else share)
    )
    is_judged = latest.radius > 0
    found = {
        "skus": cohort.skus,
        "period_days": calendar.days,
        "reference_share": 1 - off_reference,
        "rollout_share": share,
        "lower_bound_ratio": latest.lower_bound if is_judged else None,
        "radius_ratio": latest.radius or None,
        "shift_margin_ratio": latest.shift_margin if is_judged else None,
        "evidence_days": latest.evidence_days * calendar.days or None,
        "on_time_ratio": latest.on_time if latest.HasField("on_time") else None,
        "supplier_fill_ratio": latest.fill if latest.HasField("fill") else None,
        "certified_saving_ratio": live.certified_saving or None,
        "realised_saving_ratio": watch.saving if watch.days else None,
        "watched_days": watch.days * calendar.days,
        "recent_saving_ratio": recent.saving if recent.periods else None,
        "recent_days": recent.periods * calendar.days,
        "last_week_saving_ratio": recent.last_week_saving,
        "waste_ratio": recent.waste,
        "reference_waste_ratio": recent.reference_waste,
        "watch_failed": bool(watch.failure),
        "epoch_age_seconds": described.finished_at and at - described.finished_at,
        "cadence_days": calendar.cadence(settings.every) * calendar.days,
        "drift_ratio": cohort.drift if cohort.latest_epoch else None,
        "paused": cohort.paused,
        "pinned": cohort.pinned,
        "shadow": settings.mode == "shadow",
        "awaiting_approval": described.waiting_outcome == AWAITING,
        "held": described.waiting_outcome == HELD and not cohort.pinned,
        "epoch_failed": described.last_state == "failed",
        "rolled_back": bool(rollback),
        "rolled_back_automatically": bool(rollback and rollback.sales_version),
        "feed_refused": bool(cohort.feed_refused),
        "feed_warnings": cohort.feed_warnings,
        "feed_age_seconds": at - (cohort.fed_at or cohort.created_at),
        **{
            f"{kind}_orders": getattr(counts, kind, None)
            for kind in ("unanswered", "fallback", "large")
        },
    }
    return {name: value for name, value in found.items() if value is not None}
