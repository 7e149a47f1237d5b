"""The few candidates that go before the cohort gate."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from invevolve.deployment.result import Finalist
from invevolve.epoch.searching import on_search_periods, standard_rule
from invevolve.forecasters.choices import BLEND
from invevolve.forecasters.signals import is_steady
from invevolve.gate.evidence import INCUMBENT
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.tuning import SAMPLE_SIZE, Proposal
from invevolve.search.loop import SearchResult
from invevolve.search.pool import TRUSTED_PROPOSERS
from invevolve.search.proposals import Candidate
from invevolve.search.proposers.recipe import AMPLE_SKU_PERIODS, STEADY, standard_recipe
from invevolve.search.proposers.rendering import render

UNTUNED, STANDARD = "untuned", "standard"
SIMPLE = (UNTUNED, STANDARD)
"""The finalists that every epoch has, on the white-box forecast. No search has a say in them."""
_MOST_FOUND = 3
# With fewer lead times than this to tune on, tuned numbers are no better than the untuned rule's.
_AMPLE_CYCLES = 40
# Each finalist takes a share of the error rate, which one this far behind does not deserve.
_IN_REACH = 1.1
_LUCK, _MOST_LUCK = 0.35, 0.03


def shortlisted(
    search: SearchResult,
    evaluator: Evaluator,
    search_end: int,
    untuned: Proposal,
    incumbent: Proposal | None,
) -> dict[str, Finalist]:
    """By id, the most preferred first: the simple rules, the search's best, and the incumbent."""
    cohort, periods = evaluator.cohort, evaluator.window(evaluator.cohort.periods).periods
    steady = cohort.is_ageing and is_steady(on_search_periods(evaluator, search_end).cohort)
    simple = {UNTUNED: untuned, STANDARD: standard_rule(cohort, steady)}
    if periods >= max(_AMPLE_CYCLES * cohort.horizon, AMPLE_SKU_PERIODS / len(cohort.skus)):
        simple = dict(reversed(simple.items()))
    if BLEND in evaluator.forecasts:
        simple |= {f"{id}-{BLEND}": evaluator.paired(its, BLEND) for id, its in simple.items()}
    found = choose_finalists(with_head_start(search, evaluator, search_end))
    offered = simple | {candidate.id: candidate.proposal for candidate in found}
    # Its certificate says nothing of the same rule on another forecast.
    if incumbent and evaluator.paired(incumbent, incumbent.forecaster) == incumbent:
        offered[INCUMBENT] = incumbent
    tuned = {candidate.proposal.pair: candidate for candidate in search.candidates}
    finalists: dict[tuple[str, str], tuple[str, Finalist]] = {}
    for id, proposal in offered.items():
        known = tuned.get(pair := proposal.pair)
        finalist = Finalist(known.proposal, known.values) if known else Finalist(proposal, {})
        id = finalists[pair][0] if pair in finalists else id
        finalists[pair] = id, replace(finalist, incumbent=proposal is incumbent)
    return dict(finalists.values())


def with_head_start(search: SearchResult, evaluator: Evaluator, search_end: int) -> list[Candidate]:
    """The candidates by score, with the standard rule moved up by what luck could give another.

    The best of many similar rules is flattered by the noise between them, which falls with the
    root of the observations. A supplier's SKUs are late together. Where stock ages, most of the
    cost lies in the units that are lost or wasted, and there may be few. The standard rule was not
    picked on these days.
    """
    cohort, window = evaluator.cohort, evaluator.window(search_end)
    costs = cohort.history.demand[:, window.start : window.stop].std(axis=1) * cohort.term(
        "holding_cost"
    )
    skus = min(costs.sum() ** 2 / (costs @ costs), SAMPLE_SIZE) if costs.any() else 1
    skus = min(skus, len(cohort.supply.outlooks)) if cohort.supply else skus
    observations, recipe = skus * window.periods / cohort.horizon, standard_recipe(cohort)
    standard = {render(recipe)}
    if cohort.is_ageing:
        standard.add(render(recipe.changed(**STEADY)))
        unit = np.maximum(cohort.term("lost_sale_cost"), cohort.term("waste_cost")).mean() or 1
        units = min(c.cost for c in search.candidates) / unit * skus * window.periods
        observations = min(observations, max(units, 1))
    luck = min(_LUCK / math.sqrt(observations), _MOST_LUCK)

    def score(candidate: Candidate) -> float:
        return candidate.score * (1 - luck * candidate.proposal.source.startswith(tuple(standard)))

    return sorted(search.candidates, key=score)


def choose_finalists(ranked: Sequence[Candidate]) -> list[Candidate]:
    """The best of each kind, best first. Near twins would split the error rate and add no choice.

    One is always a rule without numbers per SKU. A level per SKU is a forecast made with
    hindsight: it can outscore such rules on the days it was tuned on, and still lose afterwards.
    """
    best_of_kind: dict[object, Candidate] = {}
    for candidate in ranked:
        best_of_kind.setdefault(_kind(candidate), candidate)
    leaders = list(best_of_kind.values())
    general = next(filter(_is_general, leaders), None)
    close = [c for c in leaders if c is not general and c.score <= _IN_REACH * ranked[0].score]
    chosen = [*filter(None, [general]), *close][:_MOST_FOUND]
    return [candidate for candidate in leaders if candidate in chosen]


def _kind(candidate: Candidate) -> tuple[object, ...]:
    """A rule with a level of its own differs from one on the forecast, as a model's does."""
    proposal = candidate.proposal
    policy, trusted = Policy.parse(proposal.source), proposal.proposer in TRUSTED_PROPOSERS
    return _is_general(candidate), policy.reads("forecast"), bool(policy.forecast_terms), trusted


def _is_general(candidate: Candidate) -> bool:
    return all(p.shared for p in Policy.parse(candidate.proposal.source).parameters)
