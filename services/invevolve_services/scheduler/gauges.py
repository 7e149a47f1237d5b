"""Gauges read from the database at each scrape. Every replica reports the same, so take the max."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from invevolve_services.cohorts.record import AWAITING, HELD
from invevolve_services.scheduler.views import summary_of
from invevolve_services.store import cohorts, epochs, order_log
from invevolve_services.store.cohorts import Described
from invevolve_services.store.database import Database, DatabaseDownError, Row, now

_PER_COHORT = {
    "skus": "SKUs in the cohort.",
    "period_days": "The length of a period of its sales.",
    "reference_share": "Share of SKUs that order by the reference.",
    "rollout_share": "Share of SKUs that order by the live epoch.",
    "lower_bound_ratio": "The latest epoch's LCB, as a share of the reference's cost.",
    "radius_ratio": "The latest epoch's radius, as a share of the reference's cost.",
    "shift_margin_ratio": "The latest epoch's shift margin, as a share of the reference's cost.",
    "certified_saving_ratio": "The live policies' LCB less the shift margin.",
    "realised_saving_ratio": "The live policies' saving since their epoch, or until the rollback.",
    "watched_days": "Days of sales behind the realised saving.",
    "recent_saving_ratio": "The saving of what ordered in the latest four weeks, across epochs.",
    "recent_days": "Days of sales behind the recent saving.",
    "last_week_saving_ratio": "The saving of what ordered in the latest week, or month.",
    "epoch_age_seconds": "Time since the latest epoch succeeded, or else since the first sales.",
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
    def __init__(self, database: Database) -> None:
        self._database = database

    def collect(self) -> Iterator[GaugeMetricFamily]:
        up = GaugeMetricFamily("invevolve_database_up", "1 if the database answered this scrape.")
        try:
            with self._database.read() as connection:
                at, rows = now(connection), cohorts.described(connection)
                due, troubles = epochs.next_in_line(connection), order_log.troubles(connection)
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
        active = {each.cohort.name: each for each in rows if not each.cohort.archived}
        found = {name: figures(each, at, troubles.get(name)) for name, each in active.items()}
        for name, text in _PER_COHORT.items():
            family = GaugeMetricFamily(f"invevolve_cohort_{name}", text, labels=["cohort"])
            for cohort, values in found.items():
                family.add_metric([cohort], values[name])
            yield family


def figures(described: Described, at: float, troubles: Row | None) -> dict[str, float]:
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
    return {
        "skus": cohort.skus,
        "period_days": calendar.days,
        "reference_share": 1 - off_reference,
        "rollout_share": share,
        "lower_bound_ratio": latest.lower_bound,
        "radius_ratio": latest.radius,
        "shift_margin_ratio": latest.shift_margin,
        "certified_saving_ratio": live.certified_saving,
        "realised_saving_ratio": watch.saving,
        "watched_days": watch.days * calendar.days,
        "recent_saving_ratio": recent.saving,
        "recent_days": recent.periods * calendar.days,
        "last_week_saving_ratio": recent.last_week_saving,
        "epoch_age_seconds": at - (described.finished_at or cohort.created_at),
        "cadence_days": calendar.cadence(settings.every) * calendar.days,
        "drift_ratio": cohort.drift,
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
            f"{kind}_orders": getattr(troubles, kind, 0)
            for kind in ("unanswered", "fallback", "large")
        },
    }
