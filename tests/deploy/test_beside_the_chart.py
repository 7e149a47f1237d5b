"""The kustomization, the Secrets script, the images and the Compose file."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml
from cryptography import x509

from invevolve_cli.main import build_parser
from tests.deploy import manifests
from tests.deploy.manifests import ROOT, SERVICES, Release, container, kustomization, variant
from tests.deploy.schemas import validate
from tests.deploy.security import assert_restricted
from tests.deploy.tools import program
from tests.services import samples
from tests.services.fleet import Process

K8S, DOCKER = ROOT / "k8s", ROOT / "docker"


def test_every_resource_is_valid_and_every_pod_restricted():
    resources = kustomization(K8S)
    for resource in resources + manifests.secret_manifests():
        validate(resource)
    assert resources.pods().keys() == {"postgresql", "model-download"}
    for pod in resources.pods().values():
        assert_restricted(pod)


@pytest.mark.skipif(not shutil.which("kubectl"), reason="kubectl is not installed")
def test_real_kustomize_builds_the_same_resources(tmp_path):
    (tmp_path / "config").write_text("apiVersion: v1\nkind: Config\n")
    command = ["kubectl", "kustomize", "--kubeconfig", tmp_path / "config", K8S]
    built = manifests.documents(subprocess.run(command, capture_output=True, check=True).stdout)
    for resource in built:
        cluster_wide = resource["kind"] in ("Namespace", "RuntimeClass")
        assert resource["metadata"].pop("namespace", None) == (
            None if cluster_wide else "invevolve"
        )
    assert len(built) == len(kustomization(K8S)) and all(r in built for r in kustomization(K8S))


def test_it_has_the_volumes_gpus_and_connections_that_production_can_ask_for():
    release, beside = Release("production", retraining={"enabled": True}), kustomization(K8S)
    predictor = release.one("InferenceService", "model")["spec"]["predictor"]
    training, download = release.pods()["training"], beside.pods()["model-download"]
    claim, folder = predictor["model"]["storageUri"].removeprefix("pvc://").split("/")
    assert container(download)["args"][1] == f"/models/{folder}"
    used = [p["spec"]["volumes"][0]["persistentVolumeClaim"] for p in (download, training)]
    claims = [c["metadata"]["name"] for c in beside.of("PersistentVolumeClaim")]
    assert [each["claimName"] for each in used] == claims and claims[0] == claim

    serving, learning = (
        int(each["resources"]["limits"]["nvidia.com/gpu"])
        for each in (predictor["model"], container(training))
    )
    quota = beside.of("ResourceQuota")[0]["spec"]["hard"]["requests.nvidia.com/gpu"]
    assert int(quota) >= serving * (predictor["maxReplicas"] + 1) + learning
    schedulers = release.one("ScaledObject", "scheduler")["spec"]["maxReplicaCount"]
    connections = manifests.options(beside.pods()["postgresql"])["max_connections"]
    assert int(connections) >= 25 * schedulers * 1.25


def test_secrets_are_new_each_time_and_name_the_right_hosts():
    usual, other = manifests.secrets(), manifests.secrets("shops", "east-invevolve")
    for name, key in (("invevolve-database", "password"), ("invevolve-tokens", "write")):
        assert usual[name][key] != other[name][key] and len(usual[name][key]) >= 32

    def hosts(name):
        certificate = x509.load_pem_x509_certificate(other[name]["tls.crt"].encode())
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
        return set(names.value.get_values_for_type(x509.DNSName))

    services = Release("minimal", "east", "shops").of("Service")
    sandbox = {"east-invevolve-sandbox.shops.svc"}
    assert hosts("invevolve-sandbox-tls") == sandbox
    others = {f"{service['metadata']['name']}.shops.svc" for service in services} - sandbox
    assert hosts("invevolve-tls") == others | {"localhost"}


@pytest.mark.parametrize("path", ["docker/Dockerfile", "training_jobs/Dockerfile"])
def test_an_image_gets_every_package_and_runs_as_the_charts_user(path):
    text = (ROOT / path).read_text()
    lines = re.findall(r"^COPY (?!--from)(.*) \S+$", text, re.MULTILINE)
    copied = {source for line in lines for source in line.split()}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert {package.split("/")[0] for package in packages} | {"README.md"} <= copied
    assert project["tool"]["hatch"]["version"]["path"] in copied
    admitted = re.findall(r"^!(.*)$", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    assert all(name in admitted and (ROOT / name).exists() for name in copied)
    # `make check-images` can vouch only for an install that reads the files that it resolves.
    (install,) = re.findall(r"--requirement (.*?)(?: \\)?$", text, re.MULTILINE)
    assert f"$(RESOLVE) {install} >" in (ROOT / "make" / "deploy.mk").read_text()
    user = variant("minimal").pods()["sandbox"]["spec"]["securityContext"]["runAsUser"]
    for stage in re.split(r"^FROM ", text, flags=re.MULTILINE)[1:]:
        if not re.match(r"\S+ AS (build|runtime)", stage):
            assert f"\nUSER {user}:{user}\n" in stage


@pytest.fixture(scope="module")
def compose():
    """With the secrets that `make compose-up` makes put in."""
    made = subprocess.check_output([sys.executable, DOCKER / "make_env.py"], text=True)
    secrets = dict(line.split("=") for line in made.split())
    text = re.sub(r"\$\{\w+:-\}", '""', (DOCKER / "compose.yaml").read_text())
    secrets["VERSION"] = version("invevolve")
    return yaml.safe_load(re.sub(r"\$\{(\w+):\?.*?\}", lambda m: secrets[m[1]], text))["services"]


def test_compose_gives_each_service_options_that_it_reads_and_a_way_to_its_peers(
    compose, monkeypatch
):
    parsed = {}
    for name in SERVICES:
        assert compose[name]["image"] == container(variant("minimal").pods()[name])["image"]
        monkeypatch.setattr("os.environ", compose[name]["environment"])
        parsed[name] = vars(build_parser().parse_args(compose[name]["command"]))
        for variable in compose[name]["environment"]:
            option = variable.removeprefix("INVEVOLVE_").lower()
            assert parsed[name].keys() & {option, f"{option}_file"}

    def networks(name):
        return set(compose[name].get("networks", ["default"]))

    (scraped,) = yaml.safe_load((DOCKER / "prometheus.yml").read_text())["scrape_configs"]
    (names,) = scraped["dns_sd_configs"]
    assert {(name, names["port"]) for name in names["names"]} == {
        (name, parsed[name]["metrics_port"]) for name in SERVICES
    }
    for name in SERVICES[1:]:
        assert parsed["scheduler"][f"{name}_address"] == f"{name}:{parsed[name]['port']}"
        assert networks(name) & networks("scheduler") and networks(name) & networks("prometheus")
    assert not networks("sandbox") & (networks("postgresql") | {"default"})
    for service in compose.values():
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        sources = [volume.split(":")[0] for volume in service.get("volumes", ())]
        assert all((DOCKER / source).exists() for source in sources if source.startswith("."))


def test_composes_prometheus_loads_its_configuration_and_the_alerts(compose, tmp_path):
    for volume in compose["prometheus"]["volumes"][:2]:
        source, target, _ = volume.split(":")
        (tmp_path / target.removeprefix("/etc/prometheus/")).symlink_to(DOCKER / source)
    command = [program("promtool", "prometheus"), "check", "config", tmp_path / "prometheus.yml"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0 and "3 rule files found" in done.stdout, done.stdout + done.stderr


def test_the_images_take_a_base_of_ones_own():
    command = ["make", "--dry-run", "images", "training-image", "BASE_IMAGE=ours:1"]
    builds = re.findall(
        "^docker build.*", subprocess.check_output(command, cwd=ROOT, text=True), re.M
    )
    assert len(builds) == 3 and all("--build-arg BASE_IMAGE=ours:1" in line for line in builds)
    for path in (DOCKER / "Dockerfile", ROOT / "training_jobs" / "Dockerfile"):
        assert set(re.findall(r"^FROM (\S+)", path.read_text(), re.M)) <= {"$BASE_IMAGE", "runtime"}


def test_without_an_engine_compose_says_so(tmp_path):
    nowhere = os.environ | {"DOCKER_HOST": f"unix://{tmp_path}/none"}
    done = subprocess.run(["make", "compose-order"], cwd=ROOT, env=nowhere, capture_output=True)
    assert done.returncode and b"This needs a container engine" in done.stderr


def test_composes_first_order_is_served(tmp_path):
    samples.table().to_csv(sales := tmp_path / "sales.csv", index=False)
    services = Process(tmp_path, []).ready()
    try:
        command = [DOCKER / "first-order.sh", Path(sys.executable).with_name("invevolve"), sales]
        said = subprocess.check_output(
            command, env=os.environ | {"INVEVOLVE_SERVER": services.address}
        )
    finally:
        services.kill()
    assert all(sku.encode() in said for sku in samples.sales(0, 1).skus)
