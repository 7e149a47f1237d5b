from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from benchmarks.stockouts import PLAN, true_demand, under_base_stock
from invevolve.cohort import Cohort
from invevolve.errors import InputError
from invevolve.stockouts import reconstruct
from invevolve.stockouts.regression import fit_slopes
from invevolve.stockouts.tail import censored_moments
from invevolve.tables import ReadOptions, read_sales


def table(demand, **columns):
    dates = pd.date_range("2024-01-01", periods=len(demand))
    frame = pd.DataFrame({"date": dates, "sku": "007", "demand": demand, **columns})
    return read_sales(frame, ReadOptions())


@pytest.mark.parametrize("excess", [0, 0.2, 2])
@pytest.mark.parametrize("sales", [0, 1, 2, 7, 25])
def test_the_tail_moments_match_direct_sums(sales, excess):
    law = stats.nbinom(1 / excess, 1 / (1 + 6 * excess)) if excess else stats.poisson(6)
    values = np.arange(sales, 2000)
    weights = law.pmf(values) / law.pmf(values).sum()
    found = censored_moments(np.array([sales]), np.array([6.0]), np.array([excess]))
    assert np.ravel(found) == pytest.approx([weights @ values, weights @ values**2], rel=1e-4)


def test_sales_far_beyond_the_mean_stand_as_they_are():
    first, second = censored_moments(np.array([1e6, 0]), np.array([1.0, 0]), np.zeros(2))
    assert (first.tolist(), second.tolist()) == ([1e6, 0], [1e12, 0])


def test_the_regression_finds_an_effect_that_censoring_hides():
    random = np.random.default_rng(0)
    x = (random.random((60, 140, 1)) < 0.3).astype(float)
    sales = np.minimum(random.poisson(10 * np.exp(0.5 * x[..., 0])), 16).astype(float)
    everywhere = np.ones(sales.shape, dtype=bool)

    def slope(censored):
        return fit_slopes(sales, censored, sales, everywhere, x, np.zeros(60), block=28)[0]

    assert slope(sales == 16) == pytest.approx(0.5, abs=0.03)
    assert slope(~everywhere) < 0.42


@pytest.mark.parametrize(("excess", "cover"), [(0, 1.2), (0.15, 1.2), (0.15, 0.7), (0.6, 1.0)])
def test_most_of_the_bias_is_removed(excess, cover):
    truth = true_demand(40, 250, excess, seed=1)
    sold = under_base_stock(truth, cover)
    missing = truth.demand.sum() - sold.demand.sum()
    assert missing > 0.03 * truth.demand.sum()
    assert abs(reconstruct(sold, PLAN).history.demand.sum() - truth.demand.sum()) < 0.3 * missing


@pytest.mark.parametrize("proxy", [False, True])
@pytest.mark.parametrize("day", [5, 28, 57, 130])
def test_no_day_depends_on_a_later_one(day, proxy):
    sold = under_base_stock(true_demand(12, 150, 0.6, seed=2), 0.8)
    late = (np.arange(12) < 3)[:, None] & (np.arange(150) < 70)
    features = {"promotion": sold.features["promotion"]} if proxy else sold.features
    sold = replace(sold, demand=sold.demand * ~late, recorded=~late, features=features)
    whole = reconstruct(sold, PLAN, proxy).history.demand
    past = Cohort.build(sold, {"lead_time": 1, "holding_cost": 1, "lost_sale_cost": 1}).until(day)
    assert (whole > sold.demand).any()
    assert np.array_equal(reconstruct(past.history, PLAN, proxy).history.demand, whole[:, :day])


def test_the_audit_keeps_sales_flag_and_lift():
    found = reconstruct(table([10] * 20 + [2, 10], sold_out=[0] * 20 + [1, 0]), ())
    (row,) = found.audit().to_dict("records")
    assert row == {
        "date": "2024-01-21",
        "sku": "007",
        "observed_sales": 2,
        "flag": "stock_out",
        "expected": pytest.approx(10, abs=0.1),
        "lift": pytest.approx(8, abs=0.1),
    }
    assert found.history.demand[0].tolist() == pytest.approx([10] * 20 + [2 + row["lift"], 10])
    assert "1 stock-out days" in found.history.warnings[-1]


@pytest.mark.parametrize("proxy", [False, True])
def test_the_columns_are_removed_and_a_second_call_changes_nothing(proxy):
    once = reconstruct(under_base_stock(true_demand(3, 60, 0.2, seed=3), 0.8), PLAN, proxy).history
    assert list(once.features) == ["promotion"]
    again = reconstruct(once, PLAN, proxy)
    assert again.history is once
    assert again.audit().empty


def test_a_closing_count_flags_only_empty_shelves():
    history = table([10] * 20 + [4, 10], on_hand=[3, 25] * 10 + [0, 10])
    assert reconstruct(history, ()).audit().date.tolist() == ["2024-01-21"]


def test_a_withdrawn_item_is_not_filled_in_for_ever():
    history = table([10] * 30 + [0] * 100, on_hand=[50] * 30 + [0] * 100)
    demand = reconstruct(history, ()).history.demand[0]
    assert demand[30:86] == pytest.approx(10, abs=0.2)
    assert not demand[86:].any()


def test_the_proxy_is_used_only_on_request():
    history = table([12, 9, 11] * 12 + [0, 1, 7])
    assert reconstruct(history, ()).history.demand is history.demand
    audit = reconstruct(history, (), proxy=True).audit()
    assert audit.observed_sales.tolist() == [0, 1]
    assert set(audit.flag) == {"proxy"}


@pytest.mark.parametrize(
    "demand",
    [[9, 9, 9, 9, 9, 9, 0] * 12, [0, 2, 0, 0, 1, 3] * 14, [0] * 40],
    ids=["closed on Sundays", "slow", "never sold"],
)
def test_the_proxy_leaves_ordinary_zeros_alone(demand):
    assert reconstruct(table(demand), (), proxy=True).audit().empty


def test_the_proxy_leaves_a_closed_shop_alone():
    truth = true_demand(12, 60, 0, seed=4)
    truth.demand[:, 40] = 0
    assert not reconstruct(truth, PLAN, proxy=True).history.demand[:, 40].any()


def test_an_unknown_plan_is_refused_by_name():
    with pytest.raises(InputError, match="mailer"):
        reconstruct(table([5] * 9, stock_out=[0] * 8 + [1]), ["mailer"])
