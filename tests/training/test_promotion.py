import json

import pytest

from invevolve_training.config import load_config
from invevolve_training.evaluation import judged
from invevolve_training.run_folder import RunFolder
from tests.llm.scripted_server import MODEL, ScriptedServer, error, say
from tests.training.kserve import DEPLOYMENT, OLD, SERVICE, KServe
from tests.training.policies import FORECASTING, NEVER_ORDERS, fenced

pytest.importorskip("kubernetes", reason="needs the cluster extra: run `make test-training`")

NEW = "pvc://runs/one/model"
WEAK, EQUAL = say(fenced(NEVER_ORDERS)), say(fenced(FORECASTING))


@pytest.fixture(autouse=True)
def kserve(api, monkeypatch):
    monkeypatch.setattr("invevolve_training.cluster.inference_service._POLL_SECONDS", 0.01)
    return KServe(api)


@pytest.fixture
def model(kserve):
    return kserve.service["spec"]["predictor"]["model"]


@pytest.fixture
def promote(train, tmp_path, problems, judge):
    """Offer a run whose model always writes the forecasting policy."""
    config = load_config("cpu", ["evaluation.validation_workspaces=4", "evaluation.samples=1"])
    samples = [judged(judge, p, FORECASTING, ["unseen"]) for p in problems.of("validation", 4)]
    assert any(sample["unseen"] for sample in samples)
    RunFolder(tmp_path).write("report.json", {"config": config.model_dump(), "validation": samples})

    def promote(script, *options, uri=NEW):
        with ScriptedServer(script) as rival:
            served = ("--llm-url", rival.url, "--llm-model", MODEL, "--service", "writer")
            return train("promote", tmp_path, "--storage-uri", uri, *served, "--json", *options)

    return promote


def test_a_better_model_is_served_and_can_be_rolled_back(kserve, train, promote, model):
    result = json.loads(promote([WEAK])[1])
    assert result["promoted"] and result["challenger"]["value"] > result["incumbent"]["value"] == 0
    assert model == {
        "modelFormat": {"name": "vLLM"},
        "storageUri": NEW,
        "args": ["--enforce-eager"],
    }
    assert "already serves" in promote([WEAK])[1] and kserve.rollouts == [NEW]
    assert [owner["manager"] for owner in kserve.service["metadata"]["managedFields"]] == ["helm"]
    promote([WEAK], uri="pvc://runs/two/model")
    for uri in (NEW, OLD):
        assert train("promote", "--rollback", "--service", "writer")[0] == 0
        assert model["storageUri"] == uri
    status, _, errors = train("promote", "--rollback", "--service", "writer")
    assert status == 2 and "no earlier model" in errors


@pytest.mark.parametrize(
    ("reply", "options"), [(EQUAL, []), (WEAK, ["--min-gain", 0.99]), (WEAK, ["--dry-run"])]
)
def test_otherwise_the_service_is_left_alone(api, promote, reply, options):
    status, output, _ = promote([reply], *options)
    assert status == 0 and not json.loads(output)["promoted"] and not api.sent("PATCH")


def test_a_serving_model_that_goes_away_has_not_been_beaten(api, promote):
    status, _, errors = promote([WEAK, error(400)])
    assert status == 1 and "went away" in errors and not api.sent("PATCH")


@pytest.mark.parametrize("mode", ["Standard", "no right to read Deployments", "Knative"])
@pytest.mark.parametrize("loads", [True, False])
def test_a_model_stays_only_if_its_pods_get_ready(api, kserve, promote, model, mode, loads):
    kserve.broken, kserve.knative = set() if loads else {NEW}, mode == "Knative"
    if mode != "Standard":
        api.refusals["GET", DEPLOYMENT] = (404 if kserve.knative else 403, "deployments")
    status, _, errors = promote([WEAK], "--wait", 60 if loads else 0.3)
    if loads:
        assert (status, kserve.pods) == (0, [NEW, NEW])
    else:
        assert status == 1 and "was not ready" in errors
        assert kserve.rollouts == [NEW, OLD] and model["storageUri"] == OLD


def test_a_promotion_that_was_cut_short_is_watched_by_the_next_try(kserve, promote, model):
    kserve.broken = {NEW}
    assert promote([WEAK], "--wait", 0)[0] == 0 and model["storageUri"] == NEW
    assert promote([WEAK], "--wait", 0.1)[0] == 1 and model["storageUri"] == OLD


def test_an_api_server_that_fails_meanwhile_does_not_end_the_watch(api, promote, model):
    api.refusals["GET", DEPLOYMENT] = (503, "etcd is down")
    assert promote([WEAK], "--wait", 0.1)[0] == 1 and model["storageUri"] == OLD


def test_a_model_swapped_during_the_comparison_stays(api, promote, model):
    status, _, errors = promote([lambda _: model.update(storageUri="s3://theirs") or WEAK])
    assert status == 1 and "another model" in errors and not api.sent("PATCH")


def test_refusals_are_explained(api, promote):
    api.refusals["PATCH", SERVICE] = (403, "cannot patch resource")
    assert "no permission to change InferenceService writer" in promote([WEAK])[2]
    assert "--storage-uri must" in promote([WEAK], uri="/runs/model")[2]
    del api.objects[SERVICE]
    assert "writer not found" in promote([WEAK])[2]
