"""Projected inventory on offers that wear off

Model-written, in the agent's workspace. It follows a rise in sales sooner than a fall.
"""

import math

SHARED_PARAMS = {"rise": (0.0, 0.4), "trust": (0.8, 1.4), "safety": (1.0, 2.0)}


def get_order_quantity(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **kwargs):
    level = kwargs["level_slow"]
    level += kwargs["rise"] * max(kwargs["level_fast"] - level, 0)
    lifts = [max(1 + kwargs["trust"] * (lift - 1), 0) for lift in kwargs["multipliers"]]
    stock = on_hand_inventory
    for day in range(lead_time):
        stock = max(stock - level * lifts[day], 0) + pipeline_inventory[day]
    needed = level * sum(lifts[lead_time:])
    safety = kwargs["safety"] * kwargs["service_z"] * math.sqrt(kwargs["dispersion"] * needed)
    return needed + safety - stock


def term_mailer_wear(is_in_mailer, past_is_in_mailer):
    return is_in_mailer * sum(past_is_in_mailer[-28:]) / 28
