"""All that the controller asks of the API server."""

import base64
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import yaml
from kubernetes import client, config
from kubernetes.watch import Watch
from urllib3.exceptions import HTTPError

from invevolve.errors import InputError
from invevolve_services.controller.definition import (
    FINALIZER,
    GROUP,
    OF_GENERATION,
    PLURAL,
    SOURCE_LABEL,
    VERSION,
    definition,
)
from invevolve_services.controller.resource import Resource, timestamp
from invevolve_services.errors import NotFoundError, ServiceError
from invevolve_services.generation import GENERATION

_QUICKLY: dict[str, Any] = {"_request_timeout": (10, 30)}
_MERGING: dict[str, Any] = {"_content_type": "application/merge-patch+json", **_QUICKLY}
_WATCH_SECONDS = 300
_log = logging.getLogger(__name__)


class Cluster:
    """Without a `kubeconfig`, the pod's own. It never falls back on the user's current context."""

    def __init__(self, kubeconfig: str | None) -> None:
        settings = client.Configuration()
        try:
            if kubeconfig:
                config.load_kube_config(kubeconfig, client_configuration=settings)
            else:
                config.load_incluster_config(settings)
        except (config.ConfigException, OSError, ValueError, TypeError, yaml.YAMLError) as error:
            # A YAML error quotes the file, which holds credentials.
            cause = "it is not valid YAML" if isinstance(error, yaml.YAMLError) else error
            place = kubeconfig or "outside a pod, give --kubeconfig"
            raise InputError(f"no cluster is configured ({place}): {cause}") from None
        api = self._api = client.ApiClient(settings)
        self._core, self._custom = client.CoreV1Api(api), client.CustomObjectsApi(api)

    def install_definition(self) -> None:
        """Helm installs it only once. One that a later release has put there stays."""
        wanted, api = definition(), client.ApiextensionsV1Api(self._api)
        name, found = wanted["metadata"]["name"], None
        with suppress(NotFoundError), _asking_to(f"read the definition of {name}"):
            found = api.read_custom_resource_definition(name, **_QUICKLY).metadata.annotations
        if int((found or {}).get(OF_GENERATION, 0)) <= GENERATION:
            how: dict[str, Any] = {"field_manager": "helm", "force": True, **_QUICKLY}
            with _asking_to(f"install the definition of {name}"):
                api.patch_custom_resource_definition(
                    name, wanted, _content_type="application/apply-patch+yaml", **how
                )

    def resources(self, namespace: str) -> tuple[list[Resource], str]:
        """And the version from which to follow their `changes`."""
        try:
            with _asking_to(f"list {PLURAL} in {namespace}"):
                found = self._custom.list_namespaced_custom_object(
                    GROUP, VERSION, namespace, PLURAL, **_QUICKLY
                )
        except NotFoundError:
            raise InputError(
                "the cluster lacks the InventoryCohort definition: run "
                "kubectl apply --server-side --filename helm/invevolve/crds"
            ) from None
        return list(map(Resource, found["items"])), found["metadata"]["resourceVersion"]

    def changes(self, namespace: str, version: str) -> Iterator[tuple[Resource, bool]]:
        """For some minutes, each resource that changes, and whether it is gone."""
        limits = {"timeout_seconds": _WATCH_SECONDS, "_request_timeout": (10, _WATCH_SECONDS + 30)}
        listing, path = self._custom.list_namespaced_custom_object, (GROUP, VERSION, namespace)
        with _asking_to(f"watch {PLURAL} in {namespace}"):
            for event in Watch().stream(listing, *path, PLURAL, resource_version=version, **limits):
                if event:
                    yield Resource(event["raw_object"]), event["type"] == "DELETED"

    def hold(self, resource: Resource, is_wanted: bool) -> None:
        """Put our finalizer on it, or take it off."""
        path = GROUP, VERSION, resource.namespace, PLURAL, resource.name
        with suppress(NotFoundError), _asking_to(f"change the finalizers of {resource.name}"):
            own = self.resource(resource.namespace, resource.name).body["metadata"]
            if own["uid"] == resource.uid and (patch := _finalizing(own, is_wanted)):
                self._custom.patch_namespaced_custom_object(*path, patch, **_MERGING)

    def hold_binding(self, namespace: str, name: str, is_wanted: bool) -> None:
        api = client.RbacAuthorizationV1Api(self._api)
        with _asking_to(f"change the finalizers of RoleBinding {name} in {namespace}"):
            own = api.read_namespaced_role_binding(name, namespace, **_QUICKLY).metadata
            if patch := _finalizing(self._api.sanitize_for_serialization(own), is_wanted):
                api.patch_namespaced_role_binding(name, namespace, patch, **_MERGING)

    def resource(self, namespace: str, name: str) -> Resource:
        with _asking_to(f"read InventoryCohort {name}"):
            path = GROUP, VERSION, namespace, PLURAL, name
            return Resource(self._custom.get_namespaced_custom_object(*path, **_QUICKLY))

    def set_status(self, resource: Resource, status: dict[str, Any]) -> None:
        """An edit to the spec meanwhile is no conflict, but a new resource of that name is."""
        path = GROUP, VERSION, resource.namespace, PLURAL, resource.name
        patch = [
            {"op": "test", "path": "/metadata/uid", "value": resource.uid},
            {"op": "add", "path": "/status", "value": status},
        ]
        with _asking_to(f"write the status of {resource.name}"):
            self._custom.patch_namespaced_custom_object_status(
                *path, patch, _content_type="application/json-patch+json", **_QUICKLY
            )

    def source_secret(self, resource: Resource, name: str) -> dict[str, str]:
        """The label keeps a resource's author from borrowing a Secret that is meant for others."""
        with _asking_to(f"read Secret {name}"):
            secret = self._core.read_namespaced_secret(name, resource.namespace, **_QUICKLY)
        if (secret.metadata.labels or {}).get(SOURCE_LABEL) != "true":
            raise InputError(f"Secret {name} lacks the label {SOURCE_LABEL}=true")
        return {
            key: base64.b64decode(value).decode(errors="replace").strip()
            for key, value in (secret.data or {}).items()
        }

    def announce(self, resource: Resource, reason: str, message: str, warning: bool) -> None:
        now, body = timestamp(), resource.body
        about = {key: body["metadata"][key] for key in ("namespace", "name", "uid")}
        event = {
            "metadata": {"generateName": f"{resource.name[:200]}-"},
            "involvedObject": {"apiVersion": body["apiVersion"], "kind": body["kind"], **about},
            "type": "Warning" if warning else "Normal",
            "reason": reason,
            "message": message[:1000],
            "source": {"component": "invevolve-controller"},
            "firstTimestamp": now,
            "lastTimestamp": now,
        }
        _log.info(message, extra={"cohort": resource.cohort, "reason": reason})
        try:
            with _asking_to("post an Event"):
                self._core.create_namespaced_event(resource.namespace, event, **_QUICKLY)
        except (InputError, ServiceError) as error:
            _log.warning(str(error))


def _finalizing(metadata: dict[str, Any], is_wanted: bool) -> dict[str, Any] | None:
    """A patch that fails if the object has changed meanwhile, or None if none is needed."""
    names = metadata.get("finalizers", [])
    if (FINALIZER in names) == is_wanted or (is_wanted and "deletionTimestamp" in metadata):
        return None
    names = [name for name in names if name != FINALIZER] + [FINALIZER] * is_wanted
    return {"metadata": {"finalizers": names, "resourceVersion": metadata["resourceVersion"]}}


@contextmanager
def _asking_to(action: str) -> Iterator[None]:
    try:
        yield
    except HTTPError as error:
        raise ServiceError(f"cannot {action}: the API server does not answer: {error}") from None
    except client.ApiException as error:
        try:
            detail = json.loads(error.body)["message"]
        except (TypeError, ValueError, KeyError):
            detail = error.reason
        kind = {403: InputError, 404: NotFoundError}.get(error.status, ServiceError)
        raise kind(f"cannot {action}: {detail}") from None
