"""GRPO on the bash agent: a tiny model's tool calls run in the sandbox, and earn its reward."""

import pytest

from invevolve.llm.conversation import Conversation, Turn
from invevolve.llm.replies import Reply, ToolCall
from invevolve.llm.rollout import opening_messages
from invevolve.llm.shell import CommandResult
from invevolve_training.run_folder import RunFolder
from tests.training.tiny_runs import NEEDS_TORCH, differ, steps_of, teach, tiny_config, weights

pytest.importorskip("trl", reason=NEEDS_TORCH)

from invevolve_training import stages

CALLS = 3


def two_calls(request, source):
    """The second call finds its file only if the workspace lasts from one turn to the next."""
    commands = (f"cat > mine.py <<'END'\n{source}END", "cp mine.py final_submit.py")
    turns = [Turn(Reply("", calls=(ToolCall(c),)), [CommandResult("", 0)]) for c in commands]
    return {"messages": Conversation(opening_messages(CALLS), 0, turns).record()}


def test_grpo_trains_the_agent_on_what_it_submits(tmp_path, problems, judge):
    config = tiny_config(
        *("mode=agent", f"agent_calls={CALLS}", "grpo.max_steps=2", "warm_start.max_steps=200"),
        *("model.context_tokens=400", "model.reply_tokens=100", "grpo.temperature=0.7"),
        *("warm_start.per_device_train_batch_size=2", "evaluation.validation_workspaces=1"),
    )
    folder = RunFolder(tmp_path)
    teach(folder, config, problems, judge, two_calls)
    for stage in ("create", "warm_start", "grpo"):
        stages.run_stage(stage, config, folder)
    last = folder.checkpoints("grpo")[2]
    steps = steps_of(last)
    assert max(step["tools/call_frequency"] for step in steps) > 1
    assert any(0 < step["reward"] < 1 and step["grad_norm"] > 0 for step in steps)
    assert differ(weights(tmp_path / "warm"), weights(last))
