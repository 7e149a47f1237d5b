"""What the NetworkPolicies allow. test_epochs.py compares them with the calls really made."""

import itertools

import pytest

from tests.deploy.manifests import ROOT, SERVICES, Release, Resources, kustomization, variant
from tests.deploy.network import Network

PORTS = (53, 80, 443, 5432, 6443, 8000, 8080, 9090, 9464, 50051, 50052)
CLIENTS = {("client", "scheduler", 50051), ("client", "scheduler", 8080)}
ALWAYS = {
    *CLIENTS,
    *(("prometheus", name, 9464) for name in SERVICES),
    *(("scheduler", name, 50051) for name in SERVICES[1:]),
    *(("test", name, 50051) for name in SERVICES),
    *((name, "dns", 53) for name in ("scheduler", "migrate", "test")),
    *((name, "postgresql", 5432) for name in ("scheduler", "migrate")),
}
KSERVE = {("generator", "dns", 53), ("generator", "model", 8080), ("prometheus", "model", 8080)}
TRAINING = {
    ("training", "dns", 53),
    ("training", "model", 8080),
    ("prometheus", "training", 9090),
    *(("training", name, port) for name in ("internet", "control-plane") for port in (443, 6443)),
}
AGENT = {("generator", "sandbox", 50051)}
CONTROLLER = {
    ("controller", "dns", 53),
    ("controller", "scheduler", 50051),
    ("controller", "internet", 5432),
    ("prometheus", "controller", 9464),
    *(("controller", name, port) for name in ("internet", "control-plane") for port in (443, 6443)),
}
EXTRA = {
    "minimal": set(),
    "external-model": {("generator", "dns", 53), ("generator", "internet", 443)},
    "production": KSERVE | AGENT,
    "everything": KSERVE | AGENT | TRAINING | CONTROLLER | {("scheduler", "internet", 443)},
    "mesh-and-hpa": KSERVE | TRAINING | {("model", "dns", 53), ("model", "internet", 443)},
}


def allowed(release):
    """Every connection to or from the release's pods, in a namespace that is otherwise open."""
    database = kustomization(ROOT / "k8s" / "base").of("StatefulSet")
    network, own = Network(Resources(release + database), release.namespace), release.pods().keys()
    calls = itertools.product(network.peers, network.peers, PORTS)
    return {call for call in calls if own & set(call) and network.allows(*call)}


@pytest.mark.parametrize("name", EXTRA)
def test_nothing_else_is_allowed(name):
    without_console = {("client", "scheduler", 8080)} if name == "mesh-and-hpa" else set()
    assert allowed(variant(name)) == (ALWAYS | EXTRA[name]) - without_console


def test_an_empty_list_of_peers_allows_nobody():
    release = Release("minimal", networkPolicy={"clients": []})
    assert allowed(release) == ALWAYS - CLIENTS


@pytest.mark.parametrize(
    ("url", "chosen", "port"),
    [
        ("http://llm.example.com/v1", 0, 80),
        ("http://llm:8000", 0, 8000),
        ("http://llm", 8080, 8080),
    ],
)
def test_the_generator_reaches_an_external_model_on_its_port_alone(url, chosen, port):
    release = Release(
        "external-model", model={"url": url}, networkPolicy={"externalModelPort": chosen}
    )
    assert allowed(release) - ALWAYS == {("generator", "dns", 53), ("generator", "internet", port)}


def test_the_migration_gets_through_a_closed_namespace_before_the_release_exists():
    hooks = Resources(
        resource
        for resource in variant("minimal")
        if "pre-install" in resource["metadata"].get("annotations", {}).get("helm.sh/hook", "")
    )
    network = Network(Resources(hooks + kustomization(ROOT / "k8s")), "invevolve")
    assert network.allows("migrate", "dns", 53, "UDP")
    assert network.allows("migrate", "postgresql", 5432)
    assert not network.allows("neighbour", "postgresql", 5432)
    weights = {h["kind"]: h["metadata"]["annotations"].get("helm.sh/hook-weight", 0) for h in hooks}
    assert int(weights["NetworkPolicy"]) < int(weights["Job"])


def test_no_policy_holds_an_empty_list_that_the_api_server_would_drop():
    assert all(
        [] not in policy["spec"].values() for policy in variant("minimal").of("NetworkPolicy")
    )


def test_under_cilium_the_api_server_is_named_for_the_pods_that_call_it():
    release = Release("production", networkPolicy={"cilium": True}, controller={"enabled": True})
    assert [policy["spec"] for policy in release.of("CiliumNetworkPolicy")] == [
        {
            "endpointSelector": release.one("NetworkPolicy", name)["spec"]["podSelector"],
            "egress": [{"toEntities": ["kube-apiserver"]}],
        }
        for name in ("controller", "training")
    ]
