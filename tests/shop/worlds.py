"""Small seeded stores whose deliveries are late and whose stock ages."""

import numpy as np

from benchmarks.shops.store import Store, World
from invevolve.cohort.terms import Terms
from tests.cohorts import cohort_of

START = 120


def world_of(late=True, skus=8, days=START + 30, seed=0, **terms):
    random = np.random.default_rng(seed)
    truth = cohort_of(random.poisson(random.uniform(4, 15, (skus, 1)), (skus, days))).history
    terms = {"lead_time": 2, "holding_cost": 0.2, "lost_sale_cost": 5, "waste_cost": 2} | terms
    return World.of(truth, Terms(**terms), late, seed)


def options_of(world, today):
    """Its receipts show what an order of any date would have met."""
    receipts = world.receipts(world.steady_lines(today), today) if world.delays.any() else None
    return {**vars(world.terms), "items": world.items(), "receipts": receipts}


def as_a_backtest_opens(world):
    recent = slice(START - 28, START)
    sold, days = (
        table[:, recent].sum(axis=1) for table in (world.truth.demand, world.truth.recorded)
    )
    daily, lead_time = np.rint(sold / days), world.terms.lead_time
    placed = range(START - lead_time, START)
    lines = [world.line(row, period, units) for row, units in enumerate(daily) for period in placed]
    return Store(world, START, [{START - 1: units} for units in daily], lines)
