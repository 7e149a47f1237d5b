"""The CronJob runs the Job that `invevolve train submit` would, with the least rights."""

import copy
from importlib.metadata import version

from invevolve_training.cluster.job import JobOptions, build_job
from tests.deploy.manifests import Release, container, options, selects, variant


def comparable(spec):
    spec = copy.deepcopy(spec)
    del spec["template"]["metadata"]
    own = container(spec["template"])
    own.pop("imagePullPolicy", None)
    own["args"].sort()
    return spec


def test_it_is_the_job_that_submit_builds():
    own = {"queue": "gpus", "secretName": "hub", "set": ['model.name="$(HOME)"']}
    release = Release("production", retraining={"enabled": True, **own})
    scheduled = release.one("CronJob", "training")["spec"]["jobTemplate"]
    given = JobOptions(
        "run",
        f"invevolve-training:{version('invevolve')}",
        queue="gpus",
        secret="hub",
        hours=48,
        service_account="invevolve-training",
        promote="invevolve-model",
        llm_url="http://invevolve-model-predictor.invevolve.svc/v1",
        llm_model="glm-4.7-flash",
    )
    job = build_job(given, "paper", ["gpus=8", *own["set"]])
    container(job["spec"]["template"])["args"].append("--wait=2100")  # the model's startupSeconds
    assert comparable(scheduled["spec"]) == comparable(job["spec"])
    assert job["metadata"]["labels"].items() <= scheduled["metadata"]["labels"].items()
    labels = job["spec"]["template"]["metadata"]["labels"]
    assert selects(release.one("PodMonitor", "training")["spec"]["selector"], labels)
    assert selects(release.one("NetworkPolicy", "training")["spec"]["podSelector"], labels)


def test_its_only_right_is_to_read_and_patch_the_one_model():
    release = variant("everything")
    pod, model = release.pods()["training"], release.one("InferenceService", "model")
    role, binding = (release.one(kind, "training") for kind in ("Role", "RoleBinding"))
    assert options(pod)["--promote"] == model["metadata"]["name"]
    assert role["rules"] == [
        {
            "apiGroups": ["serving.kserve.io"],
            "resources": ["inferenceservices"],
            "resourceNames": [model["metadata"]["name"]],
            "verbs": ["get", "patch"],
        },
        {
            "apiGroups": ["apps"],
            "resources": ["deployments"],
            "resourceNames": [f"{model['metadata']['name']}-predictor"],
            "verbs": ["get"],
        },
    ]
    assert binding["roleRef"]["name"] == role["metadata"]["name"]
    assert [subject["name"] for subject in binding["subjects"]] == [
        pod["spec"]["serviceAccountName"]
    ]


def test_without_promotion_there_is_no_role():
    assert variant("mesh-and-hpa").of("CronJob") and not variant("mesh-and-hpa").of("Role")
