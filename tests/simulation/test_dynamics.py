from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from invevolve.cohort import Window
from invevolve.policy.baselines import BASELINES
from invevolve.shop.ledger import account
from invevolve.shop.state import Stock
from tests.cohorts import cohort_of, policy_source, replay


def ledger_of(cohort, orders):
    window = Window(0, cohort.periods)
    return account(cohort, cohort.rows, window, Stock.empty(len(orders)), np.array(orders, float))


def test_a_replay_worked_by_hand():
    cohort = cohort_of([3, 4, 2, 9, 1], lead_time=2)
    orders = replay(BASELINES["base-stock"], cohort, level=10).orders
    ledger = ledger_of(cohort, orders)
    assert orders.tolist() == [[10, 0, 0, 2, 8]]
    assert ledger.on_hand.tolist() == [[0, 0, 10, 8, 0]]
    assert ledger.cost.tolist() == [[30, 40, 8, 10, 10]]


def test_with_no_lead_time_the_order_arrives_before_demand():
    cohort = cohort_of([3, 7], lead_time=0)
    orders = replay(BASELINES["base-stock"], cohort, level=5).orders
    assert ledger_of(cohort, orders).cost.tolist() == [[2, 20]]


def test_the_policy_sees_the_pipeline_and_history_that_the_contract_states():
    body = """
        if len(pipeline_inventory) != 3 or pipeline_inventory[-1] != 0:
            return 999
        if len(demand_history) < 3:
            return len(demand_history) + 1
        return 100 * pipeline_inventory[0] + 10 * pipeline_inventory[1] + demand_history[-1]
    """
    assert replay(policy_source(body), cohort_of([5, 6, 7, 8], lead_time=3)).orders[0, 3] == 237


@pytest.mark.parametrize(
    ("wanted", "terms", "placed"),
    [
        (-3, {}, 0),
        (0.49, {}, 0),
        (0.5, {}, 1),
        (2.5, {}, 3),
        (8.9, {"pack_size": 6}, 6),
        (9, {"pack_size": 6}, 12),
        (4, {"min_order": 10}, 0),
        (5, {"min_order": 10}, 10),
        (7, {"min_order": 10, "pack_size": 6}, 12),
        (99, {"max_order": 20, "pack_size": 6}, 18),
        (5, {"order_days": (1, 4)}, 0),
    ],
)
def test_orders_are_rounded_to_what_the_supplier_accepts(wanted, terms, placed):
    cohort = cohort_of([1], **terms)
    assert replay(policy_source(f"return {wanted}"), cohort).orders.item() == placed
    assert ledger_of(cohort, [[wanted]]).orders.item() == placed


def costs_unit_by_unit(demand, orders, lead_time, shelf_life):
    shelf, costs = deque(), []
    for day, asked in enumerate(demand):
        shelf.extend([day] * (orders[day - lead_time] if day >= lead_time else 0))
        lost = max(asked - len(shelf), 0)
        for _ in range(asked - lost):
            shelf.popleft()
        fresh = deque(came for came in shelf if not shelf_life or day - came + 1 < shelf_life)
        costs.append(len(fresh) + 10 * lost + 3 * (len(shelf) - len(fresh)) + 7 * (orders[day] > 0))
        shelf = fresh
    return costs


@settings(derandomize=True, deadline=None, database=None, max_examples=60)
@given(
    days=st.lists(st.tuples(st.integers(0, 9), st.integers(0, 12)), min_size=2, max_size=25),
    lead_time=st.integers(0, 4),
    shelf_life=st.integers(0, 5),
    cut=st.integers(1, 24),
)
def test_costs_match_a_unit_by_unit_shelf_also_across_a_hand_over(days, lead_time, shelf_life, cut):
    demand, orders = zip(*days, strict=True)
    cohort = cohort_of(
        demand, lead_time=lead_time, shelf_life=shelf_life, waste_cost=3, order_cost=7
    )
    table, cut = np.array([orders], float), min(cut, len(days) - 1)
    first = account(cohort, cohort.rows, Window(0, cut), Stock.empty(1), table[:, :cut])
    rest = account(cohort, cohort.rows, Window(cut, len(days)), first.closing, table[:, cut:])
    assert [*first.cost[0], *rest.cost[0]] == costs_unit_by_unit(
        demand, orders, lead_time, shelf_life
    )


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("return 1 / (4 - len(demand_history))", "line 3: ZeroDivisionError"),
        ("return kwargs['level']", "no parameter or input named 'level'"),
        ("return float('nan')", "returned nan"),
        ("return -math.inf", "returned -inf"),
        ("return [1]", "returned list"),
        ("return 9 ** 9 ** 9", "grew past"),
        ("return np.zeros(10**9).sum()", "grew past"),
        ("q = [1]\nfor n in q:\n    q.append(n)\nreturn 1", "steps"),
    ],
)
def test_a_failure_is_explained(body, reason):
    assert reason in replay(policy_source(body), cohort_of([1] * 6)).failures[0]


def test_a_policy_may_keep_nothing_between_days():
    source = policy_source("seen = SEEN\nseen.append(1)\nreturn len(seen)", "SEEN = []")
    assert "not stateless" in replay(source, cohort_of([1, 1])).failures[0]


def test_one_failing_sku_leaves_the_others_alone():
    source = policy_source("return 6 / demand_history[-1] if demand_history else 1")
    result = replay(source, cohort_of([[2, 3, 1], [2, 0, 1]]))
    assert result.orders[0].tolist() == [1, 3, 2]
    assert list(result.failures) == [1]
    assert "2024-01-03" in result.failures[1]
