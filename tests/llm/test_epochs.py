"""Whole epochs through the command line: a scripted model, the real sandbox and the real gate."""

import argparse
import json
import re

import numpy as np
import pandas as pd
import pytest

from invevolve.errors import InputError
from invevolve_cli import model_options
from tests.llm.commands import COSTS, invevolve, summary_of
from tests.llm.scripted_server import (
    MODEL,
    TOKENS_PER_REPLY,
    ScriptedServer,
    bash,
    error,
    say,
    submit,
)
from tests.llm.searches import POLICY

KEY = "made-up-key-0123456789"
DAYS = 300


def write_sales(path, skus=12, late_factor=1):
    """Promotions that are known ahead triple demand. Only the last 100 days take `late_factor`."""
    generator, dates = np.random.default_rng(0), pd.date_range("2024-01-01", periods=DAYS)
    promoted = np.repeat(generator.random((skus, DAYS // 5)) < 0.25, 5, axis=1)
    demand = generator.poisson(10 + 20 * promoted)
    demand[:, -100:] *= late_factor
    event = np.full((skus, DAYS), "", dtype=object)
    event[0, 50], event[0, -50] = "Early fair", f"Late fair {late_factor}"
    table = {
        "sku": np.repeat([f"s{row}" for row in range(skus)], DAYS),
        "date": np.tile(dates, skus),
    }
    table |= {"demand": demand.ravel(), "promoted": promoted.ravel() * 1, "event": event.ravel()}
    pd.DataFrame(table).to_csv(path, index=False)
    return path


def evolve(folder, server, *options, **sales):
    folder.mkdir(exist_ok=True)
    return invevolve(
        *("evolve", write_sales(folder / "sales.csv", **sales), *COSTS, "--json"),
        *("--known-ahead", "promoted", "--out", folder / "out"),
        *("--llm-url", server.url, "--llm-model", MODEL, *options),
        INVEVOLVE_LLM_API_KEY=KEY,
    )


def everything_written(folder, done):
    files = [path for path in (folder / "out").rglob("*") if path.is_file()]
    return done.stdout + done.stderr + "".join(path.read_text(errors="replace") for path in files)


def test_a_models_policy_is_certified_although_the_model_then_goes_away(tmp_path):
    renamed = POLICY.replace("expected", "wanted")
    failing = POLICY.replace('kwargs["z"]', 'kwargs["missing"]')
    script = [say("import os"), error(429, f"slow down, {KEY}"), say(failing), say(POLICY)]
    with ScriptedServer([*script, say(renamed), error(403)], key=KEY) as server:
        done = evolve(tmp_path, server, "--rounds", 9, "--llm-concurrency", 1)
    summary = summary_of(done)
    assert (summary["candidates"]["proposed"], summary["candidates"]["valid"]) == (4, 2)
    assert {sku["status"] for sku in summary["skus"]} == {"certified"}
    feedback = server.requests[-1]["messages"][-1]["content"]
    assert all(part in feedback for part in ("not os", "named 'missing'", "duplicate"))
    report = (tmp_path / "out" / "report.html").read_text()
    assert "went away" in report and "went away" in done.stdout
    assert str(4 * TOKENS_PER_REPLY) in report
    assert KEY not in everything_written(tmp_path, done)


def test_an_agent_evaluates_submits_and_builds_on_its_winner(tmp_path):
    script = [
        bash(f"cat > mine.py <<'END'\n{POLICY}END\npython3 evaluation.py mine.py absent.py; env"),
        bash("cp mine.py final_submit.py"),
        bash("head -1 baseline_policies/winner_1.py"),
        submit(POLICY),
    ]
    with ScriptedServer(script, key=KEY) as server:
        done = evolve(tmp_path, server, "--agent", "--agent-refinements", 2)
    assert {sku["status"] for sku in summary_of(done)["skus"]} == {"certified"}
    evaluated, winner = (server.requests[n]["messages"][-1]["content"] for n in (1, 3))
    in_workspace, in_search = (
        float(re.search(r"cost ([\d.]+)", t)[1]) for t in (evaluated, winner)
    )
    assert in_workspace == pytest.approx(in_search, rel=1e-3)
    assert "absent.py: failed" in evaluated
    assert len(list((tmp_path / "out" / "trajectories").iterdir())) == 2
    assert KEY not in json.dumps(server.requests) + everything_written(tmp_path, done)


@pytest.mark.parametrize("way", [(), ("--agent",)], ids=["model", "agent"])
def test_held_out_days_never_reach_the_model(tmp_path, way):
    looking = bash("cat problem_description.md; find . -type f | sort | xargs md5sum")
    script = [looking, submit(POLICY), looking, submit(POLICY)] if way else [say(POLICY)]
    seen = []
    for factor in (1, 7):
        with ScriptedServer(script) as server:
            options = (*way, "--rounds", 2, "--llm-concurrency", 1)
            summary_of(evolve(tmp_path / str(factor), server, *options, skus=1, late_factor=factor))
        seen.append(json.dumps(server.requests))
    assert seen[0] == seen[1] and "Early fair" in seen[0]


def test_a_wrong_model_name_fails_before_any_work(tmp_path):
    with ScriptedServer([say(POLICY)]) as server:
        done = evolve(tmp_path, server, "--llm-model", "other")
    assert done.returncode == 2 and "does not list 'other'" in done.stderr
    assert not (tmp_path / "out" / "report.html").exists()


def test_a_server_that_never_gets_ready_is_one_line_of_error(tmp_path):
    with ScriptedServer([say(POLICY)], listing=[error(503, "loading")]) as server:
        done = evolve(tmp_path, server, "--llm-wait", 0)
    assert done.returncode == 1 and "loading" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--agent", "--agent needs --llm-url"),
        ("--llm-temperature 0", "--llm-temperature needs --llm-url"),
        ("--llm-url URL", "--llm-url needs --llm-model"),
        ("--llm-url URL --llm-model m --agent-calls 3", "--agent-calls needs --agent"),
        ("--llm-url URL --llm-model m --llm-key-env NOT_SET_ANYWHERE", "variable that is set"),
    ],
)
def test_options_that_do_not_go_together_are_refused(tmp_path, options, cause):
    model_options.add_arguments(parser := argparse.ArgumentParser())
    args = parser.parse_args(options.split())
    with pytest.raises(InputError, match=cause), model_options.open_seams(args):
        pass


def test_the_sandbox_command_reports_the_layers():
    summary = summary_of(invevolve("sandbox", "--json"))
    assert summary["isolated"] and {"rlimits", "seccomp"} <= set(summary["active"])
    assert "seccomp         active" in invevolve("sandbox").stdout
