"""An epoch's search: the sample and the days that it sees, and the pool that it starts from."""

from collections.abc import Mapping, Sequence

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.cohort.forecast import PLAIN
from invevolve.epoch.context import Context
from invevolve.epoch.reference import baselines_for, fit_reference
from invevolve.forecasters.choices import BLEND
from invevolve.gate.contest import Contest, pair_budget
from invevolve.gate.evidence import INCUMBENT
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.tuning import FittedPolicy, Proposal, SkuPolicies, outcome_of, sample_rows
from invevolve.search.feedback import Validation
from invevolve.search.loop import SearchResult, search
from invevolve.search.pool import Pool
from invevolve.search.proposals import Scoring
from invevolve.search.proposers.recipe import STEADY, standard_recipe
from invevolve.search.proposers.rendering import render
from invevolve.shop.scenario import Scenario


def standard_rule(cohort: Cohort, steady: bool = False) -> Proposal:
    recipe = standard_recipe(cohort).changed(**(STEADY if steady else {}))
    return Proposal(render(recipe), "builtin", recipe.to_lineage())


def on_search_periods(evaluator: Evaluator, search_end: int) -> Evaluator:
    """A sample of the cohort's SKUs, each alone, cut off so that nothing sees a later period."""
    rows = sample_rows(evaluator.cohort, search_end)
    return evaluator.changed(lambda cohort: cohort.select(rows).until(search_end).alone).apart()


def best_forecaster(evaluator: Evaluator) -> str:
    """The one that a search's rules are given."""
    return BLEND if BLEND in evaluator.forecasts else PLAIN


def run_search(
    evaluator: Evaluator,
    context: Context,
    search_end: int,
    carried: Sequence[Proposal] = (),
    incumbents: Mapping[str, FittedPolicy] | None = None,
) -> SearchResult:
    rounds, evaluator = context.options.rounds, on_search_periods(evaluator, search_end)
    cohort, window = evaluator.cohort, evaluator.window(search_end)
    scenario = Scenario.warmed(cohort, cohort.rows, window)
    policies, _ = fit_reference(evaluator, context.reference, search_end)
    orders = evaluator.replay(policies, scenario.window, scenario.opening).orders
    # Under the cohort gate the margin was learnt on held-out days, which feedback may not reveal.
    margins = context.shift_margins(cohort, window) if context.gate.per_sku else np.zeros(1)
    fallbacks = [*baselines_for(cohort), *carried]
    budget = pair_budget(len(fallbacks) + bool(incumbents), rounds)
    contest = Contest(cohort, outcome_of(scenario, orders), context.gate, margins, budget)
    context.progress("Searching", 0, rounds)
    scoring = Scoring(
        context.gate,
        context.reference,
        evaluator.tuner,
        best_forecaster(evaluator),
        tuple(evaluator.forecasts),
        tuple(margins.tolist()),
        budget,
        orders,
    )
    if incumbents:
        orders = incumbent_orders(evaluator, incumbents, policies, scenario)
        contest.enter(INCUMBENT, outcome_of(scenario, orders), fallback=True)
    pool = open_pool(evaluator, contest, scoring)
    return search(
        pool,
        scoring,
        fallbacks,
        context.seams.proposer,
        rounds,
        lambda done: context.progress("Searching", done, rounds),
    )


def open_pool(evaluator: Evaluator, contest: Contest, scoring: Scoring) -> Pool:
    def reference(evaluator: Evaluator, before: int) -> SkuPolicies:
        return fit_reference(evaluator, scoring.reference, before)[0]

    return Pool(Validation(evaluator, contest, scoring.forecaster, reference))


def incumbent_orders(
    evaluator: Evaluator,
    incumbents: Mapping[str, FittedPolicy],
    reference: SkuPolicies,
    scenario: Scenario,
) -> Floats:
    """Each SKU's last deployed policy, with its numbers as they were."""
    policies = [
        incumbents.get(sku, fitted)
        for sku, fitted in zip(evaluator.cohort.skus, reference, strict=True)
    ]
    replay = evaluator.replay(policies, scenario.window, scenario.opening)
    for row in replay.failures:
        policies[row] = reference[row]
    if replay.failures:
        replay = evaluator.replay(policies, scenario.window, scenario.opening)
    return replay.orders
