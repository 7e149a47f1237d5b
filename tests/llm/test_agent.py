import json

import pytest

from invevolve.llm.agent import AgentProposer
from invevolve.llm.lineage import Lineage
from invevolve.llm.sequence_file import MODELS, SEQUENCE, load_cohort
from invevolve.llm.workspace import workspace_files
from invevolve_sandbox import Limits, SandboxShell
from tests.llm.scripted_server import OVERFLOW, ScriptedServer, bash, error, say, submit, tool_call
from tests.llm.searches import POLICY, candidate, promoted_cohort, quick_client, request_for

REQUEST = request_for()


@pytest.fixture
def drive(tmp_path):
    """Run an agent against a script; give its proposals, its requests and its last trajectory."""

    def drive(script, request=REQUEST, limits=None, **options):
        with ScriptedServer(script) as server, quick_client(server.url) as client:
            proposals = AgentProposer(client, SandboxShell(limits), tmp_path, **options).propose(
                request
            )
        saved = max(tmp_path.iterdir(), key=lambda path: path.stat().st_mtime_ns)
        return proposals, server.requests, json.loads(saved.read_text())

    return drive


def last_said(body):
    return body["messages"][-1]["content"]


def test_the_agent_explores_submits_and_is_recorded(drive):
    looking = bash("find . -type f | sort; cat baseline_policies/base_stock.py")
    looking.body["choices"][0]["message"]["reasoning_content"] = "Look around."
    proposals, requests, trajectory = drive([looking, submit(POLICY), error(500)])
    assert [proposal.source for proposal in proposals.items] == [POLICY] and len(requests) == 2
    assert [tool["function"]["name"] for tool in requests[0]["tools"]] == ["bash"]
    seen = last_said(requests[1])
    for name in ("problem_description.md", "data/historical_sequence.json", "evaluation.py"):
        assert f"./{name}\n" in seen
    assert seen.count("./baseline_policies/") == 6 and "level = 1.25" in seen
    assert trajectory["messages"][2]["reasoning"] == "Look around."
    assert (trajectory["version"], trajectory["calls"]) == (1, 2)
    assert (trajectory["ending"], trajectory["submission"]) == ("submitted", POLICY)


def test_the_agent_has_sixty_calls(drive):
    several = say(None, tool_calls=[tool_call('{"command": "true"}', id="")] * 7)
    proposals, requests, trajectory = drive([several])
    assert len(requests) == 9 and "Calls left: 4" in last_said(requests[-1])
    ids = [m["tool_call_id"] for m in trajectory["messages"] if m["role"] == "tool"]
    assert len(set(ids)) == 60
    assert "after 60 calls" in Lineage.of(proposals.items[0]).problem


def test_a_call_left_as_text_is_run(drive):
    call = json.dumps({"name": "bash", "arguments": {"command": "echo $((6 * 7))"}})
    _, requests, _ = drive([say(f"Let me see.<tool_call>{call}</tool_call>"), submit(POLICY)])
    asked, answered = requests[1]["messages"][-2:]
    assert (asked["content"], answered["content"]) == ("Let me see.", "42\n")
    assert asked["tool_calls"][0]["id"] == answered["tool_call_id"]


@pytest.mark.parametrize(
    "cut",
    [
        say(None, "tool_calls", tool_calls=[tool_call('{"command": "touch HALF')]),
        say(None, "tool_calls", 8192, tool_calls=[tool_call('{"command": "touch HALF"}')]),
        say('<tool_call>{"name": "bash", "arguments": {"command": "touch HALF', "length"),
    ],
    ids=["arguments", "reported-as-tool-calls", "text"],
)
def test_a_truncated_call_is_neither_run_nor_sent_back(drive, cut):
    proposals, requests, _ = drive([cut, bash("ls"), submit(POLICY)])
    assert "cut off" in last_said(requests[1]) and "evaluation.py" in last_said(requests[2])
    assert "HALF" not in json.dumps(requests)
    assert proposals.items[0].source == POLICY


def test_an_invalid_submission_can_be_put_right(drive):
    proposals, requests, _ = drive([submit("import os\n"), submit(POLICY)])
    assert "was not accepted: line 1" in last_said(requests[1])
    assert proposals.items[0].source == POLICY


def test_a_model_that_calls_no_tool_is_not_asked_sixty_times(drive):
    proposals, requests, _ = drive([say(f"```python\n{POLICY}```"), say("")])
    assert len(requests) == 4 and proposals.items[0].source == POLICY


def test_a_command_that_hits_a_limit_is_reported_briefly(drive):
    _, requests, _ = drive([bash("yes"), submit(POLICY)], limits=Limits(output=100_000))
    assert "output limit" in last_said(requests[1]) and len(last_said(requests[1])) < 17_000


def test_a_long_conversation_is_cut_to_fit_but_recorded_whole(drive):
    def small_context(answer):
        return lambda body: OVERFLOW if len(json.dumps(body["messages"])) > 5000 else answer

    proposals, requests, trajectory = drive(
        [*[small_context(bash("seq 300"))] * 12, small_context(submit(POLICY))]
    )
    assert proposals.items[0].source == POLICY
    roles = [message["role"] for message in requests[-1]["messages"]]
    assert roles[:4] == ["system", "user", "assistant", "tool"]
    assert "left out" in requests[-1]["messages"][1]["content"]
    assert len(trajectory["messages"]) == 2 + 2 * trajectory["calls"] > len(roles) + 2


def test_a_run_cut_short_is_recorded_and_replaces_no_earlier_record(drive, tmp_path):
    drive([submit(POLICY)])
    _, _, trajectory = drive([bash("true"), error(500)])
    assert "went away" in trajectory["ending"] and len(list(tmp_path.iterdir())) == 2


def test_each_refinements_winner_joins_the_baselines(drive):
    def found(z, score, refinement):
        source = POLICY.replace("3.0", z)
        return candidate(source, score, "agent", 1, str(Lineage(refinement=refinement)))

    request = request_for(
        extra=[found("4.0", 15, 1), found("5.0", 14, 1), found("6.0", 13, 2)], rounds_left=9
    )
    script = [bash("grep SHARED baseline_policies/{champion,winner}*"), submit(POLICY)]
    proposals, requests, _ = drive(script, request, refinements=3)
    assert last_said(requests[1]).splitlines() == [
        'baseline_policies/champion.py:SHARED_PARAMS = {"z": (0.0, 6.0)}',
        'baseline_policies/winner_1.py:SHARED_PARAMS = {"z": (0.0, 5.0)}',
        'baseline_policies/winner_2.py:SHARED_PARAMS = {"z": (0.0, 6.0)}',
    ]
    assert Lineage.of(proposals.items[0]).refinement == 3 and "3 refinements" in proposals.stop


def test_the_workspaces_data_gives_back_the_cohort():
    cohort = promoted_cohort()
    cohort.history.recorded[1, :9], cohort.history.demand[1, :9] = False, 0
    files = workspace_files(request_for(cohort))
    loaded, window = load_cohort(files[SEQUENCE], files[MODELS])
    assert (window, loaded.terms) == (REQUEST.window, cohort.terms)
    assert (loaded.history.recorded == cohort.history.recorded).all()
    assert (loaded.history.demand == cohort.history.demand).all()
    assert (loaded.models[-1].weekday == cohort.models[-1].weekday).all()


def test_a_large_cohort_is_sampled():
    files = workspace_files(request_for(promoted_cohort(skus=350)))
    assert len(json.loads(files[SEQUENCE])["skus"]) == 256
    assert b"samples 256 of the 350" in files["problem_description.md"]
