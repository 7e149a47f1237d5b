import json

import pytest

from invevolve.errors import InputError
from invevolve.policy.baselines import BASELINES
from invevolve_cli.main import main
from invevolve_training import demonstrations, pipeline
from invevolve_training.config import load_config
from invevolve_training.problem import Problems
from invevolve_training.run_folder import RunFolder
from tests.llm.scripted_server import MODEL, ScriptedServer, bash, error, say, submit
from tests.training.policies import DAMPED, NEVER_ORDERS, fenced


@pytest.fixture
def folder(tmp_path):
    return RunFolder(tmp_path)


@pytest.fixture
def count(problems, judge):
    """Enough workspaces for the damped policy to win on the last, and on no other."""
    wins = (judge(p, DAMPED, "history").success for p in problems.of("train"))
    return next(at for at, won in enumerate(wins, 1) if won)


def taught_by(server, count, *changes):
    teacher = [f"teacher.url={server.url}", f"teacher.model={MODEL}", f"teacher.workspaces={count}"]
    return load_config("cpu", [*teacher, "scoring=history", 'shops=["textbook"]', *changes])


def test_the_built_in_teacher_selects_the_workspaces_it_wins(folder, judge, capsys):
    problems = Problems(load_config("cpu"))
    options = ["--set", "teacher.workspaces=8", "--set", "teacher.rounds=2", "--json"]
    assert main(["train", "demonstrate", "--out", str(folder.root), *options]) == 0
    summary, won = json.loads(capsys.readouterr().out), set()
    for record in folder.read_all("demonstrations"):
        problem = problems[record["workspace"]]
        assert problem.workspace.split == "train"
        for attempt in record["attempts"]:
            assert attempt["improved"] == judge(problem, attempt["source"], "unseen").success
            won |= {problem.name} if attempt["improved"] else set()
    assert summary["attempts"] == 16 and 0 < len(won) < 8
    assert set(summary["training_workspaces"]) == won
    fewer = folder.config().model_copy(update={"training_workspaces": 1})
    assert len(demonstrations.improved(fewer, folder)) == 1


def test_a_served_teacher_is_recorded_with_the_prompt_it_got(folder, count):
    replies = [say("No idea."), say(fenced(BASELINES["s-S"])), say(fenced(DAMPED))]
    with ScriptedServer(replies * count) as server:
        config = taught_by(server, count, "teacher.rounds=3")
        summary = pipeline.demonstrate(config, folder)
    ((attempt,),) = demonstrations.improved(config, folder).values()
    assert (summary["attempts"], attempt["source"]) == (3 * count, DAMPED)
    assert attempt["prompts"][0] == server.requests[-1]["messages"]


def test_an_agent_teacher_is_recorded_with_its_tool_calls(folder, count):
    with ScriptedServer([bash("ls"), submit(DAMPED)] * count) as server:
        config = taught_by(server, count, "teacher.rounds=1", "mode=agent")
        pipeline.demonstrate(config, folder)
    ((attempt,),) = demonstrations.improved(config, folder).values()
    assert [m["role"] for m in attempt["messages"][2:]] == ["assistant", "tool"] * 2
    assert "evaluation.py" in attempt["messages"][3]["content"]


def test_a_teacher_that_goes_away_loses_no_finished_workspace(folder):
    script = [say(fenced(NEVER_ORDERS)), error(400), say(fenced(NEVER_ORDERS))]
    with ScriptedServer(script) as server:
        config = taught_by(server, 2, "teacher.rounds=1")
        with pytest.raises(RuntimeError, match="went away"):
            pipeline.demonstrate(config, folder)
        with pytest.raises(InputError, match="on none of 2 workspaces"):
            pipeline.demonstrate(config, folder)
    assert len(server.requests) == 3


def test_the_built_in_teacher_acts_as_an_agent_with_real_output(folder):
    config = load_config("paper", ["teacher.workspaces=1"])
    demonstrations.collect(config, folder, Problems(config))
    ((attempt,),) = (record["attempts"] for record in folder.read_all("demonstrations"))
    outputs = [m["content"] for m in attempt["messages"] if m["role"] == "tool"]
    assert "## Workspace" in outputs[0] and outputs[1].startswith("candidate.py: score ")
