"""An epoch or a watch, each in a process of its own.

Their Python would otherwise hold the scheduler's interpreter lock while orders wait, and their
memory would never go back.
"""

import logging
import time
from contextlib import suppress
from dataclasses import replace
from typing import Any

import sqlalchemy as sa

from invevolve.deployment.library import certified_entry, dump_entry
from invevolve.deployment.result import EpochResult
from invevolve.epoch.cohort import build_cohort
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.errors import InputError
from invevolve.search.proposals import ProposalRequest, Proposals, Proposer
from invevolve_services import logs
from invevolve_services.certifier import RemoteCertifier
from invevolve_services.cohorts.settings import load_settings
from invevolve_services.errors import ServiceError
from invevolve_services.generator import RemoteProposer
from invevolve_services.rpc.replicas import Replicas
from invevolve_services.sandbox.engines import yield_to_orders
from invevolve_services.sandbox.runners import RemoteRunner
from invevolve_services.scheduler.config import SchedulerConfig
from invevolve_services.scheduler.views import summarise
from invevolve_services.scheduler.watching import watch_cohort
from invevolve_services.store import cohorts, counts, documents, epochs, library, overrides
from invevolve_services.store.database import Database, DatabaseDownError
from invevolve_services.v1 import certifier_pb2_grpc, generator_pb2_grpc, sandbox_pb2_grpc

_REPORT_EVERY = 1.0
_log = logging.getLogger("invevolve_services.job")


class _Job:
    def __init__(self, config: SchedulerConfig) -> None:
        def reach(target: str, stub: Any) -> Replicas:
            return Replicas(target, stub, config.credentials, config.peer_wait)

        self._database = Database(config.database_url)
        self._seams = Seams(
            RemoteProposer(reach(config.generator, generator_pb2_grpc.GeneratorServiceStub)),
            RemoteRunner(reach(config.sandbox, sandbox_pb2_grpc.SandboxServiceStub)),
            RemoteCertifier(reach(config.certifier, certifier_pb2_grpc.CertifierServiceStub)),
        )

    def watch(self, epoch_id: str, name: str) -> bool:
        """True if it rolled the cohort back."""
        return watch_cohort(self._database, name, self._seams.runner)

    def evolve(self, epoch_id: str, attempt: int) -> None:
        database, said, said_at = self._database, "", 0.0

        def progress(phase: str, done: int, total: int) -> None:
            nonlocal said, said_at
            if phase != said or time.monotonic() > said_at + _REPORT_EVERY:
                if phase != said:
                    _log.info(phase.lower())
                said, said_at = phase, time.monotonic()
                with suppress(DatabaseDownError), database.write() as connection:
                    if not epochs.report(connection, epoch_id, attempt, f"{phase} {done}/{total}"):
                        raise ServiceError("another replica has taken the epoch over")

        epoch = database.query(epochs.get, epoch_id)
        settings = load_settings(epoch.settings)
        history = database.query(counts.marked_sales, epoch.cohort, epoch.sales_version)
        retired = database.query(overrides.retired, epoch.cohort, epoch.as_of)
        if not (rows := [row for row, sku in enumerate(history.skus) if sku not in retired]):
            raise InputError("every SKU is retired")
        cohort = build_cohort(history.select(rows) if retired else history, settings)
        seams = replace(self._seams, proposer=_Journal(database, epoch_id, self._seams.proposer))
        previous = database.query(_previous, epoch.cohort)
        scope = settings.library
        others = database.query(library.entries, scope, epoch.cohort) if scope else ()
        result = run_epoch(
            cohort, settings, seams, previous, progress, library=others, traced=False
        ).result
        summary = summarise(result)
        if entry := certified_entry(result, epoch.cohort):
            summary[library.SUMMARY_KEY] = dump_entry(entry)
        packed = documents.pack_result(result)
        database.change(epochs.keep_result, epoch_id, attempt, result, packed, summary)


def _previous(connection: sa.Connection, name: str) -> EpochResult | None:
    """The incumbents are the live epoch's; the records that feed the margin are the latest's."""
    cohort = cohorts.get(connection, name)
    if not cohort.latest_epoch:
        return None
    result = latest = documents.get_result(connection, cohort.latest_epoch)
    if cohort.live_epoch not in ("", cohort.latest_epoch):
        live = documents.get_result(connection, cohort.live_epoch)
        result = replace(live, records=latest.records)
    return result if cohort.ordering else result.rolled_back("it is not deployed")


class _Journal:
    """Stores each proposal, so that a later attempt does not pay the model for it again."""

    def __init__(self, database: Database, epoch_id: str, proposer: Proposer) -> None:
        self._database, self._epoch_id, self._proposer = database, epoch_id, proposer
        self._earlier = database.query(documents.get_proposals, epoch_id)

    def propose(self, request: ProposalRequest) -> Proposals:
        if request.round in self._earlier:
            return self._earlier[request.round]
        made = self._proposer.propose(request)
        if made.items:
            self._database.change(documents.put_proposals, self._epoch_id, request.round, made)
        return made


def run(config: SchedulerConfig, task: str, epoch_id: str, *arguments: Any) -> Any:
    logs.log_as_json("scheduler", config.log_level)
    logs.current_epoch.set(epoch_id)
    yield_to_orders()
    try:
        return getattr(_Job(config), task)(epoch_id, *arguments)
    except (InputError, ServiceError):
        raise
    except Exception as error:
        _log.exception("%s failed", task)
        # Only the machine's faults can pass. The same data would meet any other again.
        kind = ServiceError if isinstance(error, OSError | MemoryError) else InputError
        raise kind(f"{type(error).__name__}: {error}") from None
