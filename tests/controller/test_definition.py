"""The definition, and what is shipped beside it."""

import json
from pathlib import Path

import jsonschema
import lupa
import pytest
import yaml
from google.protobuf.json_format import ParseDict

from invevolve.options import CohortOptions
from invevolve.tables import ReadOptions
from invevolve_cli.main import main
from invevolve_services.controller import definition
from invevolve_services.controller.resource import Resource
from invevolve_services.controller.sources import open_source, pull_request
from invevolve_services.controller.status import Finding, Outcome, status_of
from invevolve_services.v1 import scheduler_pb2 as pb
from invevolve_services.wire.settings import settings_in
from tests.deploy.manifests import CHART, ROOT, Release, container, secrets
from tests.deploy.pods import environment
from tests.deploy.schemas import validate

EXAMPLE = yaml.safe_load((ROOT / "k8s" / "cohort.yaml").read_text())


def test_the_shipped_definition_is_current_and_valid():
    shipped = (CHART / "crds" / "inventorycohorts.yaml").read_text()
    assert shipped == definition.as_yaml(), "run make crd"
    validate(yaml.safe_load(shipped))


def test_the_example_fits_it_and_every_option_is_a_setting():
    jsonschema.validate(EXAMPLE["spec"], definition.spec_schema())
    assert Resource(EXAMPLE).settings()["known_ahead"] == ("is_in_mailer", "is_on_display")
    assert Resource(EXAMPLE).source["holdingCost"] == 1
    assert set(CohortOptions.model_fields) <= set(pb.CohortSettings.DESCRIPTOR.fields_by_name)


def test_a_released_resource_asks_for_what_it_did_so_no_epoch_or_pull_starts():
    then = json.loads((Path(__file__).parent / "released" / "893e33c.json").read_text())
    resource, stored = Resource(then["resource"]), ParseDict(then["settings"], pb.CohortSettings())
    jsonschema.validate(resource.spec, definition.spec_schema())
    assert resource.settings() == CohortOptions(**settings_in(stored)).given
    source = open_source(resource.source, ["s3", "postgresql"], lambda _: {"url": "postgresql://e"})
    assert ReadOptions(**source.reading) == ReadOptions(**then["reading"])
    assert pull_request(resource, registered=True) == then["pull_request"]


def test_the_schedules_time_zone_is_not_that_of_the_sales():
    given = {"timeZone": "Asia/Tokyo", "salesTimeZone": "Europe/Berlin"}
    assert open_source(given, [], dict).reading["time_zone"] == "Europe/Berlin"


def test_a_library_stays_within_the_resources_namespace():
    resource = Resource({"metadata": {"namespace": "shops"}, "spec": {"library": "*"}})
    assert resource.settings()["library"] == "shops.*"


def test_the_chart_gives_the_controller_rights_in_its_namespaces_alone():
    own = {"enabled": True, "namespaces": ["east", "west"], "secretNames": ["erp"]}
    release = Release("minimal", controller=own, tokens={"scopedKey": "scoped"})
    assert [role["metadata"]["namespace"] for role in release.of("Role")] == ["east", "west"]
    rules = {rule["resources"][0]: rule for rule in release.of("Role")[0]["rules"]}
    assert rules["secrets"]["verbs"] == ["get"] and rules["secrets"]["resourceNames"] == ["erp"]
    given = environment(container(release.pods()["scheduler"]), secrets())["INVEVOLVE_SCOPED_TOKEN"]
    token = secrets()["invevolve-tokens"]["controller"]
    assert given.startswith("dairy ") and given.splitlines()[-1] == (
        f"controller {token} roles=feed,approve,administer cohorts=east.*,west.*"
    )


def test_a_bad_kubeconfig_is_named_and_not_quoted(capsys, tmp_path):
    (tmp_path / "config").write_text("{token: made-up-secret")
    assert main(["controller", "--namespaces=shops", f"--kubeconfig={tmp_path}/config"]) == 2
    errors = capsys.readouterr().err
    assert "not valid YAML" in errors and "made-up-secret" not in errors


@pytest.mark.parametrize(
    ("cohort", "epoch", "faults", "phase", "health"),
    [
        ({}, {"state": "running"}, [], "Evolving", "Progressing"),
        (
            {"live_epoch": "a"},
            {"state": "running", "trigger": "cadence"},
            [],
            "Evolving",
            "Healthy",
        ),
        ({"live_epoch": "a", "rollout_share": 0.25}, {}, [], "RollingOut", "Healthy"),
        ({"live_epoch": "a", "mode": "shadow", "rollout_share": 0}, {}, [], "Shadow", "Healthy"),
        ({"waiting_epoch": "b"}, {"id": "b"}, [], "AwaitingApproval", "Suspended"),
        ({"waiting_epoch": "b"}, {"id": "b", "outcome": "held"}, [], "Held", "Suspended"),
        ({"live_epoch": "a", "paused": True}, {}, [], "Paused", "Suspended"),
        ({"live_epoch": "a", "rolled_back": "it lost"}, {}, [], "RolledBack", "Degraded"),
        ({"live_epoch": "a"}, {"state": "failed"}, [], "Degraded", "Degraded"),
        ({"live_epoch": "a"}, {}, [Finding(False, "InvalidSpec", "no")], "Degraded", "Degraded"),
    ],
)
def test_argo_cds_health_check_reads_the_status(cohort, epoch, faults, phase, health):
    (script,) = yaml.safe_load((ROOT / "k8s" / "argocd-health.yaml").read_text())["data"].values()
    body = {"metadata": {"namespace": "shops", "name": "a", "generation": 2}, "spec": {}}
    state = pb.GetStatusResponse(cohort={"rollout_share": 1} | cohort, epochs=[epoch])
    status = status_of(Resource(body), Outcome({}, {}, state, faults=faults), "now")

    def judged(status):
        lua = lupa.LuaRuntime()
        lua.globals().obj = lua.table_from(body | {"status": status}, recursive=True)
        return lua.execute(script).status

    assert (status["phase"], judged(status)) == (phase, health)
    assert judged(status | {"observedGeneration": 1}) == "Progressing"
