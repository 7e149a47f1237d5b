"""Submit, watch and cancel training Jobs."""

import codecs
import time
from collections.abc import Callable, Iterator
from typing import Any

from kubernetes import client
from kubernetes.utils import parse_quantity

from invevolve.errors import InputError
from invevolve_training.cluster.connection import Cluster, RefusedError
from invevolve_training.cluster.job import (
    CONTAINER,
    JOB_NAME_LABEL,
    LABELS,
    QUEUE_LABEL,
    check_name,
)

_FORBIDDEN, _CONFLICT = 403, 409
_CANCEL_SECONDS = 120
_NO_READ_TIMEOUT = (10, None)


def submit(cluster: Cluster, job: dict[str, Any]) -> list[str]:
    """Create the Job, and return warnings about what it will wait for."""
    core, pod = client.CoreV1Api(cluster.api), job["spec"]["template"]["spec"]
    claim = pod["volumes"][0]["persistentVolumeClaim"]["claimName"]
    _if_permitted(
        cluster,
        f"find the volume claim {claim} (--volume-claim)",
        lambda: core.read_namespaced_persistent_volume_claim(claim, cluster.namespace),
    )
    warnings = list(_quota_warnings(cluster, pod["containers"][0]["resources"]["requests"]))
    deadline = time.monotonic() + _CANCEL_SECONDS
    while True:
        try:
            with cluster.asking_to(f"create Job {job['metadata']['name']}"):
                client.BatchV1Api(cluster.api).create_namespaced_job(
                    cluster.namespace, job, field_validation="Strict"
                )
            return warnings
        except RefusedError as error:
            # A cancelled Job keeps its name until its pods have stopped writing to the folder.
            if error.status != _CONFLICT or "is being deleted" not in str(error):
                raise
            if time.monotonic() > deadline:
                raise RuntimeError(f"{error}; its pods have not stopped yet, try again") from None
        time.sleep(1)


def status(cluster: Cluster, name: str | None) -> list[dict[str, Any]]:
    """One Job's state, or that of every training Job in the namespace."""
    if name is not None:
        return [_describe(cluster, _training_job(cluster, name))]
    selector = ",".join(f"{key}={value}" for key, value in LABELS.items())
    with cluster.asking_to("list Jobs"):
        jobs = client.BatchV1Api(cluster.api).list_namespaced_job(
            cluster.namespace, label_selector=selector
        )
    return [_describe(cluster, job) for job in jobs.items]


def logs(cluster: Cluster, name: str, follow: bool, tail: int | None) -> Iterator[str]:
    """The newest pod's output, in pieces."""
    job = _training_job(cluster, name)
    pods = _pods(cluster, name)
    if not pods or pods[-1].status.phase == "Pending":
        state = _describe(cluster, job)
        raise RuntimeError(f"Job {name} has no logs: it is {state['state']}. {state['reason']}")
    with cluster.asking_to(f"read the logs of pod {pods[-1].metadata.name}"):
        response = client.CoreV1Api(cluster.api).read_namespaced_pod_log(
            pods[-1].metadata.name,
            cluster.namespace,
            container=CONTAINER,
            follow=follow,
            tail_lines=tail,
            _preload_content=False,
            _request_timeout=_NO_READ_TIMEOUT if follow else None,
        )
        yield from codecs.iterdecode(response.stream(), "utf-8", "replace")


def cancel(cluster: Cluster, name: str) -> None:
    """Delete the Job and its pods. Its folder stays, so the same name resumes it."""
    job = _training_job(cluster, name)
    options = {"propagationPolicy": "Foreground", "preconditions": {"uid": job.metadata.uid}}
    with cluster.asking_to(f"delete Job {name}"):
        client.BatchV1Api(cluster.api).delete_namespaced_job(name, cluster.namespace, body=options)


def _training_job(cluster: Cluster, name: str) -> Any:
    check_name("the Job's name", name)
    with cluster.asking_to(f"read Job {name}"):
        job = client.BatchV1Api(cluster.api).read_namespaced_job(name, cluster.namespace)
    if not LABELS.items() <= (job.metadata.labels or {}).items():
        raise InputError(f"Job {name} is not an InvEvolve training Job")
    return job


def _pods(cluster: Cluster, name: str) -> list[Any]:
    with cluster.asking_to("list pods"):
        pods = client.CoreV1Api(cluster.api).list_namespaced_pod(
            cluster.namespace, label_selector=f"{JOB_NAME_LABEL}={name}"
        )
    return sorted(pods.items, key=lambda pod: pod.metadata.creation_timestamp)


def _describe(cluster: Cluster, job: Any) -> dict[str, Any]:
    state, reason = _state(cluster, job)
    failures = job.status.failed or 0
    return {"name": job.metadata.name, "state": state, "reason": reason, "failures": failures}


def _state(cluster: Cluster, job: Any) -> tuple[str, str]:
    conditions = {c.type: c for c in job.status.conditions or () if c.status == "True"}
    if job.metadata.deletion_timestamp:
        return "cancelling", "its pods are stopping"
    if "Complete" in conditions:
        return "succeeded", ""
    if failed := conditions.get("Failed"):
        return "failed", failed.message or failed.reason or ""
    if job.spec.suspend:
        queue = job.metadata.labels.get(QUEUE_LABEL)
        return ("queued", f"waiting for quota in queue {queue}") if queue else ("suspended", "")
    for pod in reversed(_pods(cluster, job.metadata.name)):
        if pod.status.phase == "Running":
            return "running", ""
        if pod.status.phase == "Pending":
            waits = [c.state.waiting for c in pod.status.container_statuses or ()]
            waits += [c for c in pod.status.conditions or () if c.status == "False"]
            return "pending", next((w.message or w.reason or "" for w in waits if w), "")
    # A pod that a quota or a policy turned down never exists; only an event tells of it.
    events = _if_permitted(
        cluster,
        "list events",
        lambda: client.CoreV1Api(cluster.api).list_namespaced_event(
            cluster.namespace, field_selector=f"involvedObject.uid={job.metadata.uid},type=Warning"
        ),
    )
    return "pending", events.items[-1].message if events and events.items else "no pod yet"


def _quota_warnings(cluster: Cluster, requests: dict[str, str]) -> Iterator[str]:
    quotas = _if_permitted(
        cluster,
        "list quotas",
        lambda: client.CoreV1Api(cluster.api).list_namespaced_resource_quota(cluster.namespace),
    )
    for quota in quotas.items if quotas else ():
        if quota.spec.scopes or quota.spec.scope_selector:  # it may not cover this pod
            continue
        for key, hard in (quota.status.hard or {}).items():
            if (asked := requests.get(key.removeprefix("requests."))) is None:
                continue
            used = (quota.status.used or {}).get(key, "0")
            need = f"the Job needs {asked} of {key}, and quota {quota.metadata.name} allows {hard}"
            if parse_quantity(asked) > parse_quantity(hard):
                raise InputError(f"no quota in namespace {cluster.namespace}: {need}")
            if parse_quantity(asked) + parse_quantity(used) > parse_quantity(hard):
                yield f"{need} with {used} in use, so it will wait"


def _if_permitted(cluster: Cluster, action: str, request: Callable[[], Any]) -> Any:
    """For look-ups that only improve a message: whoever may not make them can still go on."""
    try:
        with cluster.asking_to(action):
            return request()
    except RefusedError as error:
        if error.status != _FORBIDDEN:
            raise
        return None
