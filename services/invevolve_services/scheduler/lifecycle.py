"""Takes a cohort in from an export, and deletes one."""

import hashlib
import math
import zlib
from dataclasses import replace

import sqlalchemy as sa
from google.protobuf.json_format import ParseError
from google.protobuf.message import DecodeError

from invevolve.epoch.settings import check_search
from invevolve.errors import InputError
from invevolve_services.cohorts.record import CohortRecord, Entry
from invevolve_services.errors import RefusedError, ServiceError
from invevolve_services.rpc.callers import Caller
from invevolve_services.scheduler import gauges, intake
from invevolve_services.scheduler.views import cohort_state, epoch_state
from invevolve_services.store import cohorts, counts, documents, epochs, exports, removal, schema
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.checks import check_history, require

_DAMAGE = (InputError, ServiceError, ValueError, TypeError, LookupError, AttributeError)


def import_cohort(
    connection: sa.Connection, cohort: CohortRecord, request: pb.CohortImport, caller: Caller
) -> pb.ImportCohortResponse:
    """`cohort` is the empty record that holds the name."""
    name = cohort.name
    if cohort.sales_version:
        raise RefusedError(f"cohort: there is already one named {name!r}")
    connection.execute(sa.delete(schema.cohorts).filter_by(name=name))
    exports.read(connection, name, request.file)
    try:
        state = _verified(connection, name)
    except (*_DAMAGE, zlib.error, DecodeError, ParseError) as error:
        raise InputError(f"file: it is damaged: {str(error)[:200]}") from None
    cohort = cohorts.get(connection, name)
    if cohort.settings.library:
        caller.require_cohort(cohort.settings.library)
    detail = f"SHA-256 {hashlib.sha256(request.file).hexdigest()}"
    detail += request.reason and f"; {request.reason}"
    cohort = replace(cohort, stamp=cohorts.new_stamp(), watch_after=0)
    cohorts.save(connection, cohort.noting(caller.name, "import", detail=detail))
    epochs.withdraw_unfinished(connection, name, caller.name, "it had not ended at the export")
    return pb.ImportCohortResponse(cohort=state)


def delete_cohort(
    connection: sa.Connection, cohort: CohortRecord, request: pb.DeleteCohortRequest, caller: Caller
) -> pb.DeleteCohortResponse:
    if not cohort.archived:
        raise RefusedError(f"cohort: archive {cohort.name!r} before deleting it")
    removal.delete(connection, cohort.name)
    cohorts.record(connection, cohort.name, Entry(caller.name, "delete", detail=request.reason))
    return pb.DeleteCohortResponse()


def _verified(connection: sa.Connection, name: str) -> pb.CohortState:
    """Read all that a scrape, a status or an order will, so that no file can break those later."""
    (described,) = cohorts.described(connection, name)
    cohort = described.cohort
    history = documents.get_sales(connection, name, cohort.sales_version, cohort.sales_digest)
    check_history(history, "sales")
    counts.marked(connection, name, history)
    stated = cohort.today, cohort.skus, cohort.calendar
    found = str(history.date_of(history.periods)), len(history.skus), history.calendar
    require(stated == found, "sales", "do not match the cohort")
    check_search(cohort.settings)
    intake.usable_with(history, cohort.settings)
    for epoch in epochs.latest(connection, name, None):
        epoch_state(epoch, cohort)
    for epoch_id in cohort.epochs_in_use:
        documents.get_result(connection, epoch_id)
    figures = gauges.figures(described, 0, None).values()
    require(math.isfinite(sum(figures)), "figures", "must be finite")
    return cohort_state(described)
