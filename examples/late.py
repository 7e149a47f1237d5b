"""Order for the days on which a late delivery may come

Model-written, in the agent's workspace. It weighs the coming days by the chance of arrival on each.
"""

import math

SHARED_PARAMS = {
    "safety": (0.0, 1.0),
    "coverage": (0.8, 2.0),
    "late_cover": (0.0, 2.4),
    "stock_weight": (0.5, 1.2),
    "calm": (0.0, 1.2),
}


def get_order_quantity(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **kwargs):
    late = kwargs["delay_mean"] / (1 + kwargs["delay_mean"])
    forecast = [kwargs["level_slow"] * lift for lift in kwargs["long_multipliers"]]
    needed, chance = 0.0, 1 - late
    for expected in forecast[lead_time:]:
        needed += chance * expected
        chance *= late
    stock = on_hand_inventory
    for day in range(lead_time):
        stock = max(stock - forecast[day], 0) + pipeline_inventory[day]
    safety = kwargs["safety"] * kwargs["service_z"] * math.sqrt(kwargs["dispersion"] * needed)
    target = needed * (kwargs["coverage"] + kwargs["late_cover"] * late) + safety
    return target - kwargs["stock_weight"] * (1 - kwargs["calm"] * late) * stock


def term_new_mailer(is_in_mailer, past_is_in_mailer, is_on_display, past_is_on_display):
    """Offers work a day or two later than planned, and less if there were many lately."""
    mailer = past_is_in_mailer[-1] * (1 - sum(past_is_in_mailer[-28:]) / 28) - is_in_mailer
    return mailer + sum(past_is_on_display[-2:]) - 2 * is_on_display
