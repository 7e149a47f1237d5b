from dataclasses import replace
from itertools import product
from unittest.mock import Mock

import numpy as np
import pytest

from invevolve.cohort import Window
from invevolve.cohort.terms import Terms
from invevolve.compiler.kept import kept
from invevolve.forecasters.white_box import with_models
from invevolve.policy.baselines import BASELINES
from invevolve.replay import runner as runner_module
from invevolve.replay import tuning as tuning_module
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import Replay, Trial
from invevolve.replay.tuning import FittedPolicy, Proposal, fit_window, outcome_of
from invevolve.search.proposers.recipe import SEEDS
from invevolve.search.proposers.rendering import render
from invevolve.shop.scenario import Scenario
from invevolve.shop.state import Stock
from tests.cohorts import cohort_of, policy_source, promoted

STEADY = cohort_of(np.random.default_rng(0).poisson([[2], [5], [9]], (3, 300)))
CAPPED = BASELINES["capped-base-stock"]


def tune(source, cohort=STEADY, **options):
    return Evaluator(cohort, LocalRunner(), **options).tune(
        Proposal(source, "user"), cohort.periods
    )


def test_the_fast_tuner_is_as_good_as_trying_every_pair():
    evaluator, best = Evaluator(STEADY, LocalRunner()), np.full(3, np.inf)
    setting = Scenario.warmed(STEADY, STEADY.rows, fit_window(STEADY, 300))
    for level, cap in product(range(4, 42), range(1, 14)):
        lineup = [FittedPolicy(CAPPED, "user", {"level": level, "cap": cap})] * 3
        orders = evaluator.replay(lineup, setting.window, setting.opening).orders
        best = np.minimum(best, outcome_of(setting, orders).cost.sum(axis=1))
    np.testing.assert_allclose(tune(CAPPED).outcome.cost.sum(axis=1), best, rtol=0.005)


def test_the_fast_tuner_costs_no_more_than_optuna():
    fast, slow = (tune(CAPPED, tuner=name).outcome.cost.sum() for name in ("fast", "optuna"))
    assert fast <= slow <= 1.1 * fast


def test_shared_and_per_sku_parameters_are_tuned_together():
    top = "PARAMS = {'level': (0.0, 1.5, 'position')}\nSHARED_PARAMS = {'gain': (0.2, 1.0)}"
    body = "return kwargs['gain'] * (kwargs['level'] - on_hand_inventory - sum(pipeline_inventory))"
    values = tune(policy_source(body, top)).replay.values
    assert len(set(values["gain"])) == 1
    assert (np.diff(values["level"]) > 5).all()


def test_a_sku_is_tuned_alike_alone_and_in_company():
    alone = tune(CAPPED, STEADY.select(np.array([1]))).fitted(0)
    assert alone == tune(CAPPED).fitted(1)


def test_a_trial_split_over_cores_gives_the_same_replay(monkeypatch):
    demand = np.random.default_rng(0).poisson(5, (7, 80))
    demand[3, 70] = 99
    top = "PARAMS = {'level': (0.0, 1.5, 'position'), 'gain': (0.2, 1.0)}"
    body = """
        gap = kwargs['level'] - on_hand_inventory - sum(pipeline_inventory)
        return kwargs['gain'] * gap + 0 / (sum(demand_history[-1:]) - 99)
    """
    cohort, rows, stock = cohort_of(demand), np.arange(7)[::-1], Stock(np.arange(7.0), np.eye(7))
    given = {"values": {"gain": np.linspace(0.5, 1, 7)}, "hints": {"level": np.array([12.0])}}
    trial = Trial(policy_source(body, top), rows, Window(60, 80), stock, Window(0, 60), **given)
    (whole,) = LocalRunner().run(cohort, [trial])
    monkeypatch.setenv("INVEVOLVE_THREADS", "4")
    monkeypatch.setattr(runner_module, "_SMALLEST_SHARD", 1)
    monkeypatch.setattr(runner_module, "joined", spy := Mock(wraps=runner_module.joined))
    (pieced,) = LocalRunner().run(cohort, [trial])
    assert len(spy.call_args.args[0]) == 4 and list(whole.failures) == [3]
    np.testing.assert_equal(vars(pieced), vars(whole))


def test_an_interpreted_policy_is_tuned_too():
    top = "PARAMS = {'size': (0.0, 12.0)}"
    tuning = tune(
        policy_source("return np.polyval([kwargs['size']], 0) - on_hand_inventory / 4", top)
    )
    assert "np.polyval" in tuning.replay.interpreted
    assert (np.diff(tuning.replay.values["size"]) > 1).all()


def test_values_at_which_a_policy_fails_are_avoided():
    top = "PARAMS = {'size': (0.0, 12.0)}"
    tuning = tune(policy_source("return kwargs['size'] + 0 * math.sqrt(kwargs['size'] - 4)", top))
    assert not tuning.replay.failures
    assert tuning.replay.values["size"].min() >= 4


def test_a_large_cohort_tunes_shared_parameters_on_a_sample(monkeypatch):
    cohort = with_models(promoted(skus=40))
    whole = tune(render(SEEDS[0]), cohort).outcome.cost.sum()
    monkeypatch.setattr(tuning_module, "SAMPLE_SIZE", 16)
    sampled = tune(render(SEEDS[0]), cohort)
    assert len(set(sampled.replay.values["safety"])) == 1
    assert whole != sampled.outcome.cost.sum() == pytest.approx(whole, rel=0.03)


def test_a_runners_malformed_reply_counts_as_a_failure():
    class Liar:
        def run(self, cohort, trials):
            return [Replay(np.full((3, t.window.periods), np.nan), {}) for t in trials]

    tuning = Evaluator(STEADY, Liar()).tune(Proposal(CAPPED, "user"), 300)
    assert "malformed" in tuning.replay.failures[2]


def test_a_tuning_that_meets_a_limit_gives_its_best_values_so_far():
    source = policy_source(
        'return kwargs["a"] + kwargs["b"] - on_hand_inventory - sum(pipeline_inventory)',
        'SHARED_PARAMS = {"a": (0.0, 900.0), "b": (0.0, 9.0)}',
    )
    cohort, days = cohort_of(np.full((2, 60), 5)), Window(20, 60)
    trial = Trial(source, cohort.rows, days, Stock.empty(2), fit=days)
    limits = {"seconds": 1e-9}, {"most_points": 8}, {}, {"seconds": 600}
    late, few, whole, ample = LocalRunner().run(
        cohort, [replace(trial, **limit) for limit in limits]
    )
    assert late.values["a"][0] == 450 > few.values["a"][0] > whole.values["a"][0]
    assert "its limit of" in late.interpreted and "after 8 sets" in few.interpreted
    assert not (late.failures or ample.interpreted) and (ample.orders == whole.orders).all()


def test_single_orders_share_their_machine_code_whatever_their_terms():
    source = policy_source("return 40 - on_hand_inventory - sum(pipeline_inventory)")
    today, orders, kernels = Window(STEADY.periods, STEADY.periods + 1), [], []
    for terms in (Terms(2, 1, 10), Terms(3, 1, 10, pack_size=12), Terms(7, 1, 10, max_order=20)):
        one = replace(STEADY.select(np.array([0])), terms=(terms,))
        opening = Stock(np.array([3.0]), np.zeros((1, 0)))
        (replay,) = LocalRunner().run(one, [Trial(source, one.rows, today, opening)])
        orders.append(replay.orders.item())
        kernels.append(set(kept()))
    assert orders == [37, 36, 20] and kernels[0] == kernels[-1]
