"""Replayed costs of perishables against exact ones, and a rule that comes near the optimum."""

import numpy as np
import pytest

from benchmarks.calibration.demands import cohort_of
from benchmarks.shops.perishables import ROWS, base_stock_costs, best_level, measure
from invevolve.cohort import Window

RUNS, DAYS = 200, 5_000


@pytest.mark.parametrize("row", ROWS, ids=lambda row: str(row[:3]))
def test_the_best_base_stock_level_costs_what_it_should(row):
    demand = np.random.default_rng(ROWS.index(row)).poisson(4, (RUNS, DAYS))
    cohort, window = cohort_of(demand, row.terms), Window(50, DAYS)
    costs = base_stock_costs(cohort, window, best_level(row, cohort.select(np.arange(20)), window))
    error = costs.std(ddof=1) / np.sqrt(RUNS)
    assert abs(costs.mean() - row.base_stock_cost) < 3.5 * error < 0.07 * row.base_stock_cost


def test_the_search_finds_a_rule_for_customers_who_take_the_freshest():
    found = measure(ROWS[5], seed=0, runs=1)
    assert found.verdict == "certified" and found.policy.gap < 0.01
