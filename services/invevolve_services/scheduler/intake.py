"""Stores a submission and queues its epoch in one transaction, so an answer means both are safe."""

import hashlib
from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import sqlalchemy as sa

from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve.jobs import build_cohort
from invevolve.options import names
from invevolve.tables.column import counted, listed
from invevolve_services.errors import RefusedError
from invevolve_services.rpc.callers import Caller
from invevolve_services.scheduler import feed_checks
from invevolve_services.scheduler.drift import measure_drift
from invevolve_services.scheduler.merging import Merged, merge, on_calendar_of
from invevolve_services.store import (
    cohorts,
    deployments,
    documents,
    epochs,
    overrides,
    submissions,
)
from invevolve_services.store.cohorts import Row
from invevolve_services.store.database import now
from invevolve_services.store.rollouts import Rollout
from invevolve_services.store.settings import CohortSettings
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import check_history, require
from invevolve_services.wire.codec import decode


def read_sales(submission: pb.Submission) -> SalesHistory | None:
    if not submission.HasField("sales"):
        return None
    sales = decode(submission.sales, SalesHistory, "sales")
    check_history(sales, "sales")
    require(
        sales.shelf is None, "sales.shelf", "must be left out: send the sales as they were read"
    )
    return replace(sales, warnings=())


def take_in(
    connection: sa.Connection,
    cohort: Row,
    submission: pb.Submission,
    caller: Caller,
    sales: SalesHistory | None,
) -> pb.SubmitResponse:
    cohorts.require_active(cohort)
    name, actor, version = cohort.name, caller.name, cohort.sales_version
    before = CohortSettings.load(cohort.settings)
    settings = before.updated(submission.settings, submission.reset)
    if settings != before or not version:
        caller.require("administer", "adding a cohort or changing its settings")
    if settings.library and settings.library != before.library:
        caller.require_cohort(settings.library)
    settings.check()
    stored = documents.get_sales(connection, name, version) if version else None
    doubts: list[str] = []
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
        findings = feed_checks.check(stored, merged.history, retired)
        if (wrong := [f.text for f in findings if f.refused]) and not submission.force:
            raise RefusedError(f"sales: {'; '.join(wrong)}. If that is right, give --force")
        doubts = [finding.text for finding in findings]

    if settings != before:
        cohort = _configure(connection, cohort, settings, actor, submission.reason)
    number = 0
    if sales is not None:
        cohort, number = _ingest(connection, cohort, submission, sales, merged, doubts, actor)
    if submission.start_epoch:
        epoch_id = epochs.queue(connection, cohort, "submit", actor, again=sales is None)
    else:
        epoch_id = epochs.queue_if_due(connection, cohort)
    return pb.SubmitResponse(
        epoch_id=epoch_id,
        changed=settings != before or cohort.sales_version != version,
        skus=cohort.skus,
        today=cohort.today,
        corrections=merged.corrections,
        warnings=[*doubts, *warnings, *_overridden(merged.history, settings, submission, sales)],
        submission=number,
    )


def note_refusal(connection: sa.Connection, name: str, actor: str, why: str) -> None:
    """A feed's job may hide the error, so the cohort shows it until a table is accepted."""
    cohorts.get(connection, name, lock=True)
    cohorts.update(connection, name, feed_refused=cohorts.storable(why))
    cohorts.record(connection, name, actor, "refused", detail=why)


def usable_with(history: SalesHistory, settings: CohortSettings) -> tuple[str, ...]:
    """The warnings of a cohort of these two, if they make one."""
    try:
        return build_cohort(history, settings.given).history.warnings
    except InputError as error:
        raise InputError(f"settings: {error}") from None


def store_sales(
    connection: sa.Connection, cohort: Row, history: SalesHistory, packed: bytes
) -> Row:
    version = cohort.sales_version + 1
    documents.put_sales(connection, cohort.name, version, packed)
    last = cohort.latest_epoch and epochs.get(connection, cohort.latest_epoch)
    return cohorts.update(
        connection,
        cohort.name,
        sales_version=version,
        logged_version=version,
        sales_digest=hashlib.sha256(packed).hexdigest(),
        skus=len(history.skus),
        period=history.period,
        today=str(history.date_of(history.days)),
        drift=measure_drift(history, date.fromisoformat(last.as_of)) if last else 0,
    )


def _configure(
    connection: sa.Connection, cohort: Row, settings: CohortSettings, actor: str, reason: str
) -> Row:
    name, was, given = cohort.name, CohortSettings.load(cohort.settings).given, settings.given
    cohorts.update(connection, name, settings=settings.dump(), rollout=Rollout.of(cohort).dump())
    changes = {key: given.get(key) for key in {*was, *given} if given.get(key) != was.get(key)}
    detail = CohortSettings(changes).dump() + (reason and f" {reason}")
    cohorts.record(connection, name, actor, "configure", detail=detail)
    deployments.follow_mode(connection, name, actor)
    return cohorts.get(connection, name)


def _ingest(
    connection: sa.Connection,
    cohort: Row,
    submission: pb.Submission,
    sales: SalesHistory,
    merged: Merged,
    doubts: list[str],
    actor: str,
) -> tuple[Row, int]:
    packed = documents.pack_sales(merged.history)
    changed = hashlib.sha256(packed).hexdigest() != cohort.sales_digest
    facts = {"actor": actor, "forced": submission.force}
    number = submissions.log(connection, cohort, sales, changed, doubts, **facts)
    fed = {"fed_at": now(connection), "feed_refused": "", "logged_version": cohort.sales_version}
    cohort = cohorts.update(connection, cohort.name, **fed)
    if not changed:
        return cohort, number
    parts = [
        f"{len(sales.skus):,} SKUs, {sales.calendar.words(sales.days)} from {sales.start}, "
        f"{merged.corrections:,} corrections",
        f"submission {number}" + (", forced" if submission.force else ""),
        *doubts,
        submission.reason,
    ]
    cohorts.record(connection, cohort.name, actor, "ingest", detail="; ".join(filter(None, parts)))
    cohort = cohorts.update(connection, cohort.name, feed_warnings=len(doubts))
    return store_sales(connection, cohort, merged.history, packed), number


def _overridden(
    history: SalesHistory,
    settings: CohortSettings,
    submission: pb.Submission,
    sales: SalesHistory | None,
) -> Iterator[str]:
    """Where this request sets a term, or sends SKUs' own, and the two differ."""
    sent = {field.name for field, _ in submission.settings.ListFields()}
    sent |= {term for own in (sales.term_overrides.values() if sales else ()) for term in own}
    for term in names("terms"):
        if term in sent and term in settings.given:
            value = settings.terms.get(term)
            own = history.term_overrides
            if skus := [sku for sku in own if own[sku].get(term, value) != value]:
                yield (
                    f"the cohort's {term} does not hold for {counted(len(skus), 'SKU')}, which "
                    f"the tables give their own: {listed(skus, 5)}"
                )
