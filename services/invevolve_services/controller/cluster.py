"""All that the controller asks of the API server, besides the watch."""

import base64
import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import yaml
from kubernetes import client, config
from urllib3.exceptions import HTTPError

from invevolve.errors import InputError
from invevolve_services.controller.definition import GROUP, PLURAL, SOURCE_LABEL, VERSION
from invevolve_services.controller.resource import Resource, timestamp
from invevolve_services.errors import NotFoundError, ServiceError

_QUICKLY: dict[str, Any] = {"_request_timeout": (10, 30)}
_log = logging.getLogger(__name__)


class Cluster:
    """Without a `kubeconfig`, the pod's own. It never falls back on the user's current context."""

    def __init__(self, kubeconfig: str | None) -> None:
        self.settings = client.Configuration()
        try:
            if kubeconfig:
                config.load_kube_config(kubeconfig, client_configuration=self.settings)
            else:
                config.load_incluster_config(self.settings)
        except (config.ConfigException, OSError, ValueError, TypeError, yaml.YAMLError) as error:
            # A YAML error quotes the file, which holds credentials.
            cause = "it is not valid YAML" if isinstance(error, yaml.YAMLError) else error
            place = kubeconfig or "outside a pod, give --kubeconfig"
            raise InputError(f"no cluster is configured ({place}): {cause}") from None
        api = client.ApiClient(self.settings)
        self._core, self._custom = client.CoreV1Api(api), client.CustomObjectsApi(api)

    def check(self, namespace: str) -> None:
        try:
            with _asking_to(f"list {PLURAL} in {namespace}"):
                self._custom.list_namespaced_custom_object(
                    GROUP, VERSION, namespace, PLURAL, limit=1, **_QUICKLY
                )
        except NotFoundError:
            raise InputError(
                "the cluster lacks the InventoryCohort definition: run "
                "kubectl apply --server-side --filename helm/invevolve/crds"
            ) from None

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
