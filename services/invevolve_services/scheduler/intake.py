"""Stores a submission and queues its epoch in one transaction, so an answer means both are safe."""

import hashlib
from dataclasses import replace
from datetime import date

import sqlalchemy as sa

from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve.jobs import build_cohort
from invevolve_services.rpc.callers import Caller
from invevolve_services.scheduler.drift import measure_drift
from invevolve_services.scheduler.merging import Merged, merge
from invevolve_services.store import cohorts, documents, epochs, schema
from invevolve_services.store.cohorts import Row
from invevolve_services.store.database import insert, now
from invevolve_services.store.settings import CohortSettings
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import check_history
from invevolve_services.wire.codec import decode


def read_sales(submission: pb.Submission) -> SalesHistory | None:
    if not submission.HasField("sales"):
        return None
    sales = decode(submission.sales, SalesHistory, "sales")
    check_history(sales, "sales")
    return replace(sales, warnings=())


def take_in(
    connection: sa.Connection, submission: pb.Submission, sales: SalesHistory | None, caller: Caller
) -> pb.SubmitResponse:
    name, actor = submission.cohort, caller.name
    if sales is not None:
        insert(connection, schema.cohorts, name=name, created_at=now(connection))
    cohort = cohorts.get(connection, name, lock=True)
    request_id = submission.request_id and f"submit {submission.request_id}"
    if (answer := cohorts.earlier_answer(connection, name, request_id)) is not None:
        return pb.SubmitResponse.FromString(answer)

    before = CohortSettings.load(cohort.settings)
    settings = before.updated(submission.settings)
    if settings != before or not cohort.sales_version:
        caller.require("administer", "adding a cohort or changing its settings")
    settings.check()
    version = cohort.sales_version
    stored = documents.get_sales(connection, name, version) if version else None
    if sales is not None:
        merged = merge(stored, sales)
    else:
        assert stored is not None  # no cohort is registered without sales
        merged = Merged(stored, 0, ())
    try:
        warnings = build_cohort(merged.history, settings.given).history.warnings
    except InputError as error:
        raise InputError(f"settings: {error}") from None

    if settings != before:
        cohort = cohorts.update(connection, name, settings=settings.dump())
        changes = {k: v for k, v in settings.given.items() if v != before.given.get(k)}
        cohorts.record(connection, name, actor, "configure", detail=CohortSettings(changes).dump())
    if sales is not None:
        cohort = _store(connection, cohort, sales, merged, actor)
    if submission.start_epoch:
        epoch_id = epochs.queue(connection, cohort, "submit", actor, again=sales is None)
    else:
        epoch_id = epochs.queue_if_due(connection, cohort)
    response = pb.SubmitResponse(
        epoch_id=epoch_id,
        changed=settings != before or cohort.sales_version != version,
        skus=cohort.skus,
        today=cohort.today,
        corrections=merged.corrections,
        warnings=[*merged.warnings, *warnings],
    )
    if request_id:
        cohorts.keep_answer(connection, name, request_id, response.SerializeToString())
    return response


def _store(
    connection: sa.Connection, cohort: Row, sales: SalesHistory, merged: Merged, actor: str
) -> Row:
    history = merged.history
    packed = documents.pack_sales(history)
    if (digest := hashlib.sha256(packed).hexdigest()) == cohort.sales_digest:
        return cohort
    documents.put_sales(connection, cohort.name, cohort.sales_version + 1, packed)
    detail = (
        f"{len(sales.skus):,} SKUs, {sales.days:,} days from {sales.start}, "
        f"{merged.corrections:,} corrections"
    )
    cohorts.record(connection, cohort.name, actor, "ingest", detail=detail)
    last = cohort.latest_epoch and epochs.get(connection, cohort.latest_epoch)
    return cohorts.update(
        connection,
        cohort.name,
        sales_version=cohort.sales_version + 1,
        sales_digest=digest,
        skus=len(history.skus),
        today=str(history.date_of(history.days)),
        drift=measure_drift(history, date.fromisoformat(last.as_of)) if last else 0,
    )
