from datetime import date

import numpy as np
import pytest

from invevolve.cohort.history import SalesHistory
from invevolve.tables.known_ahead import leaks, plan_warnings


def history(skus, mean):
    random = np.random.default_rng(0)
    promo = np.repeat(random.random((skus, 52)) < 0.3, 7, axis=1) * 1.0
    is_open = np.broadcast_to(np.arange(364) % 7 != 6, promo.shape) * 1.0
    price = np.repeat(random.uniform(2, 3, (skus, 52)), 7, axis=1)
    demand = random.poisson(mean * (1 + 4 * promo) * is_open) * 1.0
    features = {
        "promo": promo,
        "is_open": is_open,
        "opening_hours": 10 * is_open,
        "price": price,
        "revenue": demand * price,
        "discount_given": random.uniform(0.05, 0.3, demand.shape) * (demand > 0),
    }
    names = tuple(map(str, range(skus)))
    return SalesHistory(names, date(2024, 1, 1), demand, np.ones_like(demand, bool), features)


@pytest.mark.parametrize("skus", [1, 20])
@pytest.mark.parametrize("mean", [1.5, 50])
def test_plans_pass_and_revenue_does_not(skus, mean):
    sales = history(skus, mean)
    assert leaks(sales, ["promo", "is_open", "opening_hours", "price", "month"]) == {}
    assert "'revenue' looks derived" in leaks(sales, ["revenue"])["revenue"]


@pytest.mark.parametrize("skus", [1, 20])
def test_a_discount_that_vanishes_without_sales_is_a_leak(skus):
    assert "without sales" in leaks(history(skus, 1.5), ["discount_given"])["discount_given"]


def test_a_short_plan_is_named(read):
    sales = read("date,sku,demand,promo\n2024-01-01,A,1,0\n2024-01-02,A,,1\n")
    assert plan_warnings(sales, ["promo"], 1) == plan_warnings(sales, [], 6) == []
    assert "promo covers 1 of the 6 days from 2024-01-02" in plan_warnings(sales, ["promo"], 6)[0]
