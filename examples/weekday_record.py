"""Projected inventory that minds the arrival weekday's own record

Model-written, in the agent's workspace, for a bakery chain's daily sales. The weekday pattern is
fitted on a long history, so correct it by how that weekday did in the last eight weeks. Move the
level with the group's latest week, and only part of the way from simply ordering the forecast.
"""

import math

import numpy as np

SHARED_PARAMS = {
    "medium_weight": (0.3, 1.7),
    "weekday_weight": (0.0, 0.6),
    "group_weight": (0.0, 0.4),
    "trust": (0.7, 1.15),
    "safety": (0.0, 1.5),
    "gain": (0.1, 1.0),
}
STATISTICS = {"weekday_bias": 1.0, "group_pace": 1.0}


def update_statistics(demand_history, lead_time, **kwargs):
    lifts, group = kwargs["past_multipliers"], kwargs["past_group_demand"]
    today, ratios = len(demand_history), [1.0, 1.0]
    for day in range(today + lead_time % 7 - 7, max(today - 56, 7), -7):
        level = sum(demand_history[day - 7 : day]) / (sum(lifts[day - 7 : day]) + 1e-9)
        ratios.append((demand_history[day] + 1) / (level * lifts[day] + 1))
    pace = (np.median(group[-7:]) + 1e-9) / (np.median(group[-28:]) + 1e-9)
    return {"weekday_bias": np.median(ratios), "group_pace": min(pace, 2)}


def get_order_quantity(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **kwargs):
    level = kwargs["level_slow"]
    steadiness = level / (level + 16 * kwargs["dispersion"] + 1e-9)
    level += kwargs["medium_weight"] * steadiness * (kwargs["level_medium"] - level)
    level *= 1 + kwargs["group_weight"] * (kwargs["group_pace"] - 1)
    forecast = [
        max(level * (1 + kwargs["trust"] * (lift - 1)), 0) for lift in kwargs["multipliers"]
    ]
    stock = on_hand_inventory
    for day in range(lead_time):
        stock = max(stock - forecast[day], 0) + pipeline_inventory[day]
    needed = sum(forecast[lead_time:]) * (
        1 + kwargs["weekday_weight"] * (kwargs["weekday_bias"] - 1)
    )
    safety = kwargs["safety"] * kwargs["service_z"] * math.sqrt(kwargs["dispersion"] * needed)
    order = max(needed + safety - stock, 0)
    return order + (1 - kwargs["gain"]) * (min(needed, 2 * order) - order)
