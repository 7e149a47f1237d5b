"""The chart as real Helm renders it, and the resources that go beside it."""

import base64
import copy
import json
import subprocess
from functools import cache
from pathlib import Path

import helm_python
import yaml

from tests.deploy.tools import program

ROOT = Path(__file__).parents[2]
CHART = ROOT / "helm" / "invevolve"
PROFILES = ("minimal", "external-model", "production")
SERVICES = ("scheduler", "generator", "sandbox", "certifier")
COMPONENT = "app.kubernetes.io/component"
DAIRY_TOKEN = "made-up-token-for-the-dairy"
_POD_TEMPLATES = {
    "Pod": (),
    "Deployment": ("spec", "template"),
    "StatefulSet": ("spec", "template"),
    "Job": ("spec", "template"),
    "CronJob": ("spec", "jobTemplate", "spec", "template"),
}


class _NoRepeatedKeys(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):
    def construct_mapping(self, node, deep=False):
        keys = [key.value for key, _ in node.value]
        assert len(keys) == len(set(keys)), f"a key is repeated among {keys}"
        return super().construct_mapping(node, deep)


def documents(text):
    return [document for document in yaml.load_all(text, _NoRepeatedKeys) if document]


def merged(base, changes):
    if not (isinstance(base, dict) and isinstance(changes, dict)):
        return changes
    return base | {key: merged(base.get(key), value) for key, value in changes.items()}


def values(profile, **changes):
    return merged(documents((CHART / "profiles" / f"{profile}.yaml").read_text())[0], changes)


class Resources(list):
    def of(self, kind):
        return [resource for resource in self if resource["kind"] == kind]

    def one(self, kind, component):
        (found,) = (r for r in self.of(kind) if r["metadata"]["labels"][COMPONENT] == component)
        return found

    def pods(self):
        """Every pod's template by component, or else by name, with those that KServe would make."""
        found = {}
        for resource in self:
            if resource["kind"] == "InferenceService":
                pod = _predictor_pod(resource, self.one("ServingRuntime", "model"))
            elif resource["kind"] in _POD_TEMPLATES:
                pod = resource
                for key in _POD_TEMPLATES[resource["kind"]]:
                    pod = pod[key]
            else:
                continue
            found[pod["metadata"]["labels"].get(COMPONENT, resource["metadata"]["name"])] = pod
        return found

    def services(self):
        """With those that KServe would make."""
        made = [_predictor_service(s, self.pods()["model"]) for s in self.of("InferenceService")]
        return self.of("Service") + made


class Release(Resources):
    def __init__(self, profile, release="invevolve", namespace="invevolve", chart=CHART, **changes):
        self.name, self.namespace = release, namespace
        with helm_python.Chart.load(chart) as loaded:
            files = loaded.render(values(profile, **changes), name=release, namespace=namespace)
        self.notes = files["invevolve/templates/NOTES.txt"]
        super().__init__(
            document
            for path, text in sorted(files.items())
            if path.endswith(".yaml")
            for document in documents(text)
        )


def _predictor_pod(service, runtime):
    """KServe lays the model's container over the runtime's, and joins their lists."""
    predictor = copy.deepcopy(service["spec"]["predictor"])
    own, (base,) = predictor["model"], runtime["spec"]["containers"]
    joined = {key: base[key] + own.get(key, []) for key in ("args", "env")}
    container = _without(base | own | joined, "modelFormat", "runtime", "storageUri")
    spec = _without(predictor, "model", "minReplicas", "maxReplicas", "autoScaling")
    spec |= {"containers": [container], "volumes": runtime["spec"]["volumes"]}
    return {"metadata": {"labels": service["metadata"]["labels"]}, "spec": spec}


def _predictor_service(service, pod):
    port, labels = pod["spec"]["containers"][0]["ports"][0], pod["metadata"]["labels"]
    ports = [{"name": port["name"], "port": 80, "targetPort": port["containerPort"]}]
    return {
        "metadata": service["metadata"] | {"name": f"{service['metadata']['name']}-predictor"},
        "spec": {"selector": labels, "ports": ports},
    }


def _without(fields, *keys):
    return {key: value for key, value in fields.items() if key not in keys}


def container(pod):
    (only,) = pod["spec"]["containers"]
    return only


def options(pod):
    pairs = (argument.partition("=") for argument in container(pod)["args"])
    return {flag: value for flag, _, value in pairs}


def port_number(pod, port):
    """The number of a port that the pod declares, given by name or by number."""
    declared = container(pod)["ports"]
    (number,) = (p["containerPort"] for p in declared if port in (p["name"], p["containerPort"]))
    return number


def selects(selector, labels):
    expressions = selector.get("matchExpressions", ())
    assert all(expression["operator"] == "In" for expression in expressions)
    return selector.get("matchLabels", {}).items() <= labels.items() and all(
        labels.get(expression["key"]) in expression["values"] for expression in expressions
    )


def kustomization(folder):
    found = Resources()
    for name in documents((folder / "kustomization.yaml").read_text())[0]["resources"]:
        path = folder / name
        found += kustomization(path) if path.is_dir() else documents(path.read_text())
    return found


@cache
def secret_manifests(namespace="invevolve", prefix="invevolve"):
    program("openssl", "openssl")
    command = [ROOT / "k8s" / "make-secrets.sh", namespace, prefix]
    return documents(subprocess.run(command, capture_output=True, check=True).stdout)


def secrets(*names):
    """What k8s/make-secrets.sh makes, and what is the user's to add."""
    made = {
        secret["metadata"]["name"]: {
            key: base64.b64decode(value).decode() for key, value in secret["data"].items()
        }
        for secret in secret_manifests(*names)
    }
    made["invevolve-tokens"]["scoped"] = f"dairy {DAIRY_TOKEN} roles=order cohorts=dairy\n"
    return made | {
        "invevolve-model-key": {"key": "made-up-key-for-loopback"},
        "invevolve-webhooks": {"webhooks": f"http://127.0.0.1:9/ {'a' * 44} cohorts=none"},
    }


def dashboard_queries(release):
    """Each panel's title and query."""
    for config_map in release.of("ConfigMap"):
        (text,) = config_map["data"].values()
        for panel in json.loads(text)["panels"]:
            yield from ((panel["title"], target["expr"]) for target in panel.get("targets", ()))


def scaling_triggers(release):
    """Each autoscaler's component, query, and threshold for one replica."""
    for scaled in release.of("ScaledObject"):
        component = scaled["metadata"]["labels"][COMPONENT]
        for trigger in scaled["spec"]["triggers"]:
            yield component, trigger["metadata"]["query"], float(trigger["metadata"]["threshold"])
    for service in release.of("InferenceService"):
        for metric in service["spec"]["predictor"]["autoScaling"]["metrics"]:
            external = metric["external"]
            yield "model", external["metric"]["query"], float(external["target"]["value"])


def variants():
    """The three profiles, and between them every other switch of the chart."""
    placed = {
        "nodeSelector": {"pool": "batch"},
        "tolerations": [{"key": "spot", "operator": "Exists"}],
    }
    extras = {"extraEnv": [{"name": "TZ", "value": "UTC"}], **placed}
    everything = {
        "imagePullSecrets": ["puller"],
        "service": {"type": "LoadBalancer", "annotations": {"team": "supply"}},
        "scheduler": {"podAnnotations": {"team": "supply"}, "priorityClassName": "high", **extras},
        "sandbox": {"runtimeClassName": "gvisor", "extraArgs": ["--sandbox-seconds=30"], **extras},
        "certifier": {"maxReplicas": 3},
        "tokens": {"scopedKey": "scoped"},
        "console": {"url": "https://orders.example.com"},
        "webhooks": {"secretName": "invevolve-webhooks"},
        "controller": {"enabled": True, "secretNames": ["erp"], **extras},
        "model": {"apiKey": {"secretName": "invevolve-model-key"}, "kserve": extras},
        "monitoring": {"labels": {"release": "monitoring"}},
        "dashboards": {"annotations": {"grafana_folder": "InvEvolve"}},
        "retraining": {"enabled": True, "queue": "gpus", "set": ["grpo.max_steps=9"], **placed},
    }
    long_name = "a-release-with-the-longest-name-that-helm-will-accept"
    return {profile: (profile, {}) for profile in PROFILES} | {
        "everything": ("production", {"release": long_name, "namespace": "shops", **everything}),
        "mesh-and-hpa": (
            "production",
            {
                "tls": {"enabled": False},
                "console": {"enabled": False},
                "autoscaling": {"mode": "hpa"},
                "model": {"agent": False, "kserve": {"storageUri": "hf://zai-org/GLM-4.7-Flash"}},
                "retraining": {"enabled": True, "promote": False, "config": "cpu", "gpus": 0},
            },
        ),
        "ingress": (
            "minimal",
            {
                "ingress": {
                    "enabled": True,
                    "host": "orders.example.com",
                    "tlsSecretName": "public",
                },
                "networkPolicy": {"ingress": [{"podSelector": {"matchLabels": {"app": "proxy"}}}]},
                "database": {"waitingClaim": "waiting"},
            },
        ),
        "fixed-size": ("production", {"autoscaling": {"mode": "none"}, "listenAddress": "::"}),
    }


@cache
def variant(name):
    profile, changes = variants()[name]
    return Release(profile, **changes)
