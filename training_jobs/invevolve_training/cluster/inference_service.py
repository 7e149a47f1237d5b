"""The InferenceService that serves the policy writer, and the models that it served before."""

import json
import logging
import math
import time
from dataclasses import dataclass
from typing import Any

from kubernetes import client

from invevolve.errors import InputError
from invevolve_training.cluster.connection import Cluster, RefusedError
from invevolve_training.cluster.job import check_name

HISTORY = "invevolve/previous-models"
_HISTORY_FORMAT = 1
_HISTORY_LENGTH = 10
_POLL_SECONDS = 5
_FIELD_MANAGER = "invevolve"
# What KServe writes on the predictor's pod template.
_SOURCE = "internal.serving.kserve.io/storage-initializer-sourceuri"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Serving:
    """`previous` lists earlier storage URIs, the latest last."""

    storage_uri: str
    previous: tuple[str, ...]
    resource_version: str
    observed_generation: int


class InferenceService:
    def __init__(self, cluster: Cluster, name: str) -> None:
        check_name("--service", name)
        self.name, self._cluster = name, cluster
        self._api = client.CustomObjectsApi(cluster.api)
        self._path = ("serving.kserve.io", "v1beta1", cluster.namespace, "inferenceservices", name)

    def serving(self) -> Serving:
        service = self._read()
        model = service["spec"]["predictor"].get("model") or {}
        if not model.get("storageUri"):
            raise InputError(f"InferenceService {self.name} has no predictor.model.storageUri")
        metadata = service["metadata"]
        return Serving(
            model["storageUri"],
            self._previous(metadata.get("annotations") or {}),
            metadata["resourceVersion"],
            service.get("status", {}).get("observedGeneration", 0),
        )

    def advance(self, serving: Serving, storage_uri: str) -> None:
        self._point_at(serving, storage_uri, (*serving.previous, serving.storage_uri))

    def step_back(self, serving: Serving) -> str:
        """Returns the earlier URI. `helm rollback` may have gone back to one of them already."""
        earlier = list(serving.previous)
        while earlier and earlier[-1] == serving.storage_uri:
            earlier.pop()
        if not earlier:
            raise InputError(f"InferenceService {self.name} has no earlier model to go back to")
        self._point_at(serving, earlier[-1], tuple(earlier[:-1]))
        return earlier[-1]

    def rolls_out(self, storage_uri: str, observed_before: int, seconds: float) -> bool:
        """Whether pods with that model replace all the others, with `seconds` for each.

        KServe's Ready condition does not tell: it stays true for as long as an old pod answers.
        """
        deadline, fewest = time.monotonic() + seconds, math.inf
        while True:
            try:
                left = self._pods_to_replace(storage_uri, observed_before)
            except RuntimeError as error:  # giving up here would leave the new model unwatched
                _log.warning("%s", error)
                left = math.inf
            if not left:
                return True
            if left < fewest:
                deadline, fewest = time.monotonic() + seconds, left
            if (wait := deadline - time.monotonic()) <= 0:
                return False
            time.sleep(min(_POLL_SECONDS, wait))

    def _pods_to_replace(self, storage_uri: str, observed_before: int) -> float:
        """0 once the rollout is over, and infinity while the number is unknown."""
        service = self._read()
        parts = (self.name, service["spec"]["predictor"].get("name"), "predictor")
        name = "-".join(filter(None, parts))
        try:
            with self._cluster.asking_to(f"read Deployment {name}"):
                deployment = client.AppsV1Api(self._cluster.api).read_namespaced_deployment(
                    name, self._cluster.namespace
                )
        except RefusedError:  # Knative names its own, and an account may lack the right
            return 0 if _reports_a_rollout(service.get("status", {}), observed_before) else math.inf
        status, template = deployment.status, deployment.spec.template.metadata
        seen = (status.observed_generation or 0) >= deployment.metadata.generation
        if not seen or (template.annotations or {}).get(_SOURCE) != storage_uri:
            return math.inf
        old = (status.replicas or 0) - (status.updated_replicas or 0)
        return old or (0 if status.available_replicas else math.inf)

    def _point_at(self, serving: Serving, storage_uri: str, previous: tuple[str, ...]) -> None:
        """It fails if the service has changed since `serving`."""
        history = json.dumps({"format": _HISTORY_FORMAT, "uris": previous[-_HISTORY_LENGTH:]})
        metadata = {"annotations": {HISTORY: history}, "resourceVersion": serving.resource_version}
        spec = {"predictor": {"model": {"storageUri": storage_uri}}}
        self._patch({"metadata": metadata, "spec": spec})
        self._disown()

    def _disown(self) -> None:
        """While the URI counts as ours, server-side apply refuses Helm's next change to it."""
        for _ in range(5):  # KServe is updating the status meanwhile
            try:
                metadata = self._read()["metadata"]
                owners = metadata.get("managedFields", [])
                others = [owner for owner in owners if owner["manager"] != _FIELD_MANAGER]
                kept = {"managedFields": others, "resourceVersion": metadata["resourceVersion"]}
                self._patch({"metadata": kept})
                return
            except (RefusedError, RuntimeError) as error:
                failure = error
        _log.warning("%s; Helm will need --force-conflicts to change the model", failure)

    def _read(self) -> dict[str, Any]:
        with self._cluster.asking_to(f"read InferenceService {self.name}"):
            return self._api.get_namespaced_custom_object(*self._path)

    def _patch(self, patch: dict[str, Any]) -> None:
        with self._cluster.asking_to(f"change InferenceService {self.name}"):
            self._api.patch_namespaced_custom_object(
                *self._path, patch, field_manager=_FIELD_MANAGER
            )

    def _previous(self, annotations: dict[str, Any]) -> tuple[str, ...]:
        if HISTORY not in annotations:
            return ()
        try:
            history = json.loads(annotations[HISTORY])
            if history["format"] == _HISTORY_FORMAT and isinstance(history["uris"], list):
                return tuple(history["uris"])
        except (ValueError, TypeError, KeyError):
            pass
        raise InputError(f"InferenceService {self.name}: annotation {HISTORY} is not readable")


def _reports_a_rollout(status: dict[str, Any], observed_before: int) -> bool:
    """KServe copies the generation and the reason from the Deployment or the Knative Service."""
    conditions = {condition["type"]: condition for condition in status.get("conditions", ())}
    ready = conditions.get("PredictorReady", {})
    if status.get("observedGeneration", 0) <= observed_before or ready.get("status") != "True":
        return False
    predictor = status.get("components", {}).get("predictor", {})
    if revision := predictor.get("latestCreatedRevision"):
        return revision == predictor.get("latestReadyRevision")
    return ready.get("reason") == "NewReplicaSetAvailable"
