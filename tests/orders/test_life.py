from dataclasses import replace

import numpy as np
import pytest

from invevolve.cohort import Cohort
from invevolve.cohort.forecast import SharedModel
from invevolve.cohort.terms import Terms
from invevolve.epoch.split import skip_reasons
from invevolve.errors import InputError
from invevolve.orders.life import Lives
from invevolve.orders.stand_in import stand_in_order
from invevolve.orders.supply import Supply
from invevolve.replay.tuning import FittedPolicy
from invevolve.tables import StockLine
from tests.cohorts import (
    COSTS,
    items_of,
    policy_source,
)
from tests.orders.shop import UP_TO_100, described, epoch, line, sales, steady

LAST_WEEK = FittedPolicy(policy_source("return sum(demand_history[-7:])"), "user", {})


def constant(quantity):
    return FittedPolicy(policy_source(f"return {quantity}"), "user", {})


def test_a_new_sku_is_ordered_from_its_first_day():
    found = line(steady(new=[30]), 0, "new")
    assert found.status == "uncertified"
    assert found.flags == ("stock-out", "stand-in")
    assert 25 <= found.order <= 50
    assert line(steady(new=[30]), 500, "new").order == 0


def test_a_launch_that_sold_out_is_bought_at_the_pace_it_had():
    assert line(steady(new=[20, 20] + [0] * 8), 0, "new").order > 20


def test_a_sku_without_sales_borrows_from_its_predecessor_or_else_its_group():
    history = steady(old=[100] * 100 + [0] * 40)
    groups = {"tea": {"category": "drinks"}, "jam": {"category": "food"}}
    orders = {
        source: line(described(history, **groups, new=own), 0, "new")
        for source, own in {
            "predecessor old": {"predecessor": "old", "category": "food"},
            "category drinks": {"category": "drinks"},
            "category food (its predecessor x has no sales)": {
                "category": "food",
                "predecessor": "x",
            },
            "all SKUs": {},
        }.items()
    }
    assert all(source in found.reason for source, found in orders.items())
    for found, rate in zip(orders.values(), [100, 10, 4, 10], strict=True):
        assert rate < found.order < 2 * rate


def test_a_predecessor_is_looked_for_in_the_same_store():
    history = sales({"old@1": [50] * 60, "old@2": [5] * 60})
    parts = {f"old@{store}": {"item": "old", "store": store} for store in "12"}
    history = described(history, **parts, new={"item": "x", "store": "2", "predecessor": "old"})
    assert 5 < line(history, 0, "new", epoch(history, parts)).order < 12


def test_what_has_never_sold_is_bought_once_and_only_while_it_is_new():
    slow = sales({"tea": [1] + [0] * 39 + [1], "jam": [0] * 40 + [1]})
    assert line(described(slow, new={}), 0, "new").order == 1
    assert line(described(steady(), new={}), 3, "new").status == "stopped"
    assert line(steady(old=[0] * 140), 0, "old").status == "stopped"
    assert line(steady(), 0, "typo").order is None


def test_a_new_skus_lead_time_is_not_guessed_where_the_others_differ():
    history = steady(new=[5])
    result = epoch(history, ["tea"])
    result = replace(result, skus=result.skus + epoch(history, ["jam"], lead_time=9).skus)
    assert "lead_time is not known" in line(history, 0, "new", result).reason
    given = replace(history, items=items_of(terms={"jam": {"lead_time": 9}}))
    assert str(line(given, 0, "new", result).arrives_on) == "2024-05-25"


def silent(days, before=10, **more):
    return sales({"tea": [before] * (140 - days) + [0] * days, "jam": [4] * 140}, **more)


def test_a_dead_or_discontinued_sku_is_not_bought():
    dead = line(silent(36), 5)
    assert (dead.order, dead.status, dead.flags) == (0, "stopped", ("dormant",))
    assert "no sale in 36 days" in dead.reason
    assert (line(silent(20), 60).order, line(silent(20), 60).flags) == (40, ("dormant",))
    assert line(silent(70), 0).order == 0
    ended = line(described(steady(), tea={"discontinued": "yes"}), 0)
    assert (ended.order, ended.status) == (0, "stopped")


def test_a_sku_that_was_out_of_stock_is_bought_at_its_earlier_pace():
    history = silent(36)
    found = line(history, 0, result=epoch(history, policy=LAST_WEEK))
    assert 10 < found.order < 20
    assert "taken for a stock-out" in found.reason
    marked = silent(36, features={"stock_out": np.array([[0] * 104 + [1] * 36, [0] * 140])})
    assert line(marked, 5).order == 95


def test_a_closed_shop_or_a_season_kills_nothing():
    closed = sales({"tea": [10] * 110 + [0] * 30, "jam": [4] * 110 + [0] * 30})
    assert line(closed, 5).order == 95
    seasonal = sales({"tea": ([10] * 40 + [0] * 30) * 2, "jam": [4] * 140})
    assert line(seasonal, 5).order == 95


def test_slow_sellers_are_hardly_ever_taken_for_dead():
    random = np.random.default_rng(0)
    rates = np.geomspace(0.01, 1, 2000)
    history = sales({str(at): random.poisson(rate, 300) for at, rate in enumerate(rates)})
    lives = Lives(history)
    assert sum(bool((s := lives.silence(sku)) and not s.recurring) for sku in history.skus) <= 4


def test_a_slow_seller_that_the_epoch_skipped_is_still_bought():
    history = steady(slow=([1] + [0] * 49) * 2 + [1] + [0] * 39)
    result = epoch(history, holding_cost=0.01, pack_size=6)
    assert line(history, 0, "slow", result).order == 6
    assert line(history, 3, "slow", result).order == 0


def test_changed_limits_bind_at_once():
    packs = line(replace(steady(), items=items_of(terms={"tea": {"pack_size": 24}})), 60)
    assert (packs.order, packs.packs, packs.status) == (48, 2, "reference")
    assert "pack size is now 24, not 1" in packs.reason
    assert line(steady(), 60, terms={"max_order": 15}).order == 15
    assert line(steady(), 60, terms={"order_days": (2,)}).order == 0
    clash = line(steady(), 60, terms={"pack_size": 24, "max_order": 15})
    assert (clash.order, clash.flags) == (None, ("unanswered",))


def test_a_larger_pack_neither_starves_nor_floods_a_constant_order():
    history = steady()
    result = epoch(history, policy=constant(10))
    assert line(history, 0, result=result, terms={"pack_size": 48}).order == 48
    assert line(history, 300, result=result, terms={"pack_size": 20}).order == 0


def test_a_changed_lead_time_or_cost_is_used_and_flagged():
    later = line(steady(), StockLine(10, (10,) * 19), terms={"lead_time": 20})
    assert 10 <= later.order <= 20, "the level tuned for five days would order nothing"
    assert (later.status, str(later.arrives_on)) == ("uncertified", "2024-06-09")
    assert "terms" in later.flags
    history = steady()
    result = epoch(history, policy=constant('kwargs["lost_sale_cost"]'))
    dearer = line(history, 60, result=result, terms={"lost_sale_cost": 30})
    assert (dearer.order, dearer.flags) == (30, ("terms",))


def test_an_order_far_above_usual_is_flagged_even_if_a_typo_caused_it():
    history = sales({"tea": [10] * 139 + [1000], "jam": [4] * 140})
    assert "large" in line(history, 60, result=epoch(history, policy=LAST_WEEK)).flags
    assert "large" not in line(steady(), 0).flags
    assert "large" not in line(steady(), 0, terms={"min_order": 190}).flags


def test_a_sku_with_a_problem_or_without_terms_stops_no_other():
    items = items_of({"tea": {"problem": "its unit_cost is empty"}}, {"jam": {"lead_time": 2}})
    history = replace(steady(odd=[3] * 140), items=items)
    cohort = Cohort.build(history, COSTS | {"lead_time": None})
    assert skip_reasons(cohort, per_sku=False) == {
        0: "its unit_cost is empty",
        2: "it has no lead_time: give --lead-time or a lead_time column",
    }
    assert line(history, 60).reason == "its unit_cost is empty"
    with pytest.raises(InputError, match="SKU 'tea': it has no lead_time"):
        Cohort.build(steady(), {})


@pytest.mark.parametrize(("lead_time", "optimal"), [(1, 5.44), (2, 6.09), (4, 6.84)])
def test_the_stand_in_is_near_the_optimum_of_zipkins_test_bed(lead_time, optimal):
    """Poisson demand with mean 5, holding cost 1 and lost-sale cost 9."""
    terms, cost, periods = Terms(lead_time, 1, 9), 0.0, 8000
    stock, pipeline = 0.0, [0.0] * lead_time
    for demand in np.random.default_rng(0).poisson(5, periods):
        stock += pipeline.pop(0)
        supply = Supply(stock, [0.0, *pipeline], [])
        pipeline.append(stand_in_order(supply, [5] * (lead_time + 1), 1.0, terms))
        cost += max(stock - demand, 0) + 9 * max(demand - stock, 0)
        stock = max(stock - demand, 0)
    assert cost / periods < 1.06 * optimal


def test_a_service_target_sets_a_new_skus_safety_stock_too():
    history = steady(new=[30] * 5)
    result = epoch(history, lost_sale_cost=50)
    unpriced = replace(
        result.skus[0], sku="new", status="skipped", deployed=None, terms=Terms(5, 1, 0)
    )
    skus = tuple(replace(sku, target_fill_rate=0.99) for sku in (*result.skus, unpriced))
    targeted = replace(result, skus=skus, target_fill_rate=0.99)
    assert line(history, 0, "new", targeted).order == line(history, 0, "new", result).order > 40


def test_a_certificate_does_not_cover_other_terms_or_another_forecast():
    def status(policy=UP_TO_100, **terms):
        shared = {policy.forecaster: SharedModel(members={"given": policy.forecaster == "given"})}
        result = replace(epoch(steady(), policy=policy), shared=shared)
        result = replace(result, skus=tuple(replace(s, status="certified") for s in result.skus))
        return line(steady(), 60, result=result, terms=terms).status

    assert status() == status(holding_cost=1.1) == "certified"
    assert status(pack_size=6) == status(holding_cost=2) == "uncertified"
    assert status(replace(UP_TO_100, forecaster="given")) == "uncertified"
