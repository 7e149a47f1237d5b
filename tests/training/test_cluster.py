import json

import kubernetes_validate
import pytest

from tests.training.api_server import TOKEN

pytest.importorskip("kubernetes", reason="needs the cluster extra: run `make test-training`")

JOBS = "/apis/batch/v1/namespaces/ml/jobs"
CORE = "/api/v1/namespaces/ml"
CLAIM = f"{CORE}/persistentvolumeclaims/invevolve-training"


@pytest.fixture(autouse=True)
def claim(api):
    api.objects[CLAIM] = {"metadata": {"name": "invevolve-training"}}


@pytest.fixture
def job(api, train):
    assert train("submit", "--name", "run")[0] == 0
    return api.objects[f"{JOBS}/run"]


def add_pod(api, name, day, **status):
    labels = {"batch.kubernetes.io/job-name": "run"}
    metadata = {"name": name, "labels": labels, "creationTimestamp": f"2026-01-{day:02}T00:00:00Z"}
    api.objects[f"{CORE}/pods/{name}"] = {"metadata": metadata, "status": status}


def add_quota(api, hard, used):
    status = {"hard": {"requests.nvidia.com/gpu": hard}, "used": {"requests.nvidia.com/gpu": used}}
    quota = {"metadata": {"name": "gpus"}, "spec": {}, "status": status}
    api.objects[f"{CORE}/resourcequotas/gpus"] = quota


def state(train, *name):
    (job,) = json.loads(train("status", *name, "--json")[1])["jobs"]
    return job["state"], job["reason"]


def test_what_is_submitted_is_the_dry_runs_job(api, train, job):
    (request,) = api.sent("POST")
    assert request.body == json.loads(train("submit", "--name", "run", "--dry-run", "--json")[1])
    assert (request.path, request.query) == (JOBS, {"fieldValidation": "Strict"})
    kubernetes_validate.validate(request.body, "1.33", strict=True)
    status, _, errors = train("submit", "--name", "run")
    assert status == 2 and "already exists" in errors


def test_status_follows_a_job_through_its_life(api, train, job):
    api.objects[f"{JOBS}/other"] = {"metadata": {"name": "other"}}
    assert state(train) == ("pending", "no pod yet")
    event = {"metadata": {}, "involvedObject": {}, "message": "exceeded quota: gpus"}
    api.objects[f"{CORE}/events/1"] = event
    assert state(train, "run") == ("pending", "exceeded quota: gpus")
    unplaced = {"type": "PodScheduled", "status": "False", "message": "Insufficient nvidia.com/gpu"}
    add_pod(api, "first", 1, phase="Pending", conditions=[unplaced])
    assert state(train) == ("pending", "Insufficient nvidia.com/gpu")
    assert "Insufficient" in train("logs", "run")[2]
    add_pod(api, "first", 1, phase="Running")
    assert state(train) == ("running", "")
    job["status"]["conditions"] = [{"type": "Failed", "status": "True", "message": "exit code 2"}]
    assert state(train) == ("failed", "exit code 2")
    job["status"]["conditions"] = [{"type": "Complete", "status": "True"}]
    assert state(train) == ("succeeded", "")


def test_a_queued_job_names_its_queue(train):
    train("submit", "--queue", "team-gpus")
    assert state(train) == ("queued", "waiting for quota in queue team-gpus")


def test_logs_come_from_the_newest_pod_as_plain_text(api, train, job):
    add_pod(api, "second", 2, phase="Running")
    add_pod(api, "first", 1, phase="Failed")
    api.objects[f"{CORE}/pods/second/log"] = "resuming é\n\x1b[2Jstep 6\n".encode()
    assert train("logs", "run", "--follow", "--tail", 5)[:2] == (0, "resuming é\n\\x1b[2Jstep 6\n")
    assert api.requests[-1].query == {"container": "train", "follow": "True", "tailLines": "5"}


def test_cancel_takes_the_pods_too_and_only_our_own_jobs(api, train, job):
    api.objects[f"{JOBS}/other"] = {"metadata": {"name": "other"}}
    assert [train("cancel", name)[0] for name in ("other", "run", "absent")] == [2, 0, 2]
    (request,) = api.sent("DELETE")
    assert (request.path, request.body["propagationPolicy"]) == (f"{JOBS}/run", "Foreground")


def test_a_cancelled_job_says_so_and_can_be_submitted_again_at_once(api, train, job):
    add_pod(api, "first", 1, phase="Running")
    train("cancel", "run")
    assert state(train) == ("cancelling", "its pods are stopping")
    assert train("submit", "--name", "run")[0] == 0 and len(api.sent("POST")) == 3
    assert state(train)[0] != "cancelling"


@pytest.mark.parametrize(
    ("refusal", "status", "message"),
    [
        ((403, 'User "u" cannot create resource "jobs"'), 2, "no permission to create Job run in"),
        ((403, "exceeded quota: count/jobs.batch"), 2, "no quota to create Job run"),
        ((503, "etcd is down"), 1, "etcd is down; try again"),
    ],
)
def test_a_refusal_is_explained(api, train, refusal, status, message):
    api.refusals["POST", JOBS] = refusal
    outcome = train("submit", "--name", "run")
    assert outcome[0] == status and message in outcome[2]


def test_a_job_that_could_never_start_is_not_created(api, train):
    add_quota(api, hard="4", used="0")
    assert "needs 8 of requests.nvidia.com/gpu, and quota gpus allows 4" in train("submit")[2]
    assert "volume claim absent" in train("submit", "--volume-claim", "absent")[2]
    assert not api.sent("POST")
    add_quota(api, hard="8", used="1")
    status, _, errors = train("submit")
    assert status == 0 and "it will wait" in errors


def test_the_right_to_create_jobs_is_enough(api, train):
    for path in (CLAIM, f"{CORE}/resourcequotas"):
        api.refusals["GET", path] = (403, f"cannot read {path}")
    assert train("submit")[0] == 0


def test_no_cluster_is_explained(api, train):
    config = api.kubeconfig.read_text()
    for content, message in [
        (config.replace(TOKEN, "expired"), "rejected your credentials"),
        (config[:-1], "not valid YAML"),
        ("", "no cluster is configured"),
    ]:
        api.kubeconfig.write_text(content)
        status, _, errors = train("status")
        assert status == 2 and message in errors and TOKEN not in errors
    api.kubeconfig.unlink()
    assert "no cluster is configured" in train("submit")[2]
    api.kubeconfig.write_text(config)
    api.__exit__()
    status, _, errors = train("submit")
    assert status == 1 and "no cluster answers at http://127.0.0.1:" in errors
