"""What a policy writer is asked, and how a served one and the sandbox are reached."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from invevolve.errors import InputError
from invevolve.llm.briefing import DETAILS
from invevolve.llm.budget import TokenBudget
from invevolve.llm.client import ChatClient, Sampling
from invevolve.llm.endpoint import Endpoint
from invevolve.llm.prompt import candidate_prompt
from invevolve.llm.proposer import ModelProposer
from invevolve.llm.rollout import Rollout
from invevolve.llm.workspace import workspace_files
from invevolve.search.proposals import ProposalRequest, Proposals
from invevolve_sandbox import Limits, SandboxRunner, SandboxShell
from invevolve_training.config import Config
from invevolve_training.problem import Problem

KEY_VARIABLE = "INVEVOLVE_LLM_API_KEY"
# An epoch's prompts suggest one of this many directions, by round.
OPENING_ROUNDS = 7
_NO_BUDGET = 10**15
_COLD_START_SECONDS = 900

Messages = list[dict[str, Any]]


def open_sandbox(config: Config) -> SandboxRunner:
    limits = Limits(seconds=config.sandbox_seconds)
    return SandboxRunner(limits, allow_unisolated=config.allow_unisolated)


def sandbox_shell(config: Config) -> SandboxShell:
    limits = Limits(seconds=config.sandbox_seconds)
    return SandboxShell(limits, allow_unisolated=config.allow_unisolated)


def opening_request(problem: Problem, variant: int) -> ProposalRequest:
    """A request with only the baselines in the pool. `variant` changes its direction and parent."""
    return replace(problem.request, round=1 + variant % OPENING_ROUNDS)


def prompts_for(request: ProposalRequest) -> list[Messages]:
    """An epoch's prompt at each level of detail, the fullest first."""
    return [candidate_prompt(request, 0, detail) for detail in DETAILS]


def fullest_fitting(
    prompts: Sequence[Messages], count_tokens: Callable[[Messages], int], config: Config
) -> Messages:
    """The prompt that an epoch would settle on, were the model served with this context."""
    room = config.model.context_tokens - config.model.reply_tokens
    for prompt in prompts:
        if (tokens := count_tokens(prompt)) <= room:
            return prompt
    raise InputError(
        f"the shortest prompt has {tokens} tokens, but model.context_tokens less "
        f"model.reply_tokens leaves {room}"
    )


@dataclass(frozen=True)
class ServedWriter:
    """A model behind an endpoint. If it goes away that is an error, never a failed attempt."""

    client: ChatClient
    config: Config

    def propose(self, request: ProposalRequest) -> Proposals:
        proposals = ModelProposer(self.client, 1, _NO_BUDGET).propose(request)
        if proposals.stop:
            raise RuntimeError(proposals.stop)
        return proposals

    def act(self, request: ProposalRequest) -> tuple[str, Messages]:
        """Run the agent, and return its submission and all that was said."""
        rollout = Rollout(self.client, TokenBudget(_NO_BUDGET), self.config.agent_calls)
        with closing(sandbox_shell(self.config).open(workspace_files(request))) as workspace:
            rollout.run(workspace)
        return rollout.source, rollout.conversation.record()

    def write(self, request: ProposalRequest) -> str:
        if self.config.mode == "agent":
            return self.act(request)[0]
        return self.propose(request).items[0].source


@contextmanager
def open_served(url: str, model: str, config: Config) -> Iterator[ServedWriter]:
    key = os.environ.get(KEY_VARIABLE, "")
    endpoint = Endpoint(url, model, key, KEY_VARIABLE, cold_start=_COLD_START_SECONDS)
    # A small trainee's short replies must not cut off a larger teacher or rival.
    with ChatClient(endpoint, Sampling(config.temperature)) as client:
        client.check()
        yield ServedWriter(client, config)
