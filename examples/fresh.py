"""Hold spare stock only where the next days can sell it

Model-written, in the agent's workspace. It sells the shelf forward, picky customers from the back.
"""

import math

SHARED_PARAMS = {"fast": (0.0, 0.8), "safety": (0.0, 2.0), "rising": (0.0, 2.4), "spare": (0, 0.8)}


def get_order_quantity(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **kwargs):
    level = kwargs["level_slow"] + kwargs["fast"] * (kwargs["level_fast"] - kwargs["level_slow"])
    ahead, shelf = [level * lift for lift in kwargs["multipliers"]], list(kwargs["expiring"])
    for day in range(lead_time):
        picky = kwargs["lifo_share"] * ahead[day]
        others, fresher = ahead[day] - picky - shelf[0], sum(shelf) - shelf[0]
        for at in range(1, len(shelf)):
            lot = shelf[at]
            fresher -= lot
            shelf[at - 1] = max(lot - max(others, 0) - max(picky - fresher, 0), 0)
            others -= lot
        shelf[-1] = pipeline_inventory[day]
    needed, days = sum(ahead[lead_time:]), max(len(shelf) - 1, 1)
    later = level * sum(kwargs["long_multipliers"][len(ahead) : len(ahead) + days]) / days
    z = kwargs["safety"] + kwargs["rising"] * (later - needed) / (later + needed + 1)
    spare = z * math.sqrt(kwargs["dispersion"] * needed) + kwargs["spare"] * min(later, needed)
    return needed + spare - sum(shelf)


def term_winter_sunday(day_of_week, day_number):
    """Sunday's share of the week changes with the time of year."""
    return (day_of_week == 6) * math.cos(2 * math.pi * day_number / 365.25)
