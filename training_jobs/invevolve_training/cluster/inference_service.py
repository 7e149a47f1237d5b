"""The InferenceService that serves the policy writer, and the models that it served before."""

import json
import time
from dataclasses import dataclass
from typing import Any

from invevolve.errors import InputError
from invevolve_training.cluster.connection import Cluster
from invevolve_training.cluster.job import check_name
from invevolve_training.extras import require_package

HISTORY = "invevolve/previous-models"
_HISTORY_FORMAT = 1
_HISTORY_LENGTH = 10
_POLL_SECONDS = 5


@dataclass(frozen=True)
class Serving:
    """`previous` lists earlier storage URIs, the latest last."""

    storage_uri: str
    previous: tuple[str, ...]
    model_format: str
    resource_version: str


class InferenceService:
    def __init__(self, cluster: Cluster, name: str) -> None:
        check_name("--service", name)
        require_package("invevolve[cluster]", "kserve")
        from kserve import KServeClient
        from kubernetes.client import CustomObjectsApi

        self.name, self._cluster = name, cluster
        self._client = KServeClient(config_file=cluster.kubeconfig, context=cluster.context)
        self._client.api_instance = CustomObjectsApi(cluster.api)  # its own has no timeouts

    def serving(self) -> Serving:
        with self._cluster.asking_to(f"read InferenceService {self.name}"):
            service = self._client.get(self.name, self._cluster.namespace)
        model = service["spec"]["predictor"].get("model") or {}
        if not model.get("storageUri"):
            raise InputError(f"InferenceService {self.name} has no predictor.model.storageUri")
        metadata = service["metadata"]
        return Serving(
            model["storageUri"],
            self._previous(metadata.get("annotations") or {}),
            model["modelFormat"]["name"],
            metadata["resourceVersion"],
        )

    def advance(self, serving: Serving, storage_uri: str) -> int:
        return self._point_at(serving, storage_uri, (*serving.previous, serving.storage_uri))

    def step_back(self, serving: Serving) -> int:
        if not serving.previous:
            raise InputError(f"InferenceService {self.name} has no earlier model to go back to")
        return self._point_at(serving, serving.previous[-1], serving.previous[:-1])

    def becomes_ready(self, generation: int, seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while True:
            with self._cluster.asking_to(f"read InferenceService {self.name}"):
                if self._client.is_isvc_ready(
                    self.name, self._cluster.namespace, expected_generation=generation
                ):
                    return True
            if (left := deadline - time.monotonic()) <= 0:
                return False
            time.sleep(min(_POLL_SECONDS, left))

    def _point_at(self, serving: Serving, storage_uri: str, previous: tuple[str, ...]) -> int:
        """Returns the new generation. It fails if the service has changed since `serving`."""
        import kserve
        from kubernetes.client import V1ObjectMeta

        history = json.dumps({"format": _HISTORY_FORMAT, "uris": previous[-_HISTORY_LENGTH:]})
        model = kserve.V1beta1ModelSpec(
            model_format=kserve.V1beta1ModelFormat(name=serving.model_format),
            storage_uri=storage_uri,
            name=None,  # the default, "", would be patched in
        )
        patch = kserve.V1beta1InferenceService(
            api_version=kserve.constants.KSERVE_V1BETA1,
            kind=kserve.constants.KSERVE_KIND_INFERENCESERVICE,
            metadata=V1ObjectMeta(
                annotations={HISTORY: history}, resource_version=serving.resource_version
            ),
            spec=kserve.V1beta1InferenceServiceSpec(
                predictor=kserve.V1beta1PredictorSpec(model=model)
            ),
        )
        with self._cluster.asking_to(f"change InferenceService {self.name}"):
            changed = self._client.patch(self.name, patch, self._cluster.namespace)
        return changed["metadata"]["generation"]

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
