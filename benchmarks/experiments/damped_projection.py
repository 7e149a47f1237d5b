"""Damped projection

Roll the stock forward to the day the order arrives. Order an average day's demand, plus a share
of what that stock falls short of a buffer.
"""

import math

PARAMS = {"buffer": (-0.5, 3.0), "gain": (0.4, 1.1), "drain": (0.5, 1.5), "softness": (0.4, 2.2)}


def get_order_quantity(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **kwargs):
    mean, spread = kwargs["demand_mean"], kwargs["demand_sd"]
    stock = on_hand_inventory
    for arriving in pipeline_inventory:
        left = stock - kwargs["drain"] * mean
        # A rounded-off max(left, 0): a slow day leaves stock over, a busy one only empties it.
        stock = (left + math.sqrt(left * left + (kwargs["softness"] * spread) ** 2)) / 2 + arriving
    return mean + kwargs["gain"] * (kwargs["buffer"] * spread - stock)
