import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from benchmarks.experiments import complete_journey, stationary, synthetic
from benchmarks.experiments.scenarios import Case
from invevolve.policy.policy import read_policy
from tests.llm.scripted_server import MODEL, ScriptedServer, say
from tests.llm.searches import POLICY


def written(folder):
    assert (folder / "figure.png").read_bytes().startswith(b"\x89PNG")
    return (folder / "tables.md").read_text(), pd.read_csv(folder / "costs.csv")


def test_the_synthetic_experiment_is_repeatable_in_any_number_of_processes(tmp_path):
    options = ["--sample", "2", "--sample-only", "--rounds", "2", "--seed", "3"]
    synthetic.main([*options, "--out", str(tmp_path / "a")])
    command = [sys.executable, "-m", synthetic.__name__, *options, "--jobs", "2"]
    subprocess.run([*command, "--out", tmp_path / "b"], check=True, cwd=Path(__file__).parents[2])
    (tables, costs), (again, _) = written(tmp_path / "a"), written(tmp_path / "b")
    assert tables == again
    assert tables.startswith("Proposer: built-in, 2 rounds. Seed: 3.")
    assert costs.plans.tolist() == [True, False] * 2
    assert (costs.oracle / costs.reference).mean() < 1


@pytest.fixture
def groceries(tmp_path):
    random = np.random.default_rng(0)
    table = pd.MultiIndex.from_product(
        [["milk", "eggs"], pd.date_range("2017-01-01", periods=150)], names=["sku", "date"]
    ).to_frame(index=False)
    for plan in complete_journey.PLANS:
        table[plan] = (random.random(len(table)) < 0.2).astype(int)
    table["demand"] = random.poisson(8 + 8 * table.is_in_mailer)
    table.assign(department="DAIRY").to_csv(tmp_path / "sales.csv", index=False)
    return ["--sales", str(tmp_path / "sales.csv"), "--out", str(tmp_path), "--rounds", "2"]


def test_the_grocery_experiment_runs_products_alone_and_together(groceries, tmp_path):
    complete_journey.main([*groceries, "--cohort-rounds", "2", "--sample", "1"])
    tables, costs = written(tmp_path)
    assert "| DAIRY |" in tables
    assert costs.groupby(["pooled", "plans"]).size().tolist() == [2] * 4
    ungated = costs.groupby("plans").ungated.mean()
    assert ungated[True] < ungated[False]


def test_a_missing_python_is_named(groceries, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        complete_journey.main([*groceries, "--torch-python", str(tmp_path / "absent")])
    assert "absent could not train" in capsys.readouterr().err


def test_the_stationary_experiment_reports_gaps_and_a_discovery(tmp_path):
    options = ["--out", str(tmp_path), "--days", "2000", "--loops", "2", "--rounds", "2"]
    stationary.main(options, [Case("poisson", 9, 1), Case("binomial", 4, 2)])
    tables, costs = written(tmp_path)
    exact = costs[costs.protocol == "exact"].pivot(index="law", columns="policy", values="cost")
    assert exact.optimum["poisson"] == pytest.approx(5.4382, abs=1e-4)
    assert (exact.div(exact.optimum, axis=0) > 1 - 1e-5).all(axis=None)
    assert read_policy(tmp_path / "discovered.py").name in tables.rpartition("##")[2]


@pytest.mark.parametrize("name", ["synthetic", "complete_journey", "stationary"])
def test_a_model_can_do_the_proposing(name, groceries, tmp_path):
    with ScriptedServer([say(f"```python\n{POLICY}```")]) as server:
        model = ["--llm-url", server.url, "--llm-model", MODEL, "--rounds", "1"]
        options, one = [*model, "--out", str(tmp_path)], ["--sample", "1", "--sample-only"]
        if name == "synthetic":
            synthetic.main([*options, *one])
        elif name == "complete_journey":
            complete_journey.main([*groceries, *options, *one, "--cohort-rounds", "1"])
        else:
            discovery = ["--only", "discovery", "--loops", "1", "--days", "500"]
            stationary.main([*options, *discovery], [Case("poisson", 9, 1)])
    assert server.requests
    assert (tmp_path / "tables.md").read_text().startswith(f"Proposer: model {MODEL},")
    if name == "complete_journey":
        assert "Follow the forecast" in pd.read_csv(tmp_path / "costs.csv").policy.tolist()
