"""Write a rule of your own, and see what each of its settings would have cost.

python examples/scripts/own_rule.py
"""

import numpy as np
import pandas as pd

import invevolve

RULE = '''
"""Days of cover

Keep enough on hand and on order for the lead time and some days more.
"""

PARAMS = {"extra_days": (0.0, 8.0)}


def get_order_quantity(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **kwargs):
    target = kwargs["level_slow"] * (lead_time + kwargs["extra_days"])
    return target - on_hand_inventory - sum(pipeline_inventory)
'''

dates, demand = pd.date_range("2024-01-01", periods=365), np.random.default_rng(0).poisson(8, 365)
sales = pd.DataFrame({"date": dates, "sku": "tea", "demand": demand})
terms = {"lead_time": 3, "holding_cost": 1, "lost_sale_cost": 10}

costs = {
    days: invevolve.simulate(RULE, sales, parameters={"extra_days": days}, **terms).average_cost[0]
    for days in (0, 2, 6)
}
for days, cost in costs.items():
    print(f"{days} extra days: {cost:.2f} a day")
