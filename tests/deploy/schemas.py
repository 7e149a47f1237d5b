"""Strict validation of any resource: unknown kinds and fields fail, as do values out of form."""

import ast
import json
import re
from functools import cache
from importlib.resources import files

from cloudcoil.models.keda import v1alpha1 as keda
from cloudcoil.models.prometheus_operator import v1 as monitoring
from jsonschema import Draft202012Validator

from tests.deploy.manifests import ROOT
from tests.deploy.tools import require

OLDEST_KUBERNETES = "1.29.0"
_KSERVE_MODELS = ROOT / ".venv" / "kserve-sdk" / "kserve" / "models"
_OPERATORS = {"keda.sh/v1alpha1": keda, "monitoring.coreos.com/v1": monitoring}
_SCALARS = {"str": "string", "int": "integer", "bool": "boolean"}
_LABEL = r"[a-z]([-a-z0-9]{0,61}[a-z0-9])?"
_QUANTITY = r"\d+(\.\d+)?(m|[kMGT]|[KMGT]i)?"
# What the published schemas leave to the API server and to KServe's webhook.
_CHOICES = {
    "imagePullPolicy": "Always|IfNotPresent|Never",
    "restartPolicy": "Always|OnFailure|Never",
    "protocol": "TCP|UDP",
    "policyTypes": "Ingress|Egress",
    "whenUnsatisfiable": "DoNotSchedule|ScheduleAnyway",
    "fsGroupChangePolicy": "Always|OnRootMismatch",
    "unhealthyPodEvictionPolicy": "AlwaysAllow|IfHealthyBudget",
    "concurrencyPolicy": "Allow|Forbid|Replace",
    "podReplacementPolicy": "Failed|TerminatingOrFailed",
    "effect": "NoSchedule|PreferNoSchedule|NoExecute",
    "operator": "In|NotIn|Exists|DoesNotExist|Equal",
    "accessModes": "ReadWriteOnce|ReadOnlyMany|ReadWriteMany",
    "medium": "Memory",
    "backend": "prometheus|graphite",
    "sizeLimit": _QUANTITY,
    "serving.kserve.io/deploymentMode": "Standard|Knative|ModelMesh",
    "serving.kserve.io/autoscalerClass": "hpa|keda|external|none",
}
_TYPES = {
    "strategy": "RollingUpdate|Recreate",
    "metrics": "Resource|External|PodMetric",
    "target": "Utilization|Value|AverageValue",
    "policies": "Pods|Percent",
}


def validate(resource):
    version, kind = resource["apiVersion"], resource["kind"]
    group, _, release = version.rpartition("/")
    if version in _OPERATORS:
        getattr(_OPERATORS[version], kind).model_validate_json(json.dumps(resource), extra="forbid")
    else:
        if group == "serving.kserve.io":
            schema = _kserve_schema(release.capitalize() + kind)
        else:
            schema = _kubernetes_schema(f"{group.split('.')[0] or 'core'}.{release}.{kind}")
        Draft202012Validator(schema | {"$defs": _definitions()}).validate(resource)
    longest = 52 if kind == "CronJob" else 63
    name = resource["metadata"]["name"]
    if kind == "CustomResourceDefinition":
        assert name == f"{resource['spec']['names']['plural']}.{resource['spec']['group']}"
        return
    is_label = re.fullmatch(_LABEL, name) and len(name) <= longest
    assert is_label or kind.startswith("ClusterRole"), f"{name} cannot name a {kind}"
    _check_values(resource, ("", ""))


def _check_values(value, path):
    if isinstance(value, dict):
        for key, inner in value.items():
            _check_values(inner, (*path, key))
    elif isinstance(value, list):
        for inner in value:
            _check_values(inner, path)
    else:
        *_, parent, key = path
        form = _TYPES.get(parent) if key == "type" else _CHOICES.get(key)
        if parent in ("requests", "limits", "hard"):
            form = _QUANTITY
        elif parent in ("labels", "matchLabels", "selector", "nodeSelector"):
            form = r"\w([-\w.]{0,61}\w)?"
        assert value is not None, f"{'.'.join(path[2:])} is empty"
        assert re.fullmatch(form or "(?s).*", str(value)), f"{'.'.join(path[2:])} is {value!r}"


@cache
def _definitions():
    """kubernetes-validate's strict schemas, which its own function reads again at each call."""
    folder = files("kubernetes_validate") / "kubernetes-json-schema"
    text = (folder / f"v{OLDEST_KUBERNETES}-local-strict" / "_definitions.json").read_text()
    return json.loads(text)["$defs"]


def _kubernetes_schema(suffix):
    (name,) = (name for name in _definitions() if name.endswith(f".{suffix}"))
    return {"$ref": f"#/$defs/{name}"}


@cache
def _kserve_classes():
    """Each class of the SDK, which is generated from KServe's Go types, by field."""
    require(_KSERVE_MODELS.exists(), "KServe's SDK is missing: run make test-deploy")
    classes = {}
    for path in _KSERVE_MODELS.glob("v1*.py"):
        text = path.read_text()
        types, names = (
            ast.literal_eval(re.search(rf"{table} = (\{{.*?\}})", text, re.DOTALL)[1])
            for table in ("openapi_types", "attribute_map")
        )
        classes[re.search(r"^class (\w+)", text, re.MULTILINE)[1]] = {
            names[field]: types[field] for field in types
        }
    return classes


@cache
def _kserve_schema(name):
    if name in _SCALARS:
        return {"type": _SCALARS[name]}
    if name.startswith("list["):
        return {"type": "array", "items": _kserve_schema(name[5:-1])}
    if name.startswith("dict(str, "):
        return {"type": "object", "additionalProperties": _kserve_schema(name[10:-1])}
    if name == "V1beta1MetricQuantity":
        return {"type": ["string", "integer"]}
    if name in _kserve_classes():
        fields = {key: _kserve_schema(kind) for key, kind in _kserve_classes()[name].items()}
        return {"type": "object", "properties": fields, "additionalProperties": False}
    version, kind = re.fullmatch(r"\w*?V(\d)([A-Z]\w*)|.*", name).groups()
    found = [known for known in _definitions() if known.endswith(f".v{version}.{kind}")]
    # A type that Kubernetes of that age lacks can have no valid value.
    return {"$ref": f"#/$defs/{found[0]}"} if found else False
