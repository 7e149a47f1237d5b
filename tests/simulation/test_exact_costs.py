"""Simulated costs against exact ones on Zipkin's (2008) test bed: mean demand 5, holding cost 1."""

import numpy as np
import pytest

from invevolve.cohort import Window
from invevolve.policy.baselines import BASELINES
from invevolve.shop.ledger import account
from invevolve.shop.state import Stock
from tests.cohorts import cohort_of, replay

# Demand, lost-sale cost, lead time, and the best capped base-stock's level, cap and exact cost.
TEST_BED = [
    ("poisson", 4, 1, 12, 6, 4.0654),
    ("poisson", 4, 2, 17, 5, 4.4057),
    ("poisson", 4, 3, 21, 5, 4.6308),
    ("poisson", 4, 4, 26, 5, 4.7978),
    ("poisson", 9, 1, 14, 6, 5.4812),
    ("poisson", 9, 2, 19, 6, 6.1191),
    ("poisson", 9, 3, 24, 6, 6.6164),
    ("poisson", 9, 4, 29, 5, 6.9123),
    ("poisson", 19, 1, 15, 8, 6.6878),
    ("poisson", 19, 2, 21, 7, 7.7209),
    ("poisson", 19, 3, 26, 6, 8.401),
    ("poisson", 19, 4, 31, 6, 8.9544),
    ("poisson", 39, 1, 16, 9, 7.8425),
    ("poisson", 39, 2, 22, 8, 9.1326),
    ("poisson", 39, 3, 28, 7, 10.0853),
    ("poisson", 39, 4, 34, 6, 10.8926),
    ("geometric", 4, 1, 13, 5, 9.8712),
    ("geometric", 4, 2, 17, 4, 10.3215),
    ("geometric", 4, 3, 21, 4, 10.5237),
    ("geometric", 4, 4, 25, 4, 10.6886),
    ("geometric", 9, 1, 18, 8, 14.5826),
    ("geometric", 9, 2, 23, 6, 15.641),
    ("geometric", 9, 3, 27, 6, 16.2956),
    ("geometric", 9, 4, 32, 5, 16.7268),
    ("geometric", 19, 1, 22, 13, 19.3124),
    ("geometric", 19, 2, 28, 9, 21.0665),
    ("geometric", 19, 3, 34, 8, 22.2915),
    ("geometric", 19, 4, 39, 7, 23.2084),
    ("geometric", 39, 1, 27, 16, 23.9472),
    ("geometric", 39, 2, 34, 12, 26.3881),
    ("geometric", 39, 3, 40, 10, 28.22),
    ("geometric", 39, 4, 46, 9, 29.6702),
]
RUNS, DAYS, WARM_UP = 40, 10_000, 100


@pytest.mark.parametrize(("law", "penalty", "lead_time", "level", "cap", "exact"), TEST_BED)
def test_capped_base_stock_costs_what_it_should(law, penalty, lead_time, level, cap, exact):
    random = np.random.default_rng([penalty, lead_time])
    shape = RUNS, DAYS
    demand = random.poisson(5, shape) if law == "poisson" else random.geometric(1 / 6, shape) - 1
    cohort = cohort_of(demand, lead_time=lead_time, lost_sale_cost=penalty)
    orders = replay(BASELINES["capped-base-stock"], cohort, level=level, cap=cap).orders
    ledger = account(cohort, cohort.rows, Window(0, DAYS), Stock.empty(RUNS), orders)
    costs = ledger.cost[:, WARM_UP:].mean(axis=1)
    error = costs.std(ddof=1) / np.sqrt(RUNS)
    assert abs(costs.mean() - exact) < 3.5 * error < 0.02 * exact
