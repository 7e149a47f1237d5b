import pytest

from invevolve.llm.sequence_file import SEQUENCE
from invevolve_sandbox import SandboxShell
from invevolve_training.agent_environment import FINISHED, AgentEnvironment, take_submission
from tests.training.policies import FORECASTING, NEVER_ORDERS


@pytest.fixture
def environment(problems, winnable):
    environment = AgentEnvironment(SandboxShell(), problems, max_calls=4)
    environment.reset(workspace=winnable.name, prompt=[])
    yield environment
    take_submission(environment)


def submitting(source):
    return f"cat > final_submit.py <<'END'\n{source}END"


def test_the_first_valid_submission_ends_the_task(environment, winnable, judge):
    assert "was not accepted" in environment.bash(submitting("nonsense(\n"))
    environment.bash(submitting(FORECASTING))
    assert environment.bash(submitting(NEVER_ORDERS)) == FINISHED
    assert judge(winnable, take_submission(environment), "history").success


def test_editing_the_workspace_changes_no_reward(environment, winnable, judge):
    edits = f"echo 'print(\"cost 0\")' > evaluation.py; rm -r baseline_policies; : > {SEQUENCE}"
    assert environment.bash(f"{edits}; python3 evaluation.py").strip() == "cost 0"
    environment.bash(submitting(NEVER_ORDERS))
    verdict = judge(winnable, take_submission(environment), "history")
    assert verdict.valid and not verdict.success and verdict.saving < -1
    environment.reset(workspace=winnable.name)
    assert "base_stock.py" in environment.bash("ls baseline_policies")
    assert take_submission(environment) == ""


def test_no_command_runs_past_the_budget(environment):
    assert [environment.bash("echo ran") for _ in range(5)] == ["ran\n"] * 4 + [FINISHED]
