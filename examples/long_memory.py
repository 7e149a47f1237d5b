"""Projected inventory with a long memory and a tempered season

Model-written, in the agent's workspace, for slow weekly sales. The level blends the latest weeks
with all sales so far. The season rests on few years, so only a share of it is trusted.
"""

import math

SHARED_PARAMS = {
    "memory": (0.0, 0.8),
    "fast_weight": (0.0, 0.7),
    "trust": (0.5, 1.0),
    "coverage": (1.0, 1.4),
    "safety": (0.0, 0.8),
    "gain": (0.4, 1.0),
}


def get_order_quantity(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **kwargs):
    level = kwargs["level_slow"] + kwargs["memory"] * (kwargs["demand_mean"] - kwargs["level_slow"])
    level += kwargs["fast_weight"] * (kwargs["level_fast"] - level)
    forecast = [level * (1 + kwargs["trust"] * (lift - 1)) for lift in kwargs["multipliers"]]
    stock = on_hand_inventory
    for week in range(lead_time):
        stock = max(stock - forecast[week], 0) + pipeline_inventory[week]
    needed = sum(forecast[lead_time:])
    safety = kwargs["safety"] * math.sqrt(kwargs["dispersion"] * needed)
    order = max(kwargs["coverage"] * needed + safety - stock, 0)
    # Move only part of the way from simply ordering the forecast.
    return order + (1 - kwargs["gain"]) * (min(needed, 2 * order) - order)
