"""The paper's outer loop: search, add the best policy to the baselines, and search again."""

from collections.abc import Iterator
from dataclasses import replace

from invevolve.cohort import Cohort
from invevolve.epoch.context import Context
from invevolve.epoch.searching import run_search
from invevolve.epoch.settings import Seams
from invevolve.forecasters.white_box import with_models
from invevolve.options import SearchOptions
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.tuning import Proposal
from invevolve.search.proposals import Candidate
from invevolve.search.proposers.builtin import BuiltinProposer


def discover(
    cohort: Cohort, seams: Seams, loops: int, rounds: int, seed: int
) -> Iterator[Candidate]:
    """The best policy after each loop. The built-in proposer starts without its seed policies."""
    if isinstance(seams.proposer, BuiltinProposer):
        seams = replace(seams, proposer=BuiltinProposer(seeded=False))
    cohort = with_models(cohort)
    champions: list[Proposal] = []
    for loop in range(loops):
        settings = SearchOptions(rounds=rounds, seed=seed * loops + loop)
        evaluator = Evaluator(cohort, seams.runner, seed=settings.seed, fit_periods=cohort.periods)
        context = Context(settings, seams)
        best = run_search(evaluator, context, cohort.periods, champions).ranked()[0]
        if best.round:
            champions.append(best.proposal)
        yield best
