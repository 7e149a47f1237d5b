"""Watches the resources with kopf, and gives each a loop that reconciles it.

kopf's own timers would put a finalizer on every resource. Here only one whose data is to be deleted
with it has one, so the rest can be deleted after the chart has been uninstalled.
"""

import asyncio
import logging
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, cast

import kopf

from invevolve.errors import InputError
from invevolve_services.controller.cluster import Cluster
from invevolve_services.controller.definition import GROUP, PLURAL, VERSION
from invevolve_services.controller.reconciler import Controller, Reconciler
from invevolve_services.controller.resource import Resource
from invevolve_services.errors import ServiceError

_THREADS = 8
_log = logging.getLogger(__name__)


class _Loop:
    def __init__(self, controller: Controller, resource: Resource, poll_seconds: float) -> None:
        self._wake, self._poll_seconds = asyncio.Event(), poll_seconds
        self._seen: object = None
        loop = asyncio.get_running_loop()

        def wake() -> None:
            with suppress(RuntimeError):  # a pull may end after the loop
                loop.call_soon_threadsafe(self._wake.set)

        self.reconciler = Reconciler(controller, resource, wake)
        self.task = asyncio.create_task(self._run())

    def notice(self, resource: Resource) -> None:
        """Our own writes to the status come back as events too, and are no reason to run."""
        if (asked := (resource.generation, resource.annotations)) != self._seen:
            self._seen = asked
            self._wake.set()

    async def _run(self) -> None:
        while True:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._wake.wait(), self._poll_seconds)
            self._wake.clear()
            try:
                await asyncio.to_thread(self.reconciler.reconcile)
            except (InputError, ServiceError) as error:
                _log.warning(str(error))
            except Exception:  # one resource never stops the rest
                _log.exception("reconciling failed")


def run(
    controller: Controller, namespaces: Sequence[str], poll_seconds: float, health_url: str | None
) -> None:
    """Until SIGTERM or Ctrl-C."""
    registry, loops = kopf.OperatorRegistry(), dict[str, _Loop]()

    @kopf.on.startup(registry=registry)
    async def start(**_: Any) -> None:
        asyncio.get_running_loop().set_default_executor(ThreadPoolExecutor(_THREADS))

    @kopf.on.login(registry=registry)
    def log_in(**_: Any) -> kopf.ConnectionInfo:
        return _connection(controller.cluster)

    @kopf.on.event(GROUP, VERSION, PLURAL, registry=registry)
    async def notice(event: kopf.RawEvent, **_: Any) -> None:
        resource = Resource(dict(event["object"]))
        if event["type"] == "DELETED":
            if loop := loops.pop(resource.uid, None):
                loop.task.cancel()
                loop.reconciler.forget()
            return
        if resource.uid not in loops:
            loops[resource.uid] = _Loop(controller, resource, poll_seconds)
        loops[resource.uid].notice(resource)

    def takes_its_data(spec: kopf.Spec, **_: Any) -> bool:
        return spec.get("deletionPolicy") == "Delete"

    @kopf.on.delete(GROUP, VERSION, PLURAL, registry=registry, when=takes_its_data)
    async def delete(uid: str | None, **_: Any) -> None:
        try:
            await asyncio.to_thread(loops[str(uid)].reconciler.delete)
        except (InputError, ServiceError) as error:
            raise kopf.TemporaryError(str(error), delay=poll_seconds) from None

    @kopf.on.cleanup(registry=registry)
    async def stop(**_: Any) -> None:
        for loop in loops.values():
            loop.task.cancel()
        controller.pulls.close()

    kopf.run(
        registry=registry,
        settings=_settings(),
        namespaces=namespaces,
        standalone=True,
        identity=cast(Any, "invevolve"),  # or kopf asks for a user name, which a pod may lack
        liveness_endpoint=health_url,
    )


def _settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    settings.scanning.disabled = True  # it would need rights across the cluster
    settings.posting.enabled = False
    settings.watching.server_timeout, settings.watching.client_timeout = 300, 330
    settings.persistence.finalizer = f"{GROUP}/delete-cohort"
    settings.persistence.progress_storage = kopf.AnnotationsProgressStorage(prefix=GROUP)
    settings.persistence.diffbase_storage = kopf.AnnotationsDiffBaseStorage(prefix=GROUP)
    return settings


def _connection(cluster: Cluster) -> kopf.ConnectionInfo:
    """kopf asks again when the token is refused, and the client library has renewed it by then."""
    own = cluster.settings
    header = own.get_api_key_with_prefix("BearerToken") or ""
    return kopf.ConnectionInfo(
        server=own.host,
        ca_path=own.ssl_ca_cert,
        insecure=not own.verify_ssl,
        token=header.rpartition(" ")[2] or None,
        certificate_path=own.cert_file,
        private_key_path=own.key_file,
    )
