"""Rows and results as the messages that callers see."""

import json
from collections import Counter
from typing import Any

from google.protobuf.json_format import ParseDict

from invevolve.deployment.result import EpochResult
from invevolve_services.cohorts.record import CohortRecord
from invevolve_services.logs import timestamp
from invevolve_services.store.cohorts import Described
from invevolve_services.store.database import Row, storable
from invevolve_services.v1 import scheduler_pb2 as pb

_WARNINGS_KEPT = 20


def summarise(result: EpochResult) -> dict[str, Any]:
    """An `EpochSummary`'s fields. Under a per-SKU gate, shares are of all the SKUs' cost."""
    search, certificates = result.search, result.certificates
    rejected = Counter(rejection.kind for rejection in search.rejections if rejection.round)
    bounded = [(c, c.best) for c in certificates if c.best and c.best.radius < 1e20]
    cost = sum(certificate.reference_cost for certificate in certificates) or 1.0
    passed = [best.lower - c.shift_margin for c, best in bounded if c.verdict == "certified"]
    certified = sum(passed) / cost
    if (kept := result.kept_on) and kept.best:
        certified = (kept.best.lower - kept.shift_margin) / (kept.reference_cost or 1.0)
    reports = result.supplier_reports
    lines = sum(report.lines for report in reports)
    supply: dict[str, float] = {
        name: sum(getattr(report, name) * report.lines for report in reports) / lines
        for name in ("on_time", "fill")
        if lines
    }
    return {
        **supply,
        "evidence_days": max((certificate.days for certificate in certificates), default=0),
        "as_of": str(result.as_of),
        "skus": len(result.skus),
        "switched_skus": sum(sku.switched for sku in result.skus),
        "candidates": {"valid": search.proposed - rejected.total(), **rejected},
        "verdicts": Counter(certificate.verdict for certificate in certificates),
        "saving": sum(best.gain for _, best in bounded) / cost,
        "lower_bound": sum(best.lower for _, best in bounded) / cost,
        "radius": sum(best.radius for _, best in bounded) / cost,
        "shift_margin": sum(certificate.shift_margin for certificate in certificates) / cost,
        # With the gate off a candidate passes too, and nothing is promised.
        "certified_saving": certified * any(sku.status == "certified" for sku in result.skus),
        "tokens": search.tokens,
        "warnings": [storable(text[:500]) for text in result.warnings[-_WARNINGS_KEPT:]],
    }


def summary_of(text: str | None) -> pb.EpochSummary:
    return ParseDict(json.loads(text or "{}"), pb.EpochSummary(), ignore_unknown_fields=True)


def cohort_state(described: Described) -> pb.CohortState:
    cohort = described.cohort
    watch, rollout, recent = cohort.watch, cohort.ordering, cohort.recent
    return pb.CohortState(
        name=cohort.name,
        skus=cohort.skus,
        today=cohort.today,
        mode=cohort.settings.mode,
        paused=cohort.paused,
        pinned=cohort.pinned,
        live_epoch=cohort.live_epoch,
        rolled_back=cohort.rollback.reason if cohort.rollback else "",
        realised_saving=watch.saving if watch.days else None,
        watched_days=watch.days,
        period=cohort.period,
        archived=cohort.archived,
        rollout_share=rollout.share if rollout else 0,
        incumbent_epoch=rollout.incumbent if rollout and rollout.share < 1 else "",
        waiting_epoch=described.waiting_epoch or "",
        certified_saving=summary_of(described.live_summary).certified_saving if rollout else 0,
        recent_saving=recent.saving if recent.periods else None,
        fed_at=timestamp(cohort.fed_at) if cohort.fed_at else "",
        feed_refused=cohort.feed_refused,
        state_id=described.state_id,
        watch_failed=watch.failure,
    )


def submission_entry(entry: Row) -> pb.SubmissionEntry:
    shown = ("number", "actor", "state", "skus", "first_date", "last_date", "forced")
    return pb.SubmissionEntry(
        time=timestamp(entry.at),
        warnings=json.loads(entry.warnings),
        **{name: getattr(entry, name) for name in shown},
    )


def epoch_state(epoch: Row, cohort: CohortRecord) -> pb.Epoch:
    def time(seconds: float) -> str:
        return timestamp(seconds) if seconds else ""

    deployed = epoch.outcome == "deployed" or epoch.id == cohort.live_epoch
    return pb.Epoch(
        id=epoch.id,
        state=epoch.state,
        trigger=epoch.trigger,
        outcome=epoch.outcome,
        standing=cohort.standing_of(epoch.id) if deployed else epoch.outcome or epoch.state,
        outcome_reason=epoch.outcome_reason,
        failed_attempts=epoch.failures,
        error=epoch.error,
        progress=epoch.progress,
        queued_at=time(epoch.queued_at),
        started_at=time(epoch.started_at),
        finished_at=time(epoch.finished_at),
        summary=summary_of(epoch.summary) if epoch.state == "succeeded" else None,
    )


def audit_entry(entry: Row) -> pb.AuditEntry:
    return pb.AuditEntry(
        id=entry.id,
        time=timestamp(entry.at),
        actor=entry.actor,
        action=entry.action,
        epoch_id=entry.epoch,
        detail=entry.detail,
    )
