from dataclasses import replace

import numpy as np
import pytest

from invevolve.cohort import Window
from invevolve.deployment.deployment import Deployment
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.orders.backtest import run_backtest
from invevolve.replay.runner import LocalRunner
from invevolve.replay.tuning import FittedPolicy
from invevolve.shop.scenario import common_start
from tests.cohorts import (
    cohort_of,
    policy_source,
    promoted,
)


def backtest(cohort, start=130, every=30, **settings):
    options = SearchOptions(**{"rounds": 3} | settings)
    return run_backtest(cohort, options, Seams(), cohort.history.date_of(start), every)


def with_demand(cohort, demand):
    return replace(cohort, history=replace(cohort.history, demand=demand))


@pytest.mark.parametrize(("gate", "day"), [("cohort", 160), ("cohort", 172), ("block-t", 172)])
def test_later_demand_changes_no_order_up_to_its_date(gate, day):
    cohort = promoted(8, days=200)
    demand = cohort.history.demand.copy()
    demand[:, day:] = 3 * demand[::-1, day:] + 1
    runs = [backtest(c, gate=gate).trace for c in (cohort, with_demand(cohort, demand))]
    for before, after in ((runs[0].reference, runs[1].reference), (runs[0].policy, runs[1].policy)):
        np.testing.assert_array_equal(before.orders[:, : day - 129], after.orders[:, : day - 129])
        assert (before.orders != after.orders).any()


def test_a_plan_is_seen_only_as_far_as_the_arrival_day():
    cohort = promoted(8, days=200)
    promo = cohort.history.features["promo"].copy()
    promo[:, 175:] = 1 - promo[:, 175:]
    other = replace(cohort, history=replace(cohort.history, features={"promo": promo}))
    differs = (backtest(cohort).trace.policy.orders != backtest(other).trace.policy.orders).any(
        axis=0
    )
    assert 130 + differs.argmax() == 175 - 2


def test_both_arms_start_alike_and_carry_their_own_stock():
    run = backtest(promoted(days=200))
    assert run.saving > 0.3
    assert [period.window.periods for period in run.stretches] == [30, 30, 10]
    assert sum(period.deployed_cost for period in run.stretches) == run.deployed_cost
    np.testing.assert_array_equal(run.trace.reference.on_hand[:, 0], run.trace.policy.on_hand[:, 0])
    for arm in (run.trace.reference, run.trace.policy):
        np.testing.assert_array_equal(arm.on_hand[:, 2:], arm.left[:, 1:-1] + arm.orders[:, :-2])


def test_on_stationary_poisson_demand_deploying_costs_no_more():
    random = np.random.default_rng(5)
    demand = random.poisson(random.uniform(1, 20, (30, 1)), (30, 300))
    assert backtest(cohort_of(demand, lead_time=5), 150, 50, rounds=8).saving > -0.01


def test_a_losing_policy_is_rolled_back():
    cohort = promoted(days=190)
    demand = cohort.history.demand.copy()
    demand[:, 130:] = np.rint(
        demand[:, :130].mean(axis=1, keepdims=True)
    )  # promotions stop working
    (period,) = backtest(with_demand(cohort, demand), every=60).stretches
    assert period.result.certificates[0].verdict == "certified"
    assert period.rolled_back_on <= cohort.history.date_of(130 + 21)


def test_supply_terms_bind_both_arms():
    run = backtest(promoted(days=200, pack_size=6, order_days=(0, 3), max_order=150))
    weekdays = np.arange(130, 200) % 7
    for orders in (run.trace.reference.orders, run.trace.policy.orders):
        assert not (orders % 6).any()
        assert not orders[:, ~np.isin(weekdays, (0, 3))].any()
        assert 0 < orders.max() <= 150
    assert run.saving > 0.15


def test_the_reference_orders_on_just_the_days_that_a_policy_fails():
    cohort = promoted(2)
    result = run_epoch(
        cohort.until(130), SearchOptions(rounds=0, reference=policy_source("return 4")), Seams()
    ).result
    deployment = Deployment(result, cohort.history, LocalRunner())
    fragile = FittedPolicy(policy_source("return 7 + 0 / (len(demand_history) - 132)"), "user", {})
    opening = common_start(cohort, cohort.rows, 130)
    orders, failures = deployment.orders([fragile] * 2, Window(130, 134), opening)
    assert orders.tolist() == [[7, 7, 4, 7]] * 2
    assert "ZeroDivisionError" in failures[0].reason
