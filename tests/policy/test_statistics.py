"""A policy's own running statistics, and the inputs about the past that they can read."""

import runpy
from dataclasses import replace

import numpy as np
import pytest

from invevolve.cohort import Window
from invevolve.deployment.deployment import Deployment
from invevolve.deployment.export import Records, export
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.errors import PolicyError
from invevolve.forecasters.groups import group_numbers, with_groups
from invevolve.forecasters.white_box import with_models
from invevolve.options import SearchOptions
from invevolve.policy.policy import Policy
from invevolve.policy.statistics import UPDATE_SIGNATURE
from invevolve.replay.inputs import inputs_for
from invevolve.replay.runner import LocalRunner
from invevolve.replay.simulation import statistics
from invevolve.replay.trials import Trial
from invevolve.shop.state import Stock
from tests.cohorts import (
    cohort_of,
    items_of,
    policy_source,
    promoted,
    replay,
)


def keeping(starts, update, order, top=""):
    body = update.strip("\n").replace("\n", "\n    ")
    return policy_source(order, f"{top}\nSTATISTICS = {starts}\n{UPDATE_SIGNATURE}\n    {body}\n")


OWN_LEVEL = keeping(
    {"sold": 0.0, "lift": 0.0, "peers": 1.0},
    """
if demand_history[-1] == 0:
    return {}
group = kwargs["past_group_demand"]
return {
    "lift": 0.9 * kwargs["lift"] + kwargs["past_multipliers"][-1],
    "sold": 0.9 * kwargs["sold"] + demand_history[-1],
    "peers": (np.mean(group[-7:]) + kwargs["holding_cost"]) / (np.mean(group[-28:]) + 1),
}""",
    """
    level = kwargs["sold"] / max(kwargs["lift"], 1e-9) * kwargs["peers"]
    target = kwargs["cover"] * level * sum(kwargs["multipliers"])
    target += sum(kwargs["past_multipliers"][-2:])
    return target - on_hand_inventory - sum(pipeline_inventory)
    """,
    top='SHARED_PARAMS = {"cover": (0.5, 2.0)}',
)


def prepared(cohort):
    return with_models(with_groups(cohort))


def in_two_aisles(cohort):
    aisles = {sku: {"aisle_group": str(row % 2)} for row, sku in enumerate(cohort.skus)}
    return replace(cohort, history=replace(cohort.history, items=items_of(aisles)))


def test_skus_of_small_groups_are_pooled():
    history = cohort_of(np.ones((20, 3))).history
    stores = {
        sku: {"store": str(min(row // 8, 2) + row // 19)} for row, sku in enumerate(history.skus)
    }
    numbers = group_numbers(replace(history, items=items_of(stores)))
    assert list(numbers.values()) == [1] * 8 + [2] * 8 + [0] * 4


def test_a_statistic_is_known_on_the_morning_after_its_sales():
    source = keeping(
        {"total": 10, "last": 0},
        'return {"total": kwargs["total"] + demand_history[-1], "last": lead_time}',
        'return kwargs["total"] + 100 * kwargs["last"]',
    )
    result = replay(source, cohort_of([1, 2, 3, 4]))
    assert result.orders.tolist() == [[10, 211, 213, 216]] and not result.interpreted


@pytest.mark.parametrize("carried", [True, False])
def test_machine_code_agrees_with_cpython(carried):
    window = keeping(
        {"cover": 0.0},
        'return {"cover": sum(demand_history[-20:]) / sum(kwargs["past_multipliers"][-20:])}',
        'return kwargs["cover"]',
    )
    cohort, source = prepared(promoted(skus=3, days=90)), OWN_LEVEL if carried else window
    cohort.history.recorded[1, :9], cohort.history.demand[1, :9] = False, 0
    cohort = replace(cohort, history=replace(cohort.history))
    slow = source.replace(UPDATE_SIGNATURE, f"{UPDATE_SIGNATURE}\n    np.polyval([1], 1)")
    found = []
    for text in (source, slow):
        policy = Policy.parse(text)
        found.append(statistics.statistics_of(policy, cohort, inputs_for(policy, cohort)))
    assert statistics._carries_state(Policy.parse(source)) == carried
    assert [bool(each.interpreted) for each in found] == [False, True]
    for name, table in found[0].tables.items():
        np.testing.assert_allclose(table, found[1].tables[name], rtol=1e-12)
        assert table[:, -1].all()


def test_no_order_changes_with_later_sales_of_the_sku_or_its_group():
    cohort = promoted(skus=4, days=100)
    later = cohort.history.demand * np.where(np.arange(100) >= 70, 5, 1)
    changed = replace(cohort, history=replace(cohort.history, demand=later))
    before, after = (replay(OWN_LEVEL, prepared(c), cover=1.2).orders for c in (cohort, changed))
    assert (before[:, :71] == after[:, :71]).all() and (before[:, 71] != after[:, 71]).any()


def test_a_replay_sees_what_that_days_model_alone_would_give():
    cohort = prepared(promoted(skus=3, days=100))
    model, policy = cohort.models[-2], Policy.parse(OWN_LEVEL)
    frozen = replace(cohort, models=(replace(model, day=0),))
    walked, deployed = (
        statistics.statistics_of(policy, c, inputs_for(policy, c)).tables["lift"]
        for c in (cohort, frozen)
    )
    assert (walked[:, model.day : -1] == deployed[:, model.day : -1]).all()
    assert (walked[:, model.day - 1] != deployed[:, model.day - 1]).all()


def test_statistics_are_worked_out_once_however_many_values_are_tried(monkeypatch):
    calls, follow = [], statistics._follow
    monkeypatch.setattr(statistics, "_follow", lambda *a: calls.append(a) or follow(*a))
    cohort, days = prepared(promoted(skus=3, days=90)), Window(30, 90)
    trial = Trial(OWN_LEVEL, cohort.rows, days, Stock.empty(3), fit=days)
    assert not any(r.failures for r in LocalRunner().run(cohort, [trial, trial]))
    assert len(calls) == 1


def test_a_failing_statistic_fails_its_sku_from_that_day_on():
    source = keeping({"x": 0}, 'return {"x": 6 / demand_history[-1]}', 'return kwargs["x"]')
    cohort = cohort_of([[1, 2, 3, 1], [1, 2, 0, 1]])
    assert list(failures := replay(source, cohort).failures) == [1]
    assert "line 4: ZeroDivisionError" in failures[1] and "2024-01-04" in failures[1]
    earlier = Trial(source, cohort.rows, Window(0, 3), Stock.empty(2))
    assert LocalRunner().run(cohort, [earlier])[0].orders.tolist() == [[0, 6, 3]] * 2


@pytest.mark.parametrize(
    ("update", "cause"),
    [
        ('return {"x": math.inf}', "x is not a finite number"),
        ('return {"y": 1}', "keys are in STATISTICS"),
        ("pass", "must return a dict"),
        ('return {"x": kwargs["forecast"][0]}', "gets only terms, past_ lists"),
    ],
)
def test_a_bad_update_is_a_failure_with_its_cause(update, cause):
    source = keeping({"x": 0}, update, 'return max(0, kwargs["x"])')
    assert cause in replay(source, cohort_of([1, 2, 3])).failures[0]


@pytest.mark.parametrize(
    ("starts", "update", "cause"),
    [
        ({"x": 0}, 'return {"x": kwargs["rate"]}', "line 4: .* cannot read rate"),
        ({"rate": 0}, "return {}", "may not be named rate"),
        ({"x": [0]}, "return {}", "must look like"),
    ],
)
def test_a_bad_declaration_is_refused(starts, update, cause):
    with pytest.raises(PolicyError, match=cause):
        Policy.parse(keeping(starts, update, "return 0", top='PARAMS = {"rate": (0.0, 1.0)}'))


@pytest.fixture(scope="module")
def deployed():
    cohort = in_two_aisles(promoted(skus=16, days=60))
    return cohort, run_epoch(cohort, SearchOptions(rounds=0, reference=OWN_LEVEL), Seams())


def order_today(result, history, terms):
    deployment = Deployment(result, history, LocalRunner()).under(terms)
    today, stock = Window(history.periods, history.periods + 1), Stock.empty(len(terms))
    orders, failures = deployment.orders(deployment.reference, today, stock)
    return orders[:, 0].tolist(), failures


def test_the_exported_file_and_a_single_skus_order_agree_with_the_epoch(deployed, tmp_path):
    cohort, epoch = deployed
    history, row, sku = cohort.history, 3, epoch.result.skus[3]
    today = Window(cohort.periods, cohort.periods + 1)
    everyone = [each.reference for each in epoch.result.skus]
    expected = epoch.evaluator.replay(everyone, today, Stock.empty(16)).orders[row, 0]
    bare = replace(history, items={})
    assert order_today(epoch.result, bare, {sku.sku: sku.terms}) == ([expected], {})
    text = export(epoch.result, sku, sku.reference, "", Records(epoch.result, history))
    assert "- past_group_demand: as the rule" in text and "- sold:" not in text
    (path := tmp_path / "policy.py").write_text(text)
    order = runpy.run_path(str(path))["get_order_quantity"]
    group = history.demand[1::2].mean(axis=0).tolist()
    assert (
        order(0, [0, 0], history.demand[row].tolist(), 2, past_group_demand=group) == expected > 0
    )


def test_without_most_of_the_cohorts_sales_a_policy_on_its_group_fails(deployed):
    cohort, epoch = deployed
    sku = epoch.result.skus[3]
    _, failures = order_today(epoch.result, cohort.history.select([3]), {sku.sku: sku.terms})
    assert "past_group_demand" in failures[0].reason
