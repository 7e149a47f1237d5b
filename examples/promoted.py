"""Projected inventory on offers that start late

Model-written, in the agent's workspace. A slow level, and only a share of the stock counts.
"""

import math

SHARED_PARAMS = {
    "softness": (0.0, 1.0),
    "safety": (0.0, 1.0),
    "coverage": (0.7, 1.4),
    "stock_weight": (0.3, 0.9),
    "extra_units": (0.0, 1.0),
}


def get_order_quantity(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **kwargs):
    level = (3 * kwargs["level_slow"] + kwargs["level_medium"]) / 4
    forecast = [level * lift for lift in kwargs["multipliers"]]
    stock = on_hand_inventory
    for day in range(lead_time):
        left = stock - forecast[day]
        doubt = kwargs["softness"] * kwargs["dispersion"] * forecast[day]
        stock = (left + math.sqrt(left * left + doubt)) / 2 + pipeline_inventory[day]
    needed = sum(forecast[lead_time:])
    safety = kwargs["safety"] * kwargs["service_z"] * math.sqrt(kwargs["dispersion"] * needed)
    target = kwargs["coverage"] * needed + safety + kwargs["extra_units"]
    return target - kwargs["stock_weight"] * stock


def term_payday(day_of_month):
    return math.exp((1 - day_of_month) / 7)


def term_new_mailer(is_in_mailer, past_is_in_mailer, is_on_display, past_is_on_display):
    """Offers work a day or two later than planned, and less if there were many lately."""
    mailer = past_is_in_mailer[-1] * (1 - sum(past_is_in_mailer[-28:]) / 28) - is_in_mailer
    return mailer + sum(past_is_on_display[-2:]) - 2 * is_on_display
