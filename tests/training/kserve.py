"""KServe's controller and the Deployment controller, as far as a promotion can see them.

It follows `PropagateRawStatus` in KServe 0.20: the service stays Ready while an old pod answers,
and its `observedGeneration` is the Deployment's. Each look at it moves things on by one step.
"""

SERVICE = "/apis/serving.kserve.io/v1beta1/namespaces/ml/inferenceservices/writer"
DEPLOYMENT = "/apis/apps/v1/namespaces/ml/deployments/writer-predictor"
OLD = "hf://base/model"
_SOURCE = "internal.serving.kserve.io/storage-initializer-sourceuri"


class KServe:
    """`pods` holds each ready pod's model. A model in `broken` never gets ready."""

    def __init__(self, api):
        self.pods, self.rollouts, self.broken, self.knative = [OLD, OLD], [], set(), False
        self._api, self._template, self._lag = api, OLD, 0
        self._generation = 9  # an autoscaler has raised it past the service's
        model = {"modelFormat": {"name": "vLLM"}, "storageUri": OLD, "args": ["--enforce-eager"]}
        metadata = {"name": "writer", "resourceVersion": "7", "generation": 1}
        self.service = api.objects[SERVICE] = {
            "metadata": metadata | {"managedFields": [{"manager": "helm", "operation": "Apply"}]},
            "spec": {"predictor": {"model": model, "minReplicas": 2}},
        }
        api.on_patch, api.on_request = self._changed, self._step
        self._publish()

    def _changed(self, service):
        self.rollouts.append(service["spec"]["predictor"]["model"]["storageUri"])
        self._lag = 3

    def _step(self, request):
        if (request.method, request.path) != ("GET", SERVICE):
            return
        if self._lag:
            self._lag -= 1
        elif self.rollouts and self._template != self.rollouts[-1]:
            self._template, self._generation = self.rollouts[-1], self._generation + 1
        elif self._template not in self.broken:
            self.pods = [*self.pods[1:], self._template]
        self._publish()

    def _publish(self):
        updated = self.pods.count(self._template)
        surge = int(updated < len(self.pods))
        self._api.objects[DEPLOYMENT] = {
            "metadata": {"generation": self._generation},
            "spec": {
                "selector": {},
                "template": {"metadata": {"annotations": {_SOURCE: self._template}}},
            },
            "status": {
                "observedGeneration": self._generation,
                "replicas": len(self.pods) + surge,
                "updatedReplicas": updated + surge,
                "availableReplicas": len(self.pods),
            },
        }
        reason = "MinimumReplicasAvailable" if surge else "NewReplicaSetAvailable"
        status = self.service["status"] = {
            "observedGeneration": self._generation,
            "conditions": [
                {"type": "PredictorReady", "status": "True", "reason": reason},
                {"type": "Ready", "status": "True"},
            ],
        }
        if self.knative:
            del status["conditions"][0]["reason"]
            revisions = {
                "latestCreatedRevision": self._template,
                "latestReadyRevision": self.pods[0],
            }
            status["components"] = {"predictor": revisions}
