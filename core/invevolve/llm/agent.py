"""The paper's agent as a proposer, with its outer refinement."""

import logging
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

from invevolve.llm.batch import gather
from invevolve.llm.budget import DEFAULT_TOKENS, TokenBudget
from invevolve.llm.client import ChatClient
from invevolve.llm.lineage import AGENT, Lineage
from invevolve.llm.rollout import MAX_CALLS, SUBMITTED, Rollout
from invevolve.llm.shell import Shell
from invevolve.llm.trajectory import save_trajectory
from invevolve.llm.workspace import workspace_files
from invevolve.replay.tuning import Proposal
from invevolve.search.proposals import ProposalRequest, Proposals

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class AgentProposer:
    """Each call is one refinement, in which `concurrency` agents each use up a round.

    Every earlier refinement's winner is among their baselines. `token_budget` is per epoch.
    """

    client: ChatClient
    shell: Shell
    trajectories: Path | None = None
    concurrency: int = 1
    token_budget: int = DEFAULT_TOKENS
    max_calls: int = MAX_CALLS
    refinements: int = 10

    def propose(self, request: ProposalRequest) -> Proposals:
        # A candidate of round 0 was carried over from another epoch, refinement and all.
        tried = [candidate.proposal for candidate in request.pool if candidate.round]
        tried += [rejection.proposal for rejection in request.rejections if rejection.round]
        refinement = 1 + max((Lineage.of(proposal).refinement for proposal in tried), default=0)
        budget = TokenBudget(self.token_budget, request.tokens_used)
        files = workspace_files(request)

        def attempt(slot: int) -> Proposal:
            rollout = Rollout(self.client, budget, self.max_calls)
            try:
                with closing(self.shell.open(files)) as workspace:
                    rollout.run(workspace)
            except Exception as error:
                rollout.ending = str(error)
                raise
            finally:
                self._save(rollout, request, slot, refinement)
            problem = "" if rollout.ending == SUBMITTED else rollout.ending
            return Proposal(rollout.source, AGENT, str(Lineage("", refinement, problem)))

        count = min(self.concurrency, request.rounds_left)
        proposals = gather(attempt, count, budget)
        if refinement >= self.refinements and count < request.rounds_left and not proposals.stop:
            return replace(proposals, stop=f"the agent finished its {refinement} refinements")
        return proposals

    def _save(self, rollout: Rollout, request: ProposalRequest, slot: int, refinement: int) -> None:
        if self.trajectories is not None:
            try:
                save_trajectory(self.trajectories, rollout, request, slot, refinement)
            except OSError as error:  # the candidate is worth more than its record
                _log.warning("cannot save a trajectory: %s", error)
