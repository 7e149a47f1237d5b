"""The proposer that asks a model for one candidate per round."""

from dataclasses import dataclass

from invevolve.llm.batch import gather
from invevolve.llm.briefing import DETAILS
from invevolve.llm.budget import DEFAULT_TOKENS, TokenBudget
from invevolve.llm.client import ChatClient
from invevolve.llm.errors import ContextOverflowError
from invevolve.llm.grammar import policy_grammar
from invevolve.llm.lineage import MODEL, Lineage
from invevolve.llm.parents import choose_parent
from invevolve.llm.prompt import candidate_prompt
from invevolve.llm.replies import Reply, extract_policy
from invevolve.replay.tuning import Proposal
from invevolve.search.proposals import ProposalRequest, Proposals


@dataclass(frozen=True)
class ModelProposer:
    """`token_budget` is per epoch. `grammar` needs vLLM's structured outputs."""

    client: ChatClient
    concurrency: int = 4
    token_budget: int = DEFAULT_TOKENS
    grammar: bool = False

    def propose(self, request: ProposalRequest) -> Proposals:
        budget = TokenBudget(self.token_budget, request.tokens_used)
        count = min(self.concurrency, request.rounds_left)
        return gather(lambda slot: self._proposal(request, slot, budget), count, budget)

    def _proposal(self, request: ProposalRequest, slot: int, budget: TokenBudget) -> Proposal:
        reply, parent = self._ask(request, slot, budget), choose_parent(request, slot)
        problem = "the reply ran out of tokens, so be briefer" if reply.truncated else ""
        lineage = Lineage(parent.id if parent else "", problem=problem)
        return Proposal(extract_policy(reply), MODEL, str(lineage))

    def _ask(self, request: ProposalRequest, slot: int, budget: TokenBudget) -> Reply:
        """Shorten the prompt until it fits; if it never does, shorten the reply."""
        longest = self.client.max_tokens
        rooms = [room for room in (4096, 1024, 512) if room < longest]
        plans = [(detail, longest) for detail in DETAILS] + [(DETAILS[-1], room) for room in rooms]
        for detail, max_tokens in plans:
            try:
                return self.client.complete(
                    candidate_prompt(request, slot, detail, grammar=self.grammar),
                    budget,
                    grammar=policy_grammar(request.cohort) if self.grammar else "",
                    max_tokens=max_tokens,
                )
            except ContextOverflowError as error:
                overflow = error
        raise overflow
