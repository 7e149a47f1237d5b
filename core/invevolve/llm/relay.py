"""Lets one proposer open a search and another carry it on."""

from dataclasses import dataclass, replace

from invevolve.search.proposals import ProposalRequest, Proposals, Proposer


@dataclass(frozen=True)
class Relay:
    """`first` has the opening `rounds`, or fewer if it runs out of ideas; `then` has the rest."""

    first: Proposer
    rounds: int
    then: Proposer

    def propose(self, request: ProposalRequest) -> Proposals:
        left = min(self.rounds - request.round + 1, request.rounds_left)
        if left > 0:
            opening = self.first.propose(replace(request, rounds_left=left))
            if opening.items:
                return replace(opening, stop="")
        return self.then.propose(request)
