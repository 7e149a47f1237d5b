from dataclasses import replace

import numpy as np
import pytest

from invevolve.llm.workspace import workspace_files
from invevolve.policy.baselines import BASELINES
from invevolve.replay.runner import LocalRunner
from invevolve.search.proposers.terms import PAYDAY
from invevolve.synthetic.shops import SHOPS
from invevolve_sandbox import SandboxRunner
from invevolve_training.config import load_config
from invevolve_training.problem import Problem, Problems
from invevolve_training.reward import Judge
from invevolve_training.writers import prompts_for
from tests.training.policies import FORECASTING, NEVER_ORDERS, POSITION, policy

REWORDED = [
    policy(POSITION, 'return max(0, kwargs["s"] - position)', s=(0.1, 1.3, "position")),
    policy(
        POSITION,
        'return min(kwargs["a"] + kwargs["b"] - position, kwargs["c"])',
        a=(0.2, 1.1, "position"),
        b=(0.0, 0.7, "order"),
        c=(0.1, 1.2, "order"),
    ),
    policy('return 2 * kwargs["half"]', half=(0.0, 0.6, "order")),
    policy(
        POSITION,
        'spread = kwargs["k"] * kwargs["demand_sd"]',
        'return 6 * kwargs["demand_mean"] + spread - position',
        k=(-2.0, 7.0),
    ),
    policy(
        POSITION,
        'return kwargs["top"] - position if position <= kwargs["top"] - kwargs["gap"] else 0',
        top=(0.3, 1.6, "position"),
        gap=(0.0, 1.0, "order"),
    ),
]


@pytest.mark.parametrize("scoring", ["history", "unseen"])
def test_a_copy_of_a_baseline_is_valid_and_earns_nothing(problems, judge, scoring):
    for problem in problems.of("train", 4):
        verdicts = [judge(problem, source, scoring) for source in BASELINES.values()]
        assert all(verdict.valid and not verdict.success for verdict in verdicts)
        assert max(verdict.saving for verdict in verdicts) == pytest.approx(0, abs=1e-9)


def test_a_reworded_baseline_earns_nothing_even_when_its_tuning_is_luckier(problems, judge):
    verdicts = [judge(p, text, "history") for p in problems.of("train", 25) for text in REWORDED]
    assert any(verdict.saving > 1e-6 for verdict in verdicts)
    assert {(v.valid, v.success, v.reason) for v in verdicts} == {
        (True, False, "it orders as a baseline does")
    }


def test_a_new_policy_wins_exactly_when_it_costs_less(problems, judge):
    for scoring in ("history", "unseen"):
        verdicts = [judge(problem, FORECASTING, scoring) for problem in problems.of("train", 25)]
        assert {verdict.success for verdict in verdicts} == {True, False}
        assert all(verdict.success == (verdict.saving > 0) for verdict in verdicts)


@pytest.mark.parametrize(("scoring", "days"), [("history", (19, 100)), ("unseen", (100, 130))])
def test_costs_are_those_of_the_scored_days(problems, judge, scoring, days):
    problem = problems.of("train")[0]
    demand = problem.cohort.history.demand[0, slice(*days)]
    cost = problem.baseline_cost(scoring) * (1 - judge(problem, NEVER_ORDERS, scoring).saving)
    assert cost == pytest.approx(problem.cohort.terms[0].lost_sale_cost * demand.mean())


@pytest.mark.parametrize(
    "source",
    ["", "Order more.", "import os\n" + NEVER_ORDERS, policy('return kwargs["missing"]')],
)
def test_what_cannot_run_is_invalid(winnable, judge, source):
    verdict = judge(winnable, source, "history")
    assert not verdict.valid and not verdict.success and verdict.reason


def test_the_sandbox_gives_the_same_verdicts(winnable, judge):
    with SandboxRunner() as runner:
        confined = Judge(runner)
        for scoring in ("unseen", "history"):
            assert confined(winnable, FORECASTING, scoring) == judge(winnable, FORECASTING, scoring)


def test_unseen_days_reach_no_prompt_file_or_tuning(winnable):
    workspace = winnable.workspace
    demand = workspace.data_set.demand.copy()
    demand[workspace.start + 100 :] = np.rint(3 * demand[workspace.start + 100 :] + 5)
    other = Problem(replace(workspace, data_set=replace(workspace.data_set, demand=demand)))
    assert prompts_for(other.request) == prompts_for(winnable.request)
    assert workspace_files(other.request) == workspace_files(winnable.request)
    judge = Judge(LocalRunner())
    # Judged in this order, the history's verdict reuses the tuning that was made for unseen days.
    first, second = (
        [judge(p, FORECASTING, s) for s in ("unseen", "history")] for p in (winnable, other)
    )
    assert first[0] != second[0] and first[1] == second[1]


@pytest.fixture(scope="module")
def shops():
    found = Problems(load_config("cpu")).of("train", 60)
    return {shop: [p for p in found if p.workspace.shop == shop] for shop in SHOPS}


def test_each_shop_is_the_one_that_an_epoch_would_serve(shops):
    late, fresh = shops["late"][0], shops["fresh"][0]
    assert late.request.cohort.supply.delays.any() and fresh.request.cohort.is_ageing
    # No order meets another fate for the later days being known.
    came = late.request.cohort.supply.delays[0] < 90
    assert (late.request.cohort.supply.delays == late.cohort.supply.delays[:, :100])[0, came].all()
    assert any("lead-time variance" in candidate.name for candidate in late.request.pool)
    assert any(candidate.waste_cost for candidate in fresh.request.pool)


def test_a_reworded_baseline_earns_nothing_in_a_late_or_fresh_shop(shops, judge):
    reworded = BASELINES["base-stock"].replace("1.5", "1.37")
    for problem in (*shops["late"][:2], *shops["fresh"][:2]):
        assert judge(problem, reworded, "unseen").reason == "it orders as a baseline does"


def test_a_term_counts_for_the_reward_only_where_a_search_would_keep_it(shops, judge):
    def verdicts(shop):
        return [judge(problem, FORECASTING + PAYDAY, "history") for problem in shops[shop]]

    # The screen is a statistical test, which noise passes now and then.
    assert [verdict.source for verdict in verdicts("textbook")].count(FORECASTING) >= 13
    kept = [
        (p, v)
        for p, v in zip(shops["payday"], verdicts("payday"), strict=True)
        if "term_" in v.source
    ]
    assert (
        len(kept) > 5
        and sum(v.saving - judge(p, FORECASTING, "history").saving for p, v in kept) > 0
    )
    peeking = FORECASTING + "def term_peek(demand):\n    return demand\n"
    assert not judge(shops["payday"][0], peeking, "history").valid
