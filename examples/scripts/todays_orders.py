"""From a data frame of sales to today's purchase list.

python examples/scripts/todays_orders.py
"""

import numpy as np
import pandas as pd

import invevolve

# Half a year of invented sales, in which a promotion doubles demand.
random = np.random.default_rng(0)
skus, dates = [f"tea-{n}" for n in range(12)], pd.date_range("2024-01-01", periods=189)
sales = pd.MultiIndex.from_product([skus, dates], names=["sku", "date"]).to_frame(index=False)
sales["promo"] = (random.random(len(sales) // 7) < 0.25).repeat(7).astype(int)
sales["demand"] = random.poisson(10 + 10 * sales.promo)
# Rows without demand are the plan: the promotions of the coming week.
sales["demand"] = sales.demand.where(sales.date < dates[-7])

evolved = invevolve.evolve(
    sales, lead_time=3, holding_cost=1, lost_sale_cost=10, known_ahead=["promo"], rounds=3
)
print(evolved.skus[["sku", "status", "policy_name"]])

stock = pd.DataFrame({"sku": skus, "on_hand": 25})
open_orders = pd.DataFrame({"sku": skus, "quantity": 15, "due_date": dates[-5]})
orders = invevolve.order(evolved, sales, stock, open_orders=open_orders)
print(orders[["sku", "order", "status", "arrives_on", "flags"]])
print(*orders.attrs["warnings"], sep="\n")
