"""Real Helm 4 against a real API server: who owns a field, and what an upgrade does to it."""

import re
import shutil
import subprocess
from importlib.metadata import version

import helm_python
import pytest

from tests.deploy.manifests import CHART, ROOT, container, values

pytestmark = pytest.mark.real_cluster

RELEASED = "893e33c"


@pytest.fixture(scope="module")
def charts(definitions, tmp_path_factory):
    """The released chart, and today's."""
    folder = tmp_path_factory.mktemp("charts")
    archive = subprocess.check_output(["git", "archive", RELEASED, "helm/invevolve"], cwd=ROOT)
    subprocess.run(["tar", "--extract"], input=archive, cwd=folder, check=True)
    both = folder / "helm" / "invevolve", shutil.copytree(CHART, folder / "today")
    shutil.rmtree(both[0] / "crds")  # the server has today's, as the controller sees to
    for chart in both:
        (chart / "templates" / "migration.yaml").unlink()  # its pod would never run
    return both


@pytest.fixture
def namespace(server, request):
    name = re.sub(r"[^a-z]+", "-", request.node.name)[-40:].strip("-")
    server.kubectl("create", "namespace", name)
    return name


@pytest.fixture
def helm(server, namespace):
    with helm_python.Config(kubeconfig_path=server.kubeconfig, namespace=namespace) as helm:
        yield helm


def scaled_by(mode):
    return values("production", autoscaling={"mode": mode})


@pytest.mark.parametrize("before", ["none", "hpa", "keda"])
@pytest.mark.parametrize("after", ["none", "hpa", "keda"])
def test_every_change_of_autoscaler_keeps_the_pools_size(
    server, helm, namespace, charts, before, after
):
    def size():
        return server.get("deployment/invevolve-sandbox", "-n", namespace)["spec"]["replicas"]

    helm.install(charts[0], "invevolve", scaled_by(before), namespace=namespace)
    if before != "none":  # as its autoscaler would
        server.kubectl("scale", "deployment", "--all", "--replicas=2", "-n", namespace)
    for mode in (after, after, before):
        helm.upgrade(charts[1], "invevolve", scaled_by(mode), namespace=namespace)
        kinds = {s["kind"] for s in server.get("hpa,scaledobject", "-n", namespace)["items"]}
        assert size() == 2
        assert kinds == {"hpa": {"HorizontalPodAutoscaler"}, "keda": {"ScaledObject"}}.get(
            mode, set()
        )


def test_every_pod_gets_the_new_image_and_a_rollback_the_old(server, helm, namespace, charts):
    def tags():
        deployments = server.get("deployments", "-n", namespace)["items"]
        return [container(d["spec"]["template"])["image"].partition(":")[2] for d in deployments]

    def rights():
        return server.kubectl("get", "clusterroles,clusterrolebindings").count(namespace)

    given = values("minimal", controller={"enabled": True})
    helm.install(charts[0], "invevolve", given, namespace=namespace)
    assert tags() == ["0.1.0"] * 5
    helm.upgrade(charts[1], "invevolve", reuse_values=True, namespace=namespace)
    assert tags() == [version("invevolve")] * 5 and rights()
    helm.rollback("invevolve", version=1)
    assert tags() == ["0.1.0"] * 5 and not rights()


def test_an_upgrade_leaves_the_size_that_an_autoscaler_chose(server, helm, namespace, charts):
    helm.install(charts[1], "invevolve", scaled_by("none"), namespace=namespace)
    helm.upgrade(charts[1], "invevolve", scaled_by("hpa"), namespace=namespace)
    sandbox = ("deployment/invevolve-sandbox", "-n", namespace)
    server.kubectl("patch", *sandbox, "--field-manager=hpa", "-p", '{"spec": {"replicas": 7}}')
    helm.upgrade(charts[1], "invevolve", scaled_by("hpa"), namespace=namespace)
    assert server.get(*sandbox)["spec"]["replicas"] == 7


def test_an_upgrade_with_reused_values_changes_nothing_twice(server, helm, namespace, charts):
    def generations():
        found = server.get("networkpolicy,deployment", "-n", namespace)["items"]
        return [resource["metadata"]["generation"] for resource in found]

    helm.install(charts[0], "invevolve", values("minimal"), namespace=namespace)
    helm.upgrade(charts[1], "invevolve", reuse_values=True, namespace=namespace)
    first = generations()
    helm.upgrade(charts[1], "invevolve", reuse_values=True, namespace=namespace)
    assert generations() == first


def test_a_promoted_model_outlives_an_upgrade_and_yields_to_a_rollback(
    server, helm, namespace, charts
):
    from invevolve_training.cluster.connection import connect
    from invevolve_training.cluster.inference_service import InferenceService

    helm.install(charts[1], "invevolve", values("production"), namespace=namespace)
    model = InferenceService(connect(str(server.kubeconfig), None, namespace), "invevolve-model")
    installed = model.serving().storage_uri
    model.advance(model.serving(), "pvc://runs/one/model")
    helm.upgrade(charts[1], "invevolve", values("production"), namespace=namespace)
    assert model.serving().storage_uri == "pvc://runs/one/model"
    helm.rollback("invevolve", version=1)
    assert model.serving().storage_uri == installed
