"""Watches each namespace on its own, and gives each resource a loop that reconciles it.

Only a resource whose data is to be deleted with it has a finalizer, so the rest can be deleted
after the chart has been uninstalled.
"""

import logging
import signal
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from invevolve.errors import InputError
from invevolve_services.controller.reconciler import UNAPPLIED, Controller, Reconciler
from invevolve_services.controller.resource import Resource
from invevolve_services.errors import ServiceError

_PASSES_AT_ONCE = 4
_log = logging.getLogger(__name__)


def run(
    controller: Controller, namespaces: Sequence[str], poll_seconds: float, binding: str | None
) -> None:
    """Until SIGTERM or Ctrl-C."""
    stopped = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda *_: stopped.set())
    for name in namespaces:
        namespace = _Namespace(controller, name, poll_seconds, binding)
        threading.Thread(target=namespace.run, args=(stopped,), name=name, daemon=True).start()
    # A signal that lands on another thread wakes this one only when it next runs.
    while not stopped.wait(0.2):
        pass
    controller.pulls.close()


class _Namespace:
    """Deleting a namespace deletes the controller's rights there too, before its finalizers are
    off. So while a resource needs it, the `binding` that gives those rights has a finalizer itself.
    """

    def __init__(
        self, controller: Controller, name: str, poll_seconds: float, binding: str | None
    ) -> None:
        self.controller, self.poll_seconds = controller, poll_seconds
        self.passes = threading.Semaphore(_PASSES_AT_ONCE)
        self._name, self._binding, self._loops = name, binding, dict[str, _Loop]()
        self._is_held: bool | None = None

    def run(self, stopped: threading.Event) -> None:
        while not stopped.is_set():
            with _logging_faults():
                self._follow()
                continue
            stopped.wait(self.poll_seconds)

    def _follow(self) -> None:
        """Until the watch ends. The list shows what was deleted while there was none."""
        cluster, all_of_them = self.controller.cluster, f"{self._name}.*"
        try:
            resources, version = cluster.resources(self._name)
        except InputError:  # the namespace is gone, or the rights in it
            UNAPPLIED.labels(all_of_them).set(1)
            self._drop(list(self._loops))
            raise
        with suppress(KeyError):
            UNAPPLIED.remove(all_of_them)
        self._is_held = None
        self._drop(self._loops.keys() - {resource.uid for resource in resources})
        self._notice(resources)
        for resource, is_gone in cluster.changes(self._name, version):
            self._drop([resource.uid] if is_gone else [])
            self._notice([] if is_gone else [resource])

    def _notice(self, resources: Iterable[Resource]) -> None:
        for resource in resources:
            if resource.uid not in self._loops:
                self._loops[resource.uid] = _Loop(self, resource)
            self._loops[resource.uid].notice(resource)
        known = (loop.resource for loop in self._loops.values())
        is_needed = any(resource.takes_its_data or resource.is_held for resource in known)
        if self._binding and is_needed != self._is_held:
            self.controller.cluster.hold_binding(self._name, self._binding, is_needed)
            self._is_held = is_needed

    def _drop(self, uids: Iterable[str]) -> None:
        for uid in uids:
            if loop := self._loops.pop(uid, None):
                loop.stop()


class _Loop:
    def __init__(self, namespace: _Namespace, resource: Resource) -> None:
        self._namespace, self.resource = namespace, resource
        self._wake, self._is_stopped = threading.Event(), False
        self._reconciler = Reconciler(namespace.controller, resource, self._wake.set)
        self._wake.set()
        threading.Thread(target=self._run, name=resource.cohort, daemon=True).start()

    def notice(self, resource: Resource) -> None:
        """Our own writes to the status come back as events too, and are no reason to run."""
        was, self.resource = self.resource, resource
        if any(
            getattr(was, name) != getattr(resource, name)
            for name in ("generation", "annotations", "is_being_deleted")
        ):
            self._wake.set()

    def stop(self) -> None:
        self._is_stopped = True
        self._wake.set()

    def _run(self) -> None:
        while not self._is_stopped:
            self._wake.wait(self._namespace.poll_seconds)
            self._wake.clear()
            with self._namespace.passes:
                for step in (self._finalize, self._reconciler.reconcile):
                    with _logging_faults():
                        if not self._is_stopped:
                            step()
        self._reconciler.forget()

    def _finalize(self) -> None:
        resource = self.resource
        if resource.is_being_deleted and resource.is_held and resource.takes_its_data:
            self._reconciler.delete(resource)
        if resource.is_held != (resource.takes_its_data and not resource.is_being_deleted):
            self._namespace.controller.cluster.hold(resource, not resource.is_held)


@contextmanager
def _logging_faults() -> Iterator[None]:
    """One resource or namespace never stops the rest."""
    try:
        yield
    except (InputError, ServiceError) as error:
        _log.warning(str(error))
    except Exception:
        _log.exception("reconciling failed")
