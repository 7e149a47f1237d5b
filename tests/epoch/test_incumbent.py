"""What carries over from one epoch to the next, and what the policy is measured against."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import invevolve
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.errors import InputError
from invevolve.options import SearchOptions
from invevolve.policy.baselines import BASELINES
from tests.cohorts import (
    COSTS,
    but,
    cohort_of,
    frame_of,
    promoted,
    seasonal,
    with_given_forecast,
)

QUICK = SearchOptions(rounds=3)
UNREACHABLE = but(QUICK, shift_margin=1.0)
COHORT = promoted(days=190)


@cache
def first():
    return run_epoch(COHORT.until(160), QUICK, Seams()).result


def test_an_incumbent_is_kept_on_its_old_certificate_and_says_how_old():
    kept = run_epoch(COHORT, UNREACHABLE, Seams(), first()).result
    assert kept.certificates[0].verdict != "certified"
    assert kept.basis == first().certificates[0]
    assert {sku.status for sku in kept.skus} == {"certified"}
    assert f"to {kept.basis.last_date}, 30 days old" in kept.skus[0].reason


@pytest.mark.parametrize("settings", [QUICK, UNREACHABLE, but(QUICK, gate="block-t")])
def test_running_a_later_epoch_again_changes_nothing(settings):
    second = run_epoch(COHORT, settings, Seams(), first()).result
    assert run_epoch(COHORT, settings, Seams(), second).result == second


@pytest.mark.parametrize("change", ["reference", "lead time", "rollback", "search days", "plan"])
def test_a_certificate_lapses_with_what_it_was_issued_under(change):
    settings, cohort, previous = UNREACHABLE, COHORT, first()
    if change == "reference":
        settings = but(settings, reference=BASELINES["base-stock"])
    elif change == "lead time":
        cohort = replace(cohort, terms=(replace(cohort.terms[0], lead_time=4),) * 12)
    elif change == "plan":
        cohort = replace(cohort, known_ahead=())
    elif change == "search days":
        late = replace(previous.records[-1], search_end=previous.as_of)
        previous = replace(previous, records=(late,))
    else:
        previous = previous.rolled_back("it was losing")
    assert not run_epoch(cohort, settings, Seams(), previous).result.basis


@pytest.mark.parametrize("period", ["week", "month"])
def test_a_season_is_followed_and_everything_counts_in_the_datas_period(period, tmp_path):
    sales = frame_of(seasonal(period, skus=20, years=4.2))
    found = invevolve.evolve(sales, **COSTS, known_ahead="promo", rounds=3, out=tmp_path).summary
    assert {sku["status"] for sku in found["skus"]} == {"certified"}
    assert "SEASON_MULTIPLIERS" in Path(found["skus"][0]["policy"]).read_text()
    (certificate,), (cohort,) = found["certificates"], found["cohorts"]
    texts = [
        certificate["claim"],
        *certificate["assumptions"],
        found["skus"][0]["reason"],
        *found["warnings"],
    ]
    assert f"held-out {period}s" in certificate["claim"]
    assert [text for text in texts if " days" in text] == []
    assert cohort["policy_cost"] <= cohort["forecast_cost"] < 0.8 * cohort["reference_cost"]


@pytest.mark.parametrize(("noise", "chosen"), [(0, "blend"), (30, "plain")])
def test_the_users_forecast_is_deployed_only_if_it_is_better(noise, chosen):
    cohort = promoted()
    errors = np.random.default_rng(0).uniform(0, noise, cohort.history.demand.shape)
    result = run_epoch(
        with_given_forecast(cohort, cohort.history.demand + errors), QUICK, Seams()
    ).result
    assert {sku.deployed.forecaster for sku in result.skus} == {chosen}
    assert "your forecast has gaps" in result.warnings[0]


def test_min_max_takes_the_item_tables_points_and_a_baseline_where_it_has_none():
    sales = frame_of(promoted(3))
    items = pd.DataFrame(
        {"sku": ["sku00000", "sku00001"], "reorder_point": [20, 30], "order_up_to": 70}
    )
    options = {**COSTS, "reference": "min-max", "rounds": 0, "shift_margin": 1.0}
    found = invevolve.evolve(sales, items=items, **options)
    stock = pd.DataFrame({"sku": sales.sku.unique(), "on_hand": 25})
    assert invevolve.order(found, sales, stock).order.tolist()[:2] == [0, 45]
    assert "sku00002, so a baseline stands in" in " ".join(found.summary["warnings"])
    with pytest.raises(InputError, match="item table"):
        invevolve.evolve(sales, **options)


@pytest.mark.parametrize("target", [0.9, 0.98])
def test_a_target_fill_rate_stands_in_for_the_lost_sale_cost(target):
    sales, options = (
        frame_of(promoted(30, days=400)),
        {"lead_time": 2, "holding_cost": 1, "rounds": 3},
    )
    found = invevolve.evolve(sales, known_ahead="promo", target_fill_rate=target, **options)
    (cohort,) = found.summary["cohorts"]
    assert cohort["fill_rate"] == pytest.approx(target, abs=0.01)
    assert (cohort["lost_sale_cost"] > 5) == (target > 0.95)
    with pytest.raises(InputError, match="not both"):
        invevolve.evolve(sales, target_fill_rate=target, lost_sale_cost=3, **options)


def test_weekdays_are_refused_for_weekly_sales():
    cohort = cohort_of(np.ones((1, 30)))
    sales = frame_of(replace(cohort, history=replace(cohort.history, period="week")))
    with pytest.raises(InputError, match="the sales are weekly"):
        invevolve.evolve(sales, **COSTS, order_days=(0,))
