"""A backtest against the reorder points that a shop uses today, on weekly sales.

python examples/scripts/against_min_max.py
"""

import numpy as np
import pandas as pd

import invevolve

# Invented sales that have grown since the reorder points were set.
random = np.random.default_rng(0)
skus, weeks = [f"mug-{n}" for n in range(12)], pd.date_range("2024-01-01", periods=52, freq="7D")
sales = pd.DataFrame(
    {"sku": sku, "date": week, "demand": random.poisson(20 + number / 2)}
    for sku in skus
    for number, week in enumerate(weeks)
)
items = pd.DataFrame({"sku": skus, "reorder_point": 60, "order_up_to": 100, "pack_size": 6})

# With weekly sales, the lead time and the holding cost count in weeks.
result = invevolve.backtest(
    sales,
    items=items,
    reference="min-max",
    start=weeks[-8].date(),
    lead_time=2,
    holding_cost=0.2,
    lost_sale_cost=2,
    rounds=3,
)
print(result.epochs[["start", "verdict", "saving", "saving_against_forecast"]])
print(f"Saving against min-max: {result.saving:.1%}")
print(f"Against forecast plus safety stock: {result.summary['saving_against_forecast']:.1%}")
