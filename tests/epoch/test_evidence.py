"""Evidence over a cohort's life, and what orders before there is any."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import invevolve
from invevolve.epoch.reference import untuned_rule
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from tests.cohorts import COSTS, but, choose, cohort_of, frame_of, policy_source, promoted

QUICK = SearchOptions(rounds=2)
MINE = policy_source("return 90 - on_hand_inventory - sum(pipeline_inventory)")


def weekly(demand):
    cohort = cohort_of(demand)
    return frame_of(replace(cohort, history=replace(cohort.history, period="week")))


@pytest.mark.parametrize("rule", ["untuned", "standard"])
def test_a_rule_that_no_search_chose_is_judged_on_all_the_history(monkeypatch, rule):
    choose(monkeypatch, rule)
    result = run_epoch(promoted(3, days=800), but(QUICK, reference=MINE), Seams()).result
    assert result.basis.policy_id == rule and result.basis.days > 770


def test_a_finalist_keeps_its_first_day_and_its_share_and_the_shares_stay_within_the_whole():
    cohort, result, tickets = promoted(4, days=330), None, {}
    for day in range(120, 331, 70):
        result = run_epoch(
            cohort.until(day), SearchOptions(rounds=9, seed=day), Seams(), result
        ).result
        for finalist in result.records[-1].contenders:
            assert tickets.setdefault(finalist.proposal.pair, finalist.ticket) == finalist.ticket
    issued = list(filter(None, tickets.values()))
    assert len(issued) == result.records[-1].finalists_so_far == len({t.among for t in issued})
    assert min(ticket.since for ticket in issued) < result.records[-1].search_end
    assert sum(1 / ticket.among for ticket in issued) < 1 / 2


def test_an_inconclusive_epoch_keeps_a_named_reference_and_otherwise_takes_a_simple_rule():
    unreachable = but(QUICK, shift_margin=1.0)
    unnamed, named = (
        run_epoch(promoted(), but(unreachable, reference=name), Seams()).result
        for name in (None, "base-stock")
    )
    assert {(s.status, s.deployed == s.reference) for s in named.skus} == {("reference", True)}
    assert {(s.status, s.deployed.proposer) for s in unnamed.skus} == {("uncertified", "builtin")}
    assert unnamed.basis is None and "no reference was named" in unnamed.skus[0].reason


@pytest.mark.parametrize(
    "options", [COSTS, {**COSTS, "lost_sale_cost": None, "target_fill_rate": 0.9}]
)
def test_a_shop_of_five_weeks_follows_trends_and_shifts_between_epochs(options):
    weeks = np.arange(12)
    demand = [100 + 30 * weeks, np.where(weeks < 8, 100, 300), np.where(weeks < 8, 300, 100)]
    sales = weekly(np.random.default_rng(0).poisson(demand))
    early = sales[sales.date < sales.date.unique()[5]]
    found = invevolve.evolve(early, **{**options, "lead_time": 0})
    lines = invevolve.order(found, sales, pd.DataFrame({"sku": sales.sku.unique(), "on_hand": 0}))
    assert "certified" not in set(lines.status)
    assert lines.demand.tolist() == pytest.approx([460, 300, 100], rel=0.2)
    assert (lines.order > lines.demand).all()


def test_a_new_sku_has_its_cohorts_promotion_effect_after_two_weeks():
    cohort = promoted()
    recorded, promo = cohort.history.recorded.copy(), cohort.history.features["promo"].copy()
    recorded[0, :-14], promo[0, :160], promo[0, 160:] = False, 0, 1
    demand = cohort.history.demand.copy()
    demand[0] = 10 * recorded[0]
    history = replace(cohort.history, demand=demand, recorded=recorded, features={"promo": promo})
    sales = frame_of(replace(cohort, history=history))
    sales = sales[(sales.sku != "sku00000") | (sales.demand != 0)]
    found = invevolve.evolve(sales, **COSTS, known_ahead="promo", rounds=0)
    line = invevolve.order(found, sales, pd.DataFrame({"sku": ["sku00000"], "on_hand": 0})).iloc[0]
    assert line.demand == pytest.approx(3 * 30, rel=0.2) and line.status != "certified"


def test_a_sku_that_is_too_new_to_tune_a_named_reference_on_has_the_untuned_rule():
    cohort = promoted(2, days=20)
    own, tuned = (
        run_epoch(cohort, but(QUICK, reference=name), Seams()).result.skus[0]
        for name in (MINE, "base-stock")
    )
    assert (own.deployed.source, tuned.deployed.source) == (MINE, untuned_rule(cohort).source)


def test_a_plan_that_leaks_the_days_sales_changes_nothing_but_a_warning():
    sales = frame_of(cohort_of(np.random.default_rng(0).poisson(8, (10, 200))))
    sales["revenue"] = 2.5 * sales.demand
    leaking, clean = (
        invevolve.evolve(sales, **COSTS, rounds=2, known_ahead=plans).summary
        for plans in ("revenue", ())
    )
    assert leaking["certificates"] == clean["certificates"]
    assert "not taken as known ahead" in " ".join(leaking["warnings"])
