"""The shipped dashboards. test_epochs.py puts their queries to a real Prometheus."""

import itertools
import json
import re
import subprocess
import sys

import pytest

from tests.deploy.manifests import CHART, ROOT, variant

NAMES = ("safety", "orders", "operations")


def test_the_files_are_what_the_builder_writes(tmp_path):
    subprocess.run([sys.executable, ROOT / "helm" / "build_dashboards.py", tmp_path], check=True)
    for name in NAMES:
        built, shipped = (f / f"{name}.json" for f in (tmp_path, CHART / "files" / "dashboards"))
        assert built.read_text() == shipped.read_text(), "run make dashboards"


@pytest.mark.parametrize("name", NAMES)
def test_the_sidecar_finds_a_dashboard_that_is_laid_out_and_defines_its_variables(name):
    config_map = variant("minimal").one("ConfigMap", f"{name}-dashboard")
    assert config_map["metadata"]["labels"]["grafana_dashboard"] == "1"
    text = config_map["data"][f"invevolve-{name}.json"]
    board = json.loads(text)
    defined = {variable["name"] for variable in board["templating"]["list"]}
    assert set(re.findall(r"\$\{?([a-z]\w*)", text)) == defined
    cells = [
        cell
        for box in (panel["gridPos"] for panel in board["panels"])
        for cell in itertools.product(
            range(box["x"], box["x"] + box["w"]), range(box["y"], box["y"] + box["h"])
        )
    ]
    assert len(cells) == len(set(cells)) and max(cells)[0] == 23


@pytest.mark.parametrize("name", NAMES)
def test_a_figure_with_no_data_is_never_green(name):
    board = json.loads((CHART / "files" / "dashboards" / f"{name}.json").read_text())
    figures = [
        panel["fieldConfig"]["defaults"] for panel in board["panels"] if panel["type"] == "stat"
    ]
    assert {figure["thresholds"]["steps"][0]["color"] for figure in figures} <= {"orange", "text"}
    assert {figure["noValue"] for figure in figures} == {"Unknown"}
