"""A real API server admits each variant of the chart, and every pod under `restricted`."""

import copy

import pytest

from tests.deploy import manifests
from tests.deploy.manifests import ROOT, container, variant

pytestmark = [pytest.mark.real_cluster, pytest.mark.usefixtures("definitions")]

_RESTRICTED = "pod-security.kubernetes.io/enforce=restricted"


@pytest.fixture(scope="module")
def admit(server):
    """Asks without storing. No controller runs, so what one would make is made here."""
    server.kubectl("create", "namespace", "admission")
    server.kubectl("label", "namespace", "admission", _RESTRICTED)
    server.kubectl("apply", f"--filename={ROOT / 'k8s' / 'production' / 'runtime-class.yaml'}")
    server.kubectl("create", "priorityclass", "high")

    def admit(resources, pods):
        resources = copy.deepcopy([*resources, *(_as_pod(*each) for each in pods.items())])
        for resource in resources:
            resource["metadata"]["namespace"] = "admission"
        for name in {pod["spec"].get("serviceAccountName", "default") for pod in pods.values()}:
            account = {"name": name, "namespace": "admission"}
            server.apply({"apiVersion": "v1", "kind": "ServiceAccount", "metadata": account})
        strictly = "--dry-run=server", "--validate=strict", "--warnings-as-errors"
        server.kubectl("apply", "--server-side", *strictly, "--filename=-", documents=resources)

    return admit


def _as_pod(name, template):
    return {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": name}, "spec": template["spec"]}


@pytest.mark.parametrize("name", manifests.variants())
def test_it_admits_every_resource_and_pod(admit, name):
    admit(variant(name), variant(name).pods())


def test_it_refuses_a_pod_that_could_gain_privileges(admit):
    pod = copy.deepcopy(variant("minimal").pods()["sandbox"])
    container(pod)["securityContext"]["allowPrivilegeEscalation"] = True
    with pytest.raises(AssertionError, match="violates PodSecurity"):
        admit([], {"sandbox": pod})
