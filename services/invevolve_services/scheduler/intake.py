"""Stores a submission and queues its epoch in one transaction, so an answer means both are safe."""

import hashlib
import json
from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import sqlalchemy as sa

from invevolve.cohort.history import SalesHistory
from invevolve.epoch.cohort import build_cohort
from invevolve.epoch.settings import check_search
from invevolve.errors import InputError
from invevolve.tables.mapping import Mapping
from invevolve.wording import counted, listed
from invevolve_services.cohorts import transitions
from invevolve_services.cohorts.record import CohortRecord
from invevolve_services.cohorts.settings import CohortSettings
from invevolve_services.errors import RefusedError
from invevolve_services.limits import MAX_SKU
from invevolve_services.rpc.callers import Caller
from invevolve_services.scheduler import feed_checks
from invevolve_services.scheduler.drift import measure_drift
from invevolve_services.scheduler.merging import Merged, merge, on_calendar_of
from invevolve_services.store import cohorts, counts, documents, epochs, overrides, submissions
from invevolve_services.store.database import now
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import check_history, require
from invevolve_services.wire.codec import decode
from invevolve_services.wire.settings import settings_in


def read_sales(submission: pb.Submission) -> SalesHistory | None:
    if not submission.HasField("sales"):
        return None
    submission.sales.ClearField("warnings")  # they are the reader's, and no part of the content
    sales = decode(submission.sales, SalesHistory, "sales")
    check_history(sales, "sales")
    longest = max(sales.known_skus, key=len)
    too_long = f"{longest[:40]!r}… has {len(longest):,} characters, over the limit of {MAX_SKU}"
    require(len(longest) <= MAX_SKU, "sales.skus", too_long)
    require(
        sales.shelf is None, "sales.shelf", "must be left out: send the sales as they were read"
    )
    return sales


def take_in(
    connection: sa.Connection,
    cohort: CohortRecord,
    submission: pb.Submission,
    caller: Caller,
    sales: SalesHistory | None,
) -> pb.SubmitResponse:
    cohort.require_active()
    name, actor, version = cohort.name, caller.name, cohort.sales_version
    before = cohort.settings
    settings = before.updated(settings_in(submission.settings), submission.reset)
    reconfigured = settings.given != before.given
    if reconfigured or not version:
        caller.require("administer", "adding a cohort or changing its settings")
    if settings.library and settings.library != before.library:
        caller.require_cohort(settings.library)
    check_search(settings)
    stored = documents.get_sales(connection, name, version) if version else None
    doubts: list[str] = []
    was_daily = bool(stored and sales and sales.period != stored.period)
    if sales is None:
        assert stored is not None  # no cohort is registered without sales
        merged = Merged(stored, 0)
    else:
        if stored is not None:
            sales = on_calendar_of(stored, sales)
            feed_checks.require_near(stored, sales)
        merged = merge(stored, sales)
    warnings = usable_with(merged.history, settings)
    if sales is not None:
        retired = overrides.retired(connection, name, cohort.today)
        findings = feed_checks.check(stored, merged.history, retired, was_daily)
        if (wrong := [f.text for f in findings if f.refused]) and not submission.force:
            raise RefusedError(f"sales: {'; '.join(wrong)}. If that is right, give --force")
        doubts = [finding.text for finding in findings]

    if reconfigured:
        cohort = _configured(cohort, settings, actor, submission.reason)
    kept = Mapping.parse(cohort.mapping).under(Mapping.parse(submission.mapping)).text()
    remapped, cohort = sales is None and kept != cohort.mapping, replace(cohort, mapping=kept)
    if remapped:
        cohort = cohort.noting(
            actor, "configure", detail=f"the mapping {submission.reason}".strip()
        )
    number = 0
    if sales is not None:
        cohort, number = _ingest(connection, cohort, submission, sales, merged, doubts, actor)
    cohort = cohorts.save(connection, cohort)
    if submission.start_epoch:
        epoch_id = epochs.queue(connection, cohort, "submit", actor, again=sales is None)
    else:
        epoch_id = epochs.queue_if_due(connection, cohort)
    return pb.SubmitResponse(
        epoch_id=epoch_id,
        changed=reconfigured or remapped or cohort.sales_version != version,
        skus=cohort.skus,
        today=cohort.today,
        corrections=merged.corrections,
        warnings=[*doubts, *warnings, *_overridden(merged.history, settings, submission, sales)],
        submission=number,
    )


def require_standing(connection: sa.Connection, name: str, number: int) -> None:
    """The first answer to a table is no longer true once that has been retracted."""
    if submissions.latest(connection, name, number=number, state=submissions.RETRACTED):
        raise RefusedError(
            f"request_id: it was that of submission {number}, which has been retracted; to store "
            "the table again, give a new one"
        )


def note_refusal(connection: sa.Connection, name: str, actor: str, why: str) -> None:
    """A feed's job may hide the error, so the cohort shows it until a table is accepted."""
    cohort = replace(cohorts.get(connection, name, lock=True), feed_refused=why)
    cohorts.save(connection, cohort.noting(actor, "refused", detail=why))


def usable_with(history: SalesHistory, settings: CohortSettings) -> tuple[str, ...]:
    """The warnings of a cohort of these two, if they make one."""
    try:
        return build_cohort(history, settings).history.warnings
    except InputError as error:
        raise InputError(f"settings: {error}") from None


def with_sales(
    connection: sa.Connection, cohort: CohortRecord, history: SalesHistory, packed: bytes
) -> CohortRecord:
    counts.gather(connection, cohort)
    version = cohort.sales_version + 1
    documents.put_sales(connection, cohort.name, version, packed)
    last = cohort.latest_epoch and epochs.get(connection, cohort.latest_epoch)
    return replace(
        cohort,
        sales_version=version,
        sales_digest=hashlib.sha256(packed).hexdigest(),
        skus=len(history.skus),
        period=history.period,
        today=str(history.date_of(history.periods)),
        drift=measure_drift(history, date.fromisoformat(last.as_of)) if last else 0,
    )


def _configured(
    cohort: CohortRecord, settings: CohortSettings, actor: str, reason: str
) -> CohortRecord:
    was, given = cohort.settings.given, settings.given
    changes = {key: given.get(key) for key in {*was, *given} if given.get(key) != was.get(key)}
    detail = json.dumps(changes, sort_keys=True) + (reason and f" {reason}")
    cohort = replace(cohort, settings=settings).noting(actor, "configure", detail=detail)
    return transitions.following_mode(cohort, actor)


def _ingest(
    connection: sa.Connection,
    cohort: CohortRecord,
    submission: pb.Submission,
    sales: SalesHistory,
    merged: Merged,
    doubts: list[str],
    actor: str,
) -> tuple[CohortRecord, int]:
    packed = documents.pack_sales(merged.history)
    changed = hashlib.sha256(packed).hexdigest() != cohort.sales_digest
    facts = {"actor": actor, "forced": submission.force}
    number = submissions.log(connection, cohort, sales, changed, doubts, **facts)
    cohort = replace(cohort, fed_at=now(connection), feed_refused="")
    if not changed:
        return cohort, number
    parts = [
        f"{len(sales.skus):,} SKUs, {sales.calendar.words(sales.periods)} from {sales.start}, "
        f"{merged.corrections:,} corrections",
        f"submission {number}" + (", forced" if submission.force else ""),
        *doubts,
        submission.reason,
    ]
    cohort = cohort.noting(actor, "ingest", detail="; ".join(filter(None, parts)))
    cohort = replace(cohort, feed_warnings=len(doubts))
    return with_sales(connection, cohort, merged.history, packed), number


def _overridden(
    history: SalesHistory,
    settings: CohortSettings,
    submission: pb.Submission,
    sales: SalesHistory | None,
) -> Iterator[str]:
    """Where this request sets a term, or sends SKUs' own, and the two differ."""
    sent = set(settings_in(submission.settings))
    sent |= {term for item in (sales.items.values() if sales else ()) for term in item.terms}
    for term, value in settings.terms.items():
        if term in sent:
            items = history.items.items()
            if skus := [sku for sku, item in items if item.terms.get(term, value) != value]:
                yield (
                    f"the cohort's {term} does not hold for {counted(len(skus), 'SKU')}, which "
                    f"the tables give their own: {listed(skus, 5)}"
                )
