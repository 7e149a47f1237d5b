"""A teacher's attempts on training workspaces, each labelled by the reward."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack, closing
from typing import Any

from invevolve.errors import InputError
from invevolve.llm.conversation import Conversation, Turn
from invevolve.llm.replies import Reply, ToolCall
from invevolve.llm.rollout import SUBMISSION, opening_messages
from invevolve.llm.workspace import workspace_files
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import PolicyRunner
from invevolve.search.proposers.builtin import BuiltinProposer
from invevolve_training.config import Config
from invevolve_training.problem import Problem, Problems
from invevolve_training.reward import Judge
from invevolve_training.run_folder import RunFolder
from invevolve_training.writers import (
    Messages,
    ServedWriter,
    open_sandbox,
    open_served,
    prompts_for,
    sandbox_shell,
)

_FOLDER = "demonstrations"
_log = logging.getLogger(__name__)

Attempt = dict[str, Any]
"""`source` and `improved`, with `prompts` for a single turn or `messages` for an agent."""


def collect(config: Config, folder: RunFolder, problems: Problems) -> None:
    """Write a file for each workspace that has none yet."""
    chosen = problems.of("train", config.teacher.workspaces)
    if not (left := [p for p in chosen if not folder.has(f"{_FOLDER}/{p.name}.json")]):
        return
    with ExitStack() as stack:
        served = None
        runner: PolicyRunner = LocalRunner()
        if config.teacher.url:
            served = stack.enter_context(
                open_served(config.teacher.url, config.teacher.model, config)
            )
            runner = stack.enter_context(open_sandbox(config))
        judge = Judge(runner)
        for done, problem in enumerate(left, 1):
            attempts = list(_attempts(problem, served, runner, config))
            for attempt in attempts:
                verdict = judge(problem, attempt["source"], config.scoring)
                attempt |= {"improved": verdict.success, "saving": verdict.saving}
                if config.mode == "single":  # a term is taught only where it was of use
                    attempt["source"] = verdict.source or attempt["source"]
            teacher = config.teacher.model or "builtin"
            record = {"workspace": problem.name, "teacher": teacher, "attempts": attempts}
            folder.write(f"{_FOLDER}/{problem.name}.json", record)
            if done % 25 == 0:
                _log.info("demonstrated on %d of %d workspaces", done, len(left))


def improved(config: Config, folder: RunFolder) -> dict[str, list[Attempt]]:
    """The training workspaces, each with the attempts that beat its best baseline.

    Where there are more than are wanted, each SKU gives one before any gives two.
    """
    records = {record["workspace"]: record["attempts"] for record in folder.read_all(_FOLDER)}
    names = (problem.name for problem in Problems(config).of("train"))
    won = {name: [a for a in records.get(name, ()) if a["improved"]] for name in names}
    selected = [(name, attempts) for name, attempts in won.items() if attempts]
    if not selected:
        raise InputError(
            f"the teacher beat the best baseline on none of {len(records)} workspaces; raise "
            "teacher.workspaces or teacher.rounds, or use another teacher"
        )
    return dict(selected[: config.training_workspaces])


def summary(config: Config, folder: RunFolder) -> dict[str, Any]:
    attempts = [a for record in folder.read_all(_FOLDER) for a in record["attempts"]]
    return {
        "attempts": len(attempts),
        "improved": sum(attempt["improved"] for attempt in attempts),
        "training_workspaces": list(improved(config, folder)),
    }


def reply_with(source: str) -> Messages:
    return [{"role": "assistant", "content": f"```python\n{source}```"}]


def _attempts(
    problem: Problem, served: ServedWriter | None, runner: PolicyRunner, config: Config
) -> Iterator[Attempt]:
    rounds = config.teacher.rounds
    if served and config.mode == "agent":
        for _ in range(rounds):
            source, messages = served.act(problem.request)
            yield {"source": source, "messages": messages}
        return
    for request, proposals in problem.search(served or BuiltinProposer(), runner, rounds):
        for source in (proposal.source for proposal in proposals.items):
            if config.mode == "agent":
                yield {"source": source, "messages": _acted_out(problem, source, config)}
            else:
                yield {"source": source, "prompts": prompts_for(request)}


def _acted_out(problem: Problem, source: str, config: Config) -> Messages:
    """The built-in proposer calls no tools, so its policy is taken through an agent's steps."""
    conversation = Conversation(opening_messages(config.agent_calls), config.model.reply_tokens)
    commands = (
        "cat problem_description.md",
        f"cat > candidate.py <<'END'\n{source}END\npython3 evaluation.py candidate.py",
        f"cp candidate.py {SUBMISSION}",
    )
    with closing(sandbox_shell(config).open(workspace_files(problem.request))) as workspace:
        for command in commands:
            reply = Reply("", calls=(ToolCall(command),))
            conversation.turns.append(Turn(reply, [workspace.run(command)]))
    return conversation.record()
