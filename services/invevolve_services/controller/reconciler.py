"""Brings one cohort in line with its resource.

Each step compares the spec with what the scheduler holds, so a pass may be cut short anywhere and
repeated. A step that fails does not stop the next: a rollback never waits for a spec to be mended.
"""

import threading
from collections.abc import Callable, Collection
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

from prometheus_client import Gauge

from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve.options import CohortOptions, EpochOptions
from invevolve_services.client import Client
from invevolve_services.controller.cluster import Cluster
from invevolve_services.controller.definition import camel
from invevolve_services.controller.feed import Feed
from invevolve_services.controller.pulls import Pulls
from invevolve_services.controller.resource import Resource, timestamp
from invevolve_services.controller.sources import open_source
from invevolve_services.controller.status import Finding, Outcome, status_of
from invevolve_services.errors import AccessError, NotFoundError, RefusedError, ServiceError
from invevolve_services.wire.settings import settings_in

UNAPPLIED = Gauge(
    "invevolve_resource_unapplied",
    "1 if a resource's spec cannot be applied, its sales pulled, or its namespace watched.",
    ["cohort"],
)
_OUTCOMES = {"approve": "deployed", "reject": "rejected"}


@dataclass(frozen=True)
class Controller:
    """What all resources share. `schemes` are the kinds of source that they may name."""

    cluster: Cluster
    scheduler: Client
    pulls: Pulls
    schemes: Collection[str]
    now: Callable[[], datetime] = lambda: datetime.now(UTC)


class Reconciler:
    """`wake` is called, on any thread, when a pull has ended."""

    def __init__(self, controller: Controller, resource: Resource, wake: Callable[[], object]):
        self._controller, self._resource, self._wake = controller, resource, wake
        self._cluster, self._scheduler = controller.cluster, controller.scheduler
        self._cohort, self._feed, self._lock = resource.cohort, Feed(self._pull), threading.Lock()
        status = resource.status
        self._outcome = Outcome(dict(status.get("applied", {})), status.get("pull", {}))

    def reconcile(self) -> None:
        with self._lock:
            try:
                resource = self._cluster.resource(self._resource.namespace, self._resource.name)
            except NotFoundError:
                return
            if resource.uid != self._resource.uid or resource.is_being_deleted:
                return
            # From memory, so that a status that cannot be written repeats no pull.
            self._resource = resource
            self._outcome = Outcome(self._outcome.applied, self._outcome.pull)
            try:
                self._take_steps()
            except (ServiceError, InputError) as error:
                self._outcome.state, self._outcome.answered = None, False
                reason = "Unavailable" if isinstance(error, ServiceError) else "NotAccepted"
                self._outcome.faults.insert(0, Finding(False, reason, str(error)))
            self._publish(status_of(resource, self._outcome, timestamp(self._controller.now())))

    def delete(self, resource: Resource) -> None:
        with self._lock:
            self._resource = resource
            going = Finding(False, "Deleting", "It is being deleted, with its data.")
            outcome = replace(self._outcome, state=None, answered=False, faults=[going])
            status = status_of(resource, outcome, timestamp(self._controller.now()))
            with suppress(InputError, ServiceError):
                self._publish(status | {"phase": going.reason})
            try:
                reason = f"{self._resource.audit_reason}; deleted with its resource"
                self._scheduler.operate(self._cohort, "archive", reason=reason)
                self._scheduler.delete(self._cohort, reason=reason)
            except NotFoundError:
                return
            except (InputError, ServiceError) as error:
                self._cluster.announce(self._resource, "DeleteFailed", str(error), warning=True)
                raise
            self._announce("Deleted", f"Cohort {self._cohort} and its data were deleted.")

    def forget(self) -> None:
        self._feed.stop()
        with suppress(KeyError):
            UNAPPLIED.remove(self._cohort)

    def _take_steps(self) -> None:
        self._look()
        for reason, step in (
            ("CannotRollBack", self._roll_back),
            ("CannotPause", self._pause),
            ("InvalidSpec", self._configure),
            ("CannotDecide", self._decide),
            ("InvalidSpec", self._advance_feed),
        ):
            if self._outcome.state and self._outcome.state.cohort.archived:
                return
            try:
                step()
            except InputError as error:
                cause = "NotAccepted" if isinstance(error, AccessError) else reason
                self._outcome.faults.append(Finding(False, cause, str(error)))

    def _look(self) -> None:
        try:
            self._outcome.state = self._scheduler.status(self._cohort)
        except NotFoundError:
            self._outcome.state = None

    def _roll_back(self) -> None:
        if not ((epoch := self._request("rollBack")) and self._outcome.state):
            return
        cohort = self._outcome.state.cohort
        if cohort.live_epoch == epoch:
            self._operate("rollback", "RolledBack", f"Epoch {epoch} was rolled back.")
        elif not any(
            (entry.action, entry.epoch_id) == ("rollback", epoch)
            for entry in self._scheduler.audit(self._cohort)
        ):
            live = f"{cohort.live_epoch} is" if cohort.live_epoch else "none is"
            raise RefusedError(f"rollBack: {epoch!r:.80} is not the live epoch; {live}")
        self._outcome.applied["rollBack"] = epoch

    def _pause(self) -> None:
        """Only when the field changes, so that `invevolve pause` holds in an emergency."""
        paused, state = self._resource.spec.get("paused", False), self._outcome.state
        if state and paused != self._outcome.applied.get("paused", False):
            if paused != state.cohort.paused:
                verb, past = ("pause", "Paused") if paused else ("resume", "Resumed")
                self._operate(verb, past, f"The cohort was {past.lower()}.")
            self._outcome.applied["paused"] = paused

    def _configure(self) -> None:
        wanted, state = self._resource.settings(), self._outcome.state
        if state is None:
            return
        stored = CohortOptions(**settings_in(state.settings)).given
        changed = [n for n in CohortOptions.model_fields if wanted.get(n) != stored.get(n)]
        needs_first_epoch = not (state.epochs or state.cohort.paused)
        if changed or needs_first_epoch:
            self._scheduler.submit(
                self._cohort,
                start_epoch=needs_first_epoch or bool(EpochOptions.model_fields.keys() & changed),
                reset=[name for name in changed if name not in wanted],
                reason=self._resource.audit_reason,
                **wanted,
            )
            self._look()
        if changed:
            self._announce("Configured", f"Changed {', '.join(map(camel, changed))}.")

    def _decide(self) -> None:
        spec = self._resource.spec
        if spec.get("approve") and spec["approve"] == spec.get("reject"):
            raise InputError("approve and reject name the same epoch")
        for verb, outcome in _OUTCOMES.items():
            if not (name := self._request(verb)):
                continue
            epochs = self._outcome.state.epochs if self._outcome.state else ()
            if not (epoch := next((each for each in epochs if each.id == name), None)):
                raise NotFoundError(f"{verb}: the cohort has no recent epoch {name!r:.80}")
            if epoch.outcome != outcome:
                if verb == "approve" and self._outcome.faults:
                    return  # it was meant to go live under a spec that is not in force
                self._operate(verb, outcome.capitalize(), f"Epoch {name} was {outcome}.", name)
            self._outcome.applied[verb] = name

    def _advance_feed(self) -> None:
        resource, registered = self._resource, self._outcome.state is not None
        if "source" not in resource.spec or (self._outcome.faults and not registered):
            self._feed.stop()
            self._outcome.pull = {}
            return
        last, now = self._outcome.pull, self._controller.now()
        self._outcome.pull = self._feed.advance(resource, last, registered, now, self._submit)

    def _pull(self, resource: Resource) -> "Future[SalesHistory]":
        secret = partial(self._cluster.source_secret, resource)
        source = open_source(resource.source, self._controller.schemes, secret)
        reading = self._controller.pulls.start(
            replace(source, kept=self._scheduler.mapping(self._cohort))
        )
        reading.add_done_callback(lambda _: self._wake())
        return reading

    def _submit(self, sales: SalesHistory, force: bool) -> str:
        """A new cohort comes with its settings, and has an epoch at once unless it is paused."""
        is_new = self._outcome.state is None
        answer = self._scheduler.submit(
            self._cohort,
            sales,
            start_epoch=is_new and not self._resource.spec.get("paused"),
            force=force,
            reason=self._resource.audit_reason,
            **(self._resource.settings() if is_new else {}),
        )
        for warning in [*sales.warnings, *answer.warnings][: 10 * answer.changed]:
            self._cluster.announce(self._resource, "SalesWarning", warning, warning=True)
        self._look()
        if is_new:
            self._outcome.applied.pop("paused", None)
            self._pause()
        return f"{answer.skus:,} SKUs, with sales up to but not including {answer.today}."

    def _request(self, field: str) -> str:
        """The epoch that a field names, unless that has been dealt with."""
        epoch, applied = self._resource.spec.get(field, ""), self._outcome.applied
        if epoch and self._outcome.state is None:
            applied[field] = epoch  # left in git from an earlier cohort of this name
        if epoch == applied.get(field):
            return ""
        applied.pop(field, None)
        return epoch

    def _operate(self, verb: str, reason: str, message: str, epoch: str = "") -> None:
        assert self._outcome.state is not None
        seen, why = self._outcome.state.cohort.state_id, self._resource.audit_reason
        self._scheduler.operate(self._cohort, verb, epoch_id=epoch, reason=why, seen=seen)
        self._announce(reason, message)
        self._look()

    def _announce(self, reason: str, message: str) -> None:
        self._cluster.announce(self._resource, reason, message, warning=False)

    def _publish(self, status: dict[str, Any]) -> None:
        before, now = (
            {each["type"]: each for each in given.get("conditions", ())}
            for given in (self._resource.status, status)
        )
        failing = (now.get(kind, {}).get("status") == "False" for kind in ("Synced", "SalesPulled"))
        UNAPPLIED.labels(self._cohort).set(any(failing))
        if status == self._resource.status:
            return
        self._cluster.set_status(self._resource, status)
        told = set()
        for kind in filter(now.__contains__, ("SalesPulled", "AwaitingApproval", "Ready")):
            reason, message = now[kind]["reason"], now[kind]["message"]
            if message != before.get(kind, {}).get("message") and message not in told:
                told.add(message)
                is_fault = "Stalled" in now if kind == "Ready" else now[kind]["status"] == "False"
                self._cluster.announce(self._resource, reason, message, is_fault)
