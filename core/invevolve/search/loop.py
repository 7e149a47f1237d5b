"""The paper's inner loop: propose, validate, replay, compare, and feed the result back."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from invevolve.replay.tuning import Proposal
from invevolve.search.pool import Pool
from invevolve.search.proposals import Candidate, ProposalRequest, Proposer, Rejection, Scoring


@dataclass(frozen=True)
class SearchResult:
    """`candidates` starts with the fallback pool. `stop` says why the search ended early."""

    candidates: tuple[Candidate, ...] = ()
    rejections: tuple[Rejection, ...] = ()
    proposed: int = 0
    tokens: int = 0
    stop: str = ""

    @property
    def valid(self) -> int:
        """Proposals that passed the validator and ran; a duplicate of one is valid too."""
        return self.proposed - sum(r.kind != "duplicate" and r.round > 0 for r in self.rejections)

    def ranked(self) -> list[Candidate]:
        return sorted(self.candidates, key=lambda candidate: candidate.score)


def search(
    pool: Pool,
    scoring: Scoring,
    fallbacks: Sequence[Proposal],
    proposer: Proposer,
    rounds: int,
    on_round: Callable[[int], None],
) -> SearchResult:
    pool.consider([(proposal, 0) for proposal in fallbacks])
    proposed, tokens, stop = 0, 0, ""
    while proposed < rounds and not stop:
        champion, orders = None, None
        if pool.leader:
            champion, orders = pool.leader[0].id, pool.leader[1].replay.orders
        answer = proposer.propose(
            ProposalRequest(
                cohort=pool.evaluator.under(pool.forecaster),
                window=pool.window,
                round=proposed + 1,
                rounds_left=rounds - proposed,
                seed=pool.evaluator.seed,
                champion=champion,
                pool=tuple(pool.candidates),
                rejections=tuple(pool.rejections),
                tokens_used=tokens,
                scoring=replace(scoring, champion_orders=orders),
            )
        )
        tokens += answer.tokens
        stop = answer.stop or ("" if answer.items else "the proposer had nothing to propose")
        batch = list(zip(answer.items, range(proposed + 1, rounds + 1), strict=False))
        pool.consider(batch, on_round)
        proposed += len(batch)
    return SearchResult(tuple(pool.candidates), tuple(pool.rejections), proposed, tokens, stop)
