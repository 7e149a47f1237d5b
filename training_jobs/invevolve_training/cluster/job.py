"""The Kubernetes Job that runs `invevolve train run`, as plain data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from invevolve.errors import InputError
from invevolve_training.config import SHIPPED, load_config

LABELS = {"app.kubernetes.io/name": "invevolve", "app.kubernetes.io/component": "training"}
JOB_NAME_LABEL = "batch.kubernetes.io/job-name"
QUEUE_LABEL = "kueue.x-k8s.io/queue-name"
CONTAINER = "train"
METRICS_PORT = 9090

_USER = 10001
_BAD_INPUT = 2
_DOMAIN = r"[a-z0-9](?:[-a-z0-9]*[a-z0-9])?(?:\.[a-z0-9](?:[-a-z0-9]*[a-z0-9])?)*"
_NAME = re.compile(rf"(?=.{{1,63}}$){_DOMAIN}")
_QUANTITY = re.compile(r"(?=.*[1-9])\d+(\.\d+)?(m|[kMGT]|[KMGT]i)?")
_WORD = r"[a-zA-Z0-9](?:[\w.-]{0,61}[a-zA-Z0-9])?"
_KEY = rf"(?:{_DOMAIN}/)?{_WORD}"
_VALUE = rf"(?:{_WORD})?"
_RESOURCE = re.compile(rf"{_DOMAIN}/{_WORD}", re.ASCII)
_TOLERATION = re.compile(
    rf"({_KEY})(?:=({_VALUE}))?(?::(NoSchedule|PreferNoSchedule|NoExecute))?", re.ASCII
)
_SELECTOR = re.compile(rf"({_KEY})=({_VALUE})", re.ASCII)


@dataclass(frozen=True)
class JobOptions:
    """Each field is the `invevolve train submit` option of that name.

    Empty sizes follow the number of GPUs. With `promote`, the Job ends by offering its model to
    that InferenceService, whose present model answers at `llm_url` as `llm_model`.
    """

    name: str
    image: str
    volume_claim: str = "invevolve-training"
    gpu_resource: str = "nvidia.com/gpu"
    cpu: str = ""
    memory: str = ""
    shared_memory: str = ""
    tolerations: Sequence[str] = ()
    node_selector: Sequence[str] = ()
    queue: str = ""
    secret: str = ""
    pull_secret: str = ""
    service_account: str = ""
    retries: int = 3
    hours: int = 0
    promote: str = ""
    llm_url: str = ""
    llm_model: str = ""

    def __post_init__(self) -> None:
        check_name("--name", self.name)
        check_name("--volume-claim", self.volume_claim)
        for field in ("queue", "secret", "pull_secret", "service_account", "promote"):
            if value := getattr(self, field):
                check_name(f"--{field.replace('_', '-')}", value)
        for field in ("cpu", "memory", "shared_memory"):
            if value := getattr(self, field):
                _matched(
                    _QUANTITY, f"--{field.replace('_', '-')}", value, "a size such as 8 or 16Gi"
                )
        _matched(re.compile(r"[\w.:/@-]+"), "--image", self.image, "an image reference")
        _matched(_RESOURCE, "--gpu-resource", self.gpu_resource, "like nvidia.com/gpu")
        if not (0 <= self.retries <= 1000 and 0 <= self.hours <= 10_000):
            raise InputError("--retries must be from 0 to 1000, and --hours from 0 to 10000")
        if self.promote and not (self.llm_url and self.llm_model and self.service_account):
            raise InputError("--promote needs --llm-url, --llm-model and --service-account")


def check_name(option: str, name: str) -> None:
    _matched(_NAME, option, name, "up to 63 lower-case letters, digits and hyphens")


def build_job(options: JobOptions, config: str, changes: Sequence[str] = ()) -> dict[str, Any]:
    """`config` and `changes` are as for `load_config`; a file's content travels inside the Job."""
    gpus = load_config(config, changes).gpus
    labels = {**LABELS, **({QUEUE_LABEL: options.queue} if options.queue else {})}
    spec = {
        "backoffLimit": options.retries,
        # The next pod resumes from the last checkpoint, so the old one must be gone first.
        "podReplacementPolicy": "Failed",
        "podFailurePolicy": {
            "rules": [
                {
                    "action": "Ignore",
                    "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}],
                },
                {
                    "action": "FailJob",
                    "onExitCodes": {
                        "containerName": CONTAINER,
                        "operator": "In",
                        "values": [_BAD_INPUT],
                    },
                },
            ]
        },
        "activeDeadlineSeconds": options.hours * 3600 or None,
        "suspend": True if options.queue else None,  # Kueue lifts this on admission
        "template": {
            "metadata": {
                "labels": dict(LABELS),
                "annotations": {
                    "prometheus.io/scrape": "true",
                    "prometheus.io/port": str(METRICS_PORT),
                },
            },
            "spec": _pod(options, gpus, _arguments(options, config, changes)),
        },
    }
    metadata = {"name": options.name, "labels": labels}
    return {"apiVersion": "batch/v1", "kind": "Job", "metadata": metadata, "spec": _given(spec)}


def _arguments(options: JobOptions, config: str, changes: Sequence[str]) -> list[str]:
    if config not in SHIPPED:
        config, changes = load_config(config, changes).model_dump_json(), ()
    typed = [f"--config={config}", *(f"--set={change}" for change in changes)]
    own = ["--out=/runs/$(JOB_NAME)", "--metrics-host=0.0.0.0", f"--metrics-port={METRICS_PORT}"]
    if options.promote:
        typed += [f"--llm-url={options.llm_url}", f"--llm-model={options.llm_model}"]
        storage = f"pvc://{options.volume_claim}/$(JOB_NAME)/model"
        own += [f"--promote={options.promote}", f"--storage-uri={storage}"]
    # Kubernetes would expand $(NAME) in what the user typed.
    return ["train", "run", *(text.replace("$", "$$") for text in typed), *own]


def _pod(options: JobOptions, gpus: int, arguments: list[str]) -> dict[str, Any]:
    memory = options.memory or f"{96 * gpus or 4}Gi"
    limits = {"memory": memory, **({options.gpu_resource: str(gpus)} if gpus else {})}
    job_name = {"fieldRef": {"fieldPath": f"metadata.labels['{JOB_NAME_LABEL}']"}}
    container = {
        "name": CONTAINER,
        "image": options.image,
        "command": ["invevolve"],
        "args": arguments,
        "env": [
            {"name": "JOB_NAME", "valueFrom": job_name},
            {"name": "HOME", "value": "/tmp"},
            {"name": "USER", "value": "invevolve"},  # torch asks, and the id may have no name
            {"name": "HF_HOME", "value": "/runs/.huggingface"},
            {"name": "VLLM_NO_USAGE_STATS", "value": "1"},
        ],
        "envFrom": [{"secretRef": {"name": options.secret}}] if options.secret else None,
        "ports": [{"name": "metrics", "containerPort": METRICS_PORT}],
        "resources": {
            "requests": {"cpu": options.cpu or str(8 * gpus or 2), **limits},
            "limits": limits,
        },
        "securityContext": {
            "allowPrivilegeEscalation": False,
            "readOnlyRootFilesystem": True,
            "capabilities": {"drop": ["ALL"]},
        },
        "volumeMounts": [
            {"name": "runs", "mountPath": "/runs"},
            {"name": "shared-memory", "mountPath": "/dev/shm"},
            {"name": "tmp", "mountPath": "/tmp"},
        ],
    }
    shared_memory = {"medium": "Memory", "sizeLimit": options.shared_memory or f"{8 * gpus or 1}Gi"}
    tolerated = [*([f"{options.gpu_resource}:NoSchedule"] if gpus else []), *options.tolerations]
    selectors = (
        _matched(_SELECTOR, "--node-selector", text, "KEY=VALUE") for text in options.node_selector
    )
    pod = {
        "restartPolicy": "Never",
        "serviceAccountName": options.service_account or None,
        "automountServiceAccountToken": bool(options.promote),
        "enableServiceLinks": False,
        "imagePullSecrets": [{"name": options.pull_secret}] if options.pull_secret else None,
        "securityContext": {
            "runAsNonRoot": True,
            "runAsUser": _USER,
            "runAsGroup": _USER,
            "fsGroup": _USER,
            "fsGroupChangePolicy": "OnRootMismatch",
            "seccompProfile": {"type": "RuntimeDefault"},
        },
        "nodeSelector": {match[1]: match[2] for match in selectors} or None,
        "tolerations": [_toleration(text) for text in tolerated] or None,
        "containers": [_given(container)],
        "volumes": [
            {"name": "runs", "persistentVolumeClaim": {"claimName": options.volume_claim}},
            {"name": "shared-memory", "emptyDir": shared_memory},
            {"name": "tmp", "emptyDir": {}},
        ],
    }
    return _given(pod)


def _toleration(text: str) -> dict[str, Any]:
    key, value, effect = _matched(
        _TOLERATION, "--toleration", text, "KEY[=VALUE][:EFFECT]"
    ).groups()
    operator = "Exists" if value is None else "Equal"
    return _given({"key": key, "operator": operator, "value": value, "effect": effect})


def _matched(pattern: re.Pattern[str], option: str, text: str, form: str) -> re.Match[str]:
    if not (match := pattern.fullmatch(text)):
        raise InputError(f"{option} must be {form}, not {text!r}")
    return match


def _given(fields: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
