"""Projected inventory that expects more early in the month

Model-written, in the agent's workspace, for slow grocery products. Shoppers buy more after payday.
A slow SKU's own errors say little, so its spread is blended with that of a count.
"""

import math

SHARED_PARAMS = {
    "payday": (0.0, 0.1),
    "own_noise": (0.0, 1.0),
    "softness": (0.0, 3.0),
    "safety": (0.0, 1.0),
    "coverage": (0.6, 1.5),
    "extra_units": (-0.5, 2.0),
    "stock_weight": (0.3, 1.0),
}


def get_order_quantity(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **kwargs):
    forecast = [
        expected * (1 + kwargs["payday"] * (1 - day_of_month / 15))
        for expected, day_of_month in zip(
            kwargs["forecast"], kwargs["plan_day_of_month"], strict=True
        )
    ]
    variance = [
        expected + kwargs["own_noise"] * (spread * spread - expected)
        for expected, spread in zip(forecast, kwargs["spread"], strict=True)
    ]
    stock = on_hand_inventory
    for day in range(lead_time):
        left = stock - forecast[day]
        # A rounded-off max(left, 0).
        size = math.sqrt(left * left + kwargs["softness"] * variance[day])
        stock = (left + size) / 2 + pipeline_inventory[day]
    needed = kwargs["coverage"] * sum(forecast[lead_time:]) + kwargs["extra_units"]
    safety = kwargs["safety"] * kwargs["service_z"] * math.sqrt(sum(variance[lead_time:]))
    return needed + safety - kwargs["stock_weight"] * stock
