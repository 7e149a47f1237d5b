import pytest

from tests.deploy.manifests import CHART
from tests.deploy.real_cluster.api_server import ApiServer

_OPERATORS = {
    "keda.sh/v1alpha1": ["ScaledObject"],
    "monitoring.coreos.com/v1": ["ServiceMonitor", "PodMonitor", "PrometheusRule"],
    "serving.kserve.io/v1alpha1": ["ServingRuntime"],
    "serving.kserve.io/v1beta1": ["InferenceService"],
}


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with ApiServer(tmp_path_factory.mktemp("api-server")) as server:
        yield server


@pytest.fixture(scope="session")
def definitions(server):
    """The operators' resources are accepted unchecked, and no operator runs."""
    for version, kinds in _OPERATORS.items():
        server.apply(*(_definition(*version.split("/"), kind) for kind in kinds))
    server.kubectl("apply", "--server-side", f"--filename={CHART / 'crds'}")  # Helm must accept it
    server.kubectl("wait", "crd", "--all", "--for=condition=Established")


def _definition(group, version, kind):
    plural = f"{kind.lower()}s"
    schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
    versions = [{"name": version, "served": True, "storage": True, "schema": schema}]
    names = {"kind": kind, "plural": plural}
    return {
        "apiVersion": "apiextensions.k8s.io/v1",
        "kind": "CustomResourceDefinition",
        "metadata": {"name": f"{plural}.{group}"},
        "spec": {"group": group, "scope": "Namespaced", "names": names, "versions": versions},
    }
