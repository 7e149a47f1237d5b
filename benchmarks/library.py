"""What a library is worth to a second cohort: every other SKU of one data set, then the rest.

python -m benchmarks.library COHORT --data DIR [--policy FILE]
"""

import argparse
from dataclasses import dataclass
from pathlib import Path

from benchmarks.workspace_trial import COHORTS, ROUNDS
from invevolve.deployment.library import certified_entry
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.llm.relay import Relay
from invevolve.options import SearchOptions
from invevolve.replay.tuning import Proposal
from invevolve.search.proposals import ProposalRequest, Proposals
from invevolve.search.proposers.builtin import BuiltinProposer


@dataclass(frozen=True)
class _Submitted:
    path: Path

    def propose(self, request: ProposalRequest) -> Proposals:
        return Proposals((Proposal(self.path.read_text(), "agent"),))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cohort", choices=COHORTS)
    parser.add_argument("--data", type=Path, default=Path(), metavar="DIR")
    parser.add_argument("--policy", type=Path, help="joins the first search, in this process")
    args = parser.parse_args()
    cohort, options = COHORTS[args.cohort](args.data)
    first, second = (cohort.select(cohort.rows[start::2]) for start in (0, 1))
    settings = SearchOptions.among(options | {"rounds": ROUNDS + bool(args.policy)})
    seams = Seams(Relay(BuiltinProposer(), ROUNDS, _Submitted(args.policy)))
    entry = certified_entry(run_epoch(first, settings, seams).result, "first")
    print(f"The first cohort adds {entry and entry.source.splitlines()[0].strip(chr(34))}")
    print("| Rounds | Library | Search cost | Held-out cost | Verdict | Found by |")
    for rounds, seeds in ((ROUNDS, ()), (10, ()), (10, tuple(filter(None, [entry])))):
        settings = SearchOptions.among(options | {"rounds": rounds})
        result = run_epoch(second, settings, Seams(), library=seeds).result
        deployed = result.skus[0].deployed
        assert result.comparison and deployed
        costs = f"{result.search.ranked()[0].cost:.4g} | {result.comparison.policy_cost:.4g}"
        verdict = result.certificates[0].verdict
        print(
            f"| {rounds} | {len(seeds)} | {costs} | {verdict} | {deployed.proposer} |", flush=True
        )


if __name__ == "__main__":
    main()
