import json

import kubernetes_validate
import pytest
import yaml

from invevolve_cli.main import build_parser, main
from invevolve_training.config import SHIPPED, load_config

EVERYTHING = [
    *("--name", "nightly", "--namespace", "ml", "--queue", "gpus", "--volume-claim", "runs"),
    *("--toleration", "spot=true:NoExecute", "--node-selector", "example.com/gpu=h200"),
    *("--shared-memory", "32Gi", "--cpu", "48", "--memory", "1Ti", "--retries", "0"),
    *("--hours", "48", "--secret", "keys", "--pull-secret", "registry"),
    *("--service-account", "trainer", "--promote", "writer"),
    *("--llm-url", "http://writer/v1", "--llm-model", "writer"),
]


@pytest.fixture
def dry_run(capsys):
    def dry_run(*options):
        assert main(["train", "submit", "--dry-run", *options]) == 0
        job = yaml.safe_load(capsys.readouterr().out)
        pod = job["spec"]["template"]["spec"]
        return job, pod, pod["containers"][0]

    return dry_run


@pytest.mark.parametrize("options", [EVERYTHING, *(["--config", name] for name in SHIPPED)])
def test_the_job_passes_strict_validation_and_its_command_parses(dry_run, options):
    job, pod, container = dry_run(*options)
    kubernetes_validate.validate(job, "1.33", strict=True)
    assert build_parser().parse_args(container["args"]).out == "/runs/$(JOB_NAME)"
    assert {m["name"] for m in container["volumeMounts"]} == {v["name"] for v in pod["volumes"]}
    pod["toleration"] = []
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(job, "1.33", strict=True)


@pytest.mark.parametrize(("config", "gpus"), [("paper", "8"), ("lora", "1"), ("cpu", None)])
def test_gpus_follow_the_configuration(dry_run, config, gpus):
    job, pod, container = dry_run("--config", config)
    assert container["resources"]["limits"].get("nvidia.com/gpu") == gpus
    assert ("tolerations" in pod) == bool(gpus)
    assert "suspend" not in job["spec"] and not pod["automountServiceAccountToken"]


def test_options_reach_the_job(dry_run):
    job, pod, container = dry_run(*EVERYTHING)
    assert job["metadata"]["labels"]["kueue.x-k8s.io/queue-name"] == "gpus"
    assert job["spec"]["suspend"] and job["spec"]["backoffLimit"] == 0
    ignored = job["spec"]["podFailurePolicy"]["rules"][0]
    assert (ignored["action"], ignored["onPodConditions"][0]["type"]) == (
        "Ignore",
        "DisruptionTarget",
    )
    spot = {"key": "spot", "operator": "Equal", "value": "true", "effect": "NoExecute"}
    assert spot in pod["tolerations"] and pod["nodeSelector"] == {"example.com/gpu": "h200"}
    assert pod["volumes"][1]["emptyDir"] == {"medium": "Memory", "sizeLimit": "32Gi"}
    assert "--storage-uri=pvc://runs/$(JOB_NAME)/model" in container["args"]


def test_a_local_file_travels_with_the_job_and_stays_text(dry_run, tmp_path):
    config = load_config("lora", ["model.name=$(HF_TOKEN)"])
    (tmp_path / "mine.json").write_text(json.dumps(config.model_dump()))
    _, _, container = dry_run("--config", str(tmp_path / "mine.json"))
    sent = build_parser().parse_args(container["args"]).config
    assert "$$(HF_TOKEN)" in sent and load_config(sent.replace("$$", "$")) == config


@pytest.mark.parametrize(
    "options",
    [
        ["--name", "My_Job"],
        ["--name", "a..b"],
        ["--name", "a-.b"],
        ["--gpu-resource", "gpu"],
        ["--node-selector", "_pool=batch"],
        ["--memory", "64GB"],
        ["--cpu", "0"],
        ["--toleration", "spot:Never"],
        ["--node-selector", "gpu"],
        ["--retries", "-1"],
        ["--promote", "writer"],
        ["--namespace", "../x"],
    ],
)
def test_a_bad_option_is_named(options, capsys):
    assert main(["train", "submit", "--dry-run", *options]) == 2
    assert options[0] in capsys.readouterr().err
