"""Every profile lints, renders and validates, and its resources agree with each other."""

import copy
import re
import shutil
from importlib.metadata import version
from urllib.parse import urlsplit

import helm_python
import pytest
import yaml

from invevolve_cli.main import build_parser
from tests.deploy import manifests
from tests.deploy.manifests import (
    CHART,
    COMPONENT,
    PROFILES,
    SERVICES,
    Release,
    container,
    options,
    port_number,
    selects,
    variant,
)
from tests.deploy.schemas import OLDEST_KUBERNETES, validate
from tests.deploy.security import assert_restricted


@pytest.fixture(params=manifests.variants())
def release(request):
    return variant(request.param)


def selected(release, selector):
    pods = release.pods()
    return {name for name in pods if selects(selector, pods[name]["metadata"]["labels"])}


@pytest.mark.parametrize("profile", PROFILES)
def test_helm_lints_it_strictly(profile):
    values = manifests.values(profile)
    report = helm_python.lint(CHART, values, strict=True, kube_version=OLDEST_KUBERNETES)
    assert report["total_charts_linted"] == 1 and not report["errors"]
    assert all(message["severity"] <= 1 for message in report["messages"])


def test_every_resource_is_valid_and_has_its_own_name(release):
    for resource in release:
        validate(resource)
        is_global = resource["kind"].startswith("ClusterRole")
        assert resource["metadata"].get("namespace") == (None if is_global else release.namespace)
    assert len({(r["kind"], r["metadata"]["name"]) for r in release}) == len(release)


@pytest.mark.parametrize(
    ("kind", "component", "path", "value"),
    [
        ("Deployment", "sandbox", "spec.template.spec.runtimeClass", "gvisor"),
        ("Deployment", "sandbox", "spec.template.spec.containers.0.imagePullPolicy", "never"),
        ("Deployment", "sandbox", "spec.template.spec.containers.0.resources.limits.memory", "1GB"),
        ("Service", "sandbox", "metadata.name", "Sandbox"),
        ("ScaledObject", "sandbox", "spec.maxReplicas", 3),
        ("ServiceMonitor", "sandbox", "spec.endpoints.0.honourLabels", True),
        ("PrometheusRule", "alerts", "spec.groups.0.rules.0.for", "a while"),
        ("ServingRuntime", "model", "spec.containers.0.readyProbe", {}),
        ("InferenceService", "model", "spec.predictor.model.storageURI", "hf://a/b"),
        ("InferenceService", "model", "spec.predictor.minReplicas", "1"),
        ("InferenceService", "model", "spec.predictor.autoScaling.behavior.scaleIn", {}),
        ("InferenceService", "model", "spec.predictor.autoScaling.metrics.0.type", "Prometheus"),
    ],
)
def test_validation_catches_a_mistake(kind, component, path, value):
    place = resource = copy.deepcopy(variant("production").one(kind, component))
    validate(resource)
    *steps, last = path.split(".")
    for step in steps:
        place = place[int(step) if step.isdecimal() else step]
    place[last] = value
    with pytest.raises(Exception, match=f"{last}|{value}"):
        validate(resource)


@pytest.mark.parametrize("profile", ["minimal", "external-model"])
def test_the_small_profiles_need_no_crd_or_gpu(profile):
    groups = {resource["apiVersion"].rpartition("/")[0] for resource in variant(profile)}
    assert groups <= {"", "apps", "autoscaling", "batch", "networking.k8s.io", "policy"}
    assert "nvidia.com" not in str(variant(profile))


def test_every_pod_is_restricted_and_only_promotion_and_the_controller_have_a_token(release):
    accounts = {account["metadata"]["name"] for account in release.of("ServiceAccount")}
    for name, pod in release.pods().items():
        assert_restricted(pod)
        calls_the_cluster = name == "controller" or "--promote" in options(pod)
        assert pod["spec"]["automountServiceAccountToken"] is calls_the_cluster
        assert name in ("migrate", "test") or pod["spec"]["serviceAccountName"] in accounts
    assert not release.of("Secret")
    # All that holds across the cluster is the controller's right to its own definition.
    bound = {binding["roleRef"]["name"] for binding in release.of("ClusterRoleBinding")}
    rules = [
        r
        for role in release.of("ClusterRole")
        if role["metadata"]["name"] in bound
        for r in role["rules"]
    ]
    assert len(rules) == len(bound) <= ("controller" in release.pods())
    assert all(rule["resourceNames"] == ["inventorycohorts.invevolve.io"] for rule in rules)


def test_without_cluster_roles_the_controller_is_not_asked_to_use_them():
    release = Release("minimal", controller={"enabled": True, "clusterRoles": False})
    assert not release.of("ClusterRole") and len(release.of("RoleBinding")) == 1
    assert (
        not {"--install-definition", "--role-binding"}
        & options(release.pods()["controller"]).keys()
    )


def test_an_ingress_leads_to_the_console_which_outlasts_the_proxys_last_requests():
    release = variant("ingress")
    (rule,) = release.one("Ingress", "console")["spec"]["rules"]
    backend, api = rule["http"]["paths"][0]["backend"]["service"], release.one("Service", "api")
    assert backend["name"] == api["metadata"]["name"]
    assert backend["port"]["name"] in [port["name"] for port in api["spec"]["ports"]]
    pod = release.pods()["scheduler"]
    assert options(pod)["--http-url"] == f"https://{rule['host']}"
    _, pause = container(pod)["lifecycle"]["preStop"]["exec"]["command"]
    needed = int(pause) + int(options(pod)["--drain-seconds"]) + 10
    assert pod["spec"]["terminationGracePeriodSeconds"] >= needed


def test_waiting_orders_can_be_kept_on_a_claim():
    pod = variant("ingress").pods()["scheduler"]
    mounts = {mount["mountPath"]: mount["name"] for mount in container(pod)["volumeMounts"]}
    (volume,) = (
        v for v in pod["spec"]["volumes"] if v["name"] == mounts[options(pod)["--data-dir"]]
    )
    assert volume["persistentVolumeClaim"] == {"claimName": "waiting"}


def test_selectors_pick_their_own_pods_and_ports(release):
    pods = release.pods()
    for resource in release.of("Deployment") + release.of("PodDisruptionBudget"):
        own = resource["metadata"]["labels"][COMPONENT]
        assert selected(release, resource["spec"]["selector"]) == {own}
        for constraint in pods[own]["spec"].get("topologySpreadConstraints", ()):
            assert selected(release, constraint["labelSelector"]) == {own}
    for service in release.services():
        (name,) = selected(release, {"matchLabels": service["spec"]["selector"]})
        assert name == service["metadata"]["labels"][COMPONENT].replace("api", "scheduler")
        assert all(port_number(pods[name], p["targetPort"]) for p in service["spec"]["ports"])
    for monitor in release.of("ServiceMonitor"):
        selector, (endpoint,) = monitor["spec"]["selector"], monitor["spec"]["endpoints"]
        (service,) = (s for s in release.services() if selects(selector, s["metadata"]["labels"]))
        assert endpoint["port"] in [port["name"] for port in service["spec"]["ports"]]


def test_ports_and_probes_are_where_each_program_listens(release):
    for name in release.pods().keys() & {*SERVICES, "model"}:
        pod = release.pods()[name]
        flags = {"grpc": "--port", "http": "--port", "console": "--http-port"}
        for port in container(pod)["ports"]:
            flag = flags.get(port["name"], f"--{port['name']}-port")
            assert int(options(pod)[flag]) == port["containerPort"]
        for kind in ("startup", "readiness", "liveness"):
            probe = container(pod)[f"{kind}Probe"]
            port = probe["httpGet" if name == "model" else "grpc"]["port"]
            assert port == port_number(pod, "http" if name == "model" else "health")


def test_every_address_is_a_service_of_the_release(release):
    ports = {
        f"{service['metadata']['name']}.{release.namespace}.svc:{port['port']}": service
        for service in release.services()
        for port in service["spec"]["ports"]
    }
    for pod in release.pods().values():
        for flag, value in options(pod).items():
            if flag.endswith("-address"):
                assert flag == f"--{ports[value]['metadata']['labels'][COMPONENT]}-address"
                assert ports[value]["spec"]["clusterIP"] == "None"
            elif flag == "--server":
                assert ports[value]["metadata"]["labels"][COMPONENT] == "scheduler"
            elif flag == "--llm-url" and "model" in release.pods():
                assert f"{urlsplit(value).hostname}:80" in ports
                served = options(release.pods()["model"])["--served-model-name"]
                assert options(pod)["--llm-model"] == served


def test_the_command_line_accepts_every_command(release, monkeypatch):
    monkeypatch.setattr("os.environ", {})
    parser = build_parser()
    for name, pod in release.pods().items():
        if name not in ("model", "test"):
            program, *arguments = container(pod)["command"] + container(pod)["args"]
            assert program == "invevolve" and parser.parse_args(arguments).run


def mounted_secrets(pod):
    return {
        f"{mount['mountPath']}/{item['path']}": (source["secret"]["name"], item["key"])
        for mount in container(pod)["volumeMounts"]
        for volume in pod["spec"]["volumes"]
        if volume["name"] == mount["name"] and "projected" in volume
        for source in volume["projected"]["sources"]
        for item in source["secret"]["items"]
    }


def test_every_secret_exists_and_each_pod_mounts_just_the_files_it_reads(release):
    secrets = manifests.secrets()
    for name, pod in release.pods().items():
        files = mounted_secrets(pod)
        sources = [
            v.get("valueFrom", {}).get("secretKeyRef") for v in container(pod).get("env", ())
        ]
        for secret, key in [*files.values(), *((s["name"], s["key"]) for s in sources if s)]:
            assert secrets[secret][key]
        read = {value for value in options(pod).values() if value.startswith("/etc/")}
        assert name == "test" or read == files.keys()


def test_the_sandbox_holds_nothing_that_opens_another_service():
    pod = variant("everything").pods()["sandbox"]
    assert set(mounted_secrets(pod).values()) == {
        ("invevolve-tokens", "internal-digest"),
        ("invevolve-sandbox-tls", "tls.crt"),
        ("invevolve-sandbox-tls", "tls.key"),
    }
    assert pod["spec"]["runtimeClassName"] == "gvisor"


def test_a_deployment_has_an_autoscaler_or_a_size_and_time_to_drain(release):
    scalers = release.of("ScaledObject") + release.of("HorizontalPodAutoscaler")
    scaled = sorted(scaler["spec"]["scaleTargetRef"]["name"] for scaler in scalers)
    deployments = release.of("Deployment")
    assert scaled == sorted(
        d["metadata"]["name"] for d in deployments if "replicas" not in d["spec"]
    )
    for name in release.pods().keys() & {*SERVICES, "model"}:
        pod = release.pods()[name]
        drain = options(pod)["--shutdown-timeout" if name == "model" else "--drain-seconds"]
        assert pod["spec"]["terminationGracePeriodSeconds"] >= int(drain) + 10


def test_the_model_is_glm_with_its_parsers_on_as_many_gpus_as_it_asks_for():
    pod = variant("production").pods()["model"]
    given, limits = options(pod), container(pod)["resources"]["limits"]
    assert (given["--tool-call-parser"], given["--reasoning-parser"]) == ("glm47", "glm45")
    assert "--enable-auto-tool-choice" in given
    assert given["--tensor-parallel-size"] == limits["nvidia.com/gpu"] == "2"


def rendered_over(live, folder, profile, **changes):
    """Helm's `lookup` finds nothing offline, so a copy of the chart is handed its result."""
    chart = shutil.copytree(CHART, folder / "chart", dirs_exist_ok=True)
    for path in (chart / "templates").iterdir():
        call = rf'lookup "\S+" "{live.get("kind")}" \S+ (\(.*?\)|\$\w+)'
        path.write_text(re.sub(call, "$.Values.global", path.read_text()))
    return Release(profile, chart=chart, **changes, **{"global": live})


@pytest.mark.parametrize(
    ("installed_with", "expected"),
    [(None, "hf://base"), ("hf://base", "pvc://promoted"), ("hf://older", "hf://base")],
    ids=["first-install", "upgrade", "new-value"],
)
def test_an_upgrade_keeps_a_promoted_model(tmp_path, installed_with, expected):

    def service(uri, live):
        changes = {"model": {"kserve": {"storageUri": uri}}}
        return rendered_over(live, tmp_path, "production", **changes).one(
            "InferenceService", "model"
        )

    live = {}
    if installed_with:
        live = service(installed_with, {})
        live["spec"]["predictor"]["model"]["storageUri"] = "pvc://promoted"
    assert service("hf://base", live)["spec"]["predictor"]["model"]["storageUri"] == expected


@pytest.mark.parametrize(
    ("operation", "fields", "replicas"),
    [("Apply", {"f:replicas": {}}, 5), ("Apply", {"f:template": {}}, None), ("Update", {}, 5)],
    ids=["helm-owns-the-size", "the-autoscaler-owns-it", "client-side-apply"],
)
def test_turning_autoscaling_on_keeps_a_pools_size(tmp_path, operation, fields, replicas):
    owners = [{"operation": operation, "fieldsV1": {"f:spec": fields}}, {"operation": "Update"}]
    live = {"kind": "Deployment", "metadata": {"managedFields": owners}, "spec": {"replicas": 5}}
    release = rendered_over(live, tmp_path, "external-model")
    assert release.one("Deployment", "sandbox")["spec"].get("replicas") == replicas


def test_keda_admits_a_scaled_object_while_the_hpa_before_it_still_exists():
    """The rule is that of `verifyHpas` in KEDA 2.20's webhook."""
    scaled = variant("production").one("ScaledObject", "sandbox")
    hpa = variant("mesh-and-hpa").one("HorizontalPodAutoscaler", "sandbox")["metadata"]
    assert hpa["annotations"]["validations.keda.sh/hpa-ownership"] == "false"
    taken_over = scaled["spec"]["advanced"]["horizontalPodAutoscalerConfig"]["name"]
    assert (
        scaled["metadata"]["annotations"]["scaledobject.keda.sh/transfer-hpa-ownership"] == "true"
    )
    # The first chart's HPA had this name. Today's must not, or Helm could not go back to hpa.
    assert taken_over == "invevolve-sandbox" != hpa["name"]


@pytest.mark.parametrize(
    ("before", "now", "advice"),
    [("hpa", "keda", "hpa"), ("keda", "none", "scaledobject"), ("hpa", "none", None)],
)
def test_the_notes_name_the_autoscaler_that_kserve_leaves_behind(tmp_path, before, now, advice):
    metadata = {"annotations": {"serving.kserve.io/autoscalerClass": before}}
    live = {"kind": "InferenceService", "metadata": metadata}
    notes = rendered_over(live, tmp_path, "production", autoscaling={"mode": now}).notes
    assert re.findall(r"delete (\w+) invevolve-model-predictor", notes) == [advice] * bool(advice)


@pytest.mark.parametrize(
    ("profile", "sandbox", "limit", "warned"),
    [
        ("minimal", {}, "6144Mi", False),
        ("production", {}, "22528Mi", False),
        ("production", {"slots": 1, "extraArgs": ["--sandbox-memory", "1000"]}, "7048Mi", False),
        ("minimal", {"resources": {"requests": {"memory": "8Gi"}}}, "8192Mi", False),
        ("production", {"resources": {"limits": {"memory": "6Gi"}}}, "6Gi", True),
    ],
)
def test_the_sandboxs_memory_limit_holds_all_that_runs_in_it(profile, sandbox, limit, warned):
    release = Release(profile, sandbox=sandbox)
    assert container(release.pods()["sandbox"])["resources"]["limits"] == {"memory": limit}
    assert ("WARNING: a sandbox" in release.notes) == warned


def test_the_chart_and_its_images_have_the_packages_version():
    pods = Release("minimal").pods()
    tags = {container(pods[name])["image"].rpartition(":")[2] for name in SERVICES}
    chart = yaml.safe_load((CHART / "Chart.yaml").read_text())
    assert tags == {chart["version"]} == {version("invevolve")} != {"0.1.0"}


@pytest.mark.parametrize("zone", ["Europe/London", "UTC", "Africa/Abidjan"])
def test_a_real_time_zone_is_accepted(zone):
    release = Release("minimal", retraining={"enabled": True, "timeZone": zone})
    assert release.one("CronJob", "training")["spec"]["timeZone"] == zone


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"sandbox": {"replica": 2}}, "replica"),
        ({"scheduler": {"replicas": 0}}, "replicas"),
        ({"sandbox": {"resources": {"limits": {"memory": "4GB"}}}}, "memory"),
        ({"database": {"secretName": ""}}, "secretName"),
        ({"model": {"mode": "vllm"}}, "mode"),
        ({"model": {"mode": "external"}}, "needs model.url"),
        ({"model": {"url": "https://llm.example.com/v1"}}, "needs model.mode external"),
        ({"model": {"mode": "external", "url": "https://me:secret@example.com"}}, "url"),
        ({"model": {"agent": True}}, "needs a model"),
        ({"autoscaling": {"mode": "keda"}}, "monitoring.enabled"),
        ({"sandbox": {"allowUnisolated": True}}, "runtimeClassName"),
        ({"monitoring": {"enabled": True, "alerts": {"Typo": {}}}}, "no alert is named Typo"),
        ({"retraining": {"schedule": "monthly"}}, "schedule"),
        ({"retraining": {"timeZone": "Europe/Atlantis"}}, "timeZone"),
        ({"retraining": {"volumeClaim": "a..b"}}, "volumeClaim"),
        ({"scheduler": {"resources": {"requests": {"memory": "4.3G"}}}}, "above its limit of 4Gi"),
        ({"certifier": {"resources": {"limits": {"cpu": 0.04}}}}, "cpu request of 50m"),
        ({"controller": {"enabled": True, "sources": ["sqlite"]}}, "sources"),
        ({"controller": {"enabled": True, "namespaces": ["shop*"]}}, "namespaces"),
        ({"controller": {"enabled": True, "tokenKey": "write"}}, "a token of its own"),
        ({"ingress": {"enabled": True}}, "needs ingress.host"),
        ({"ingress": {"enabled": True, "host": "a.example.com"}}, "needs networkPolicy.ingress"),
        ({"release": "1st.try"}, "start with a letter"),
    ],
)
def test_a_wrong_value_is_refused_by_name(changes, complaint):
    with pytest.raises(helm_python.HelmError, match=complaint):
        Release("minimal", **changes)
