"""Forecast plus safety stock

Expect demand as forecast. Bring stock on hand and on order up to the demand expected until the
next order arrives, plus safety stock.

Call get_order_quantity with the stock after today's arrivals, a list of what arrives in each of
the next 2 days, the sales of every day from 2024-01-01 until now, and the lead time, 2.

Give these keywords as well. Without them it goes by what it has on record, and
beyond that takes a plan at its recent median and the shelf as stocked:
- past_promo, plan_promo: its value in each day so far, and from today on
- past_stock_out: 1 where the shelf ran empty or the shop was shut, else 0
- today: days since 2024-01-01, if the sales start later
"""

# InvEvolve policy, format 2.

import math

SKU = 'sku00000'
STATUS = 'certified; saved the cohort 62.2% on held-out days, at least 43.6%'

NUMBERS = {
    "service_z": 1.3352,
    "safety": 0.625,
}
PACK_SIZE = 1
SMALLEST_ORDER = 1
LARGEST_ORDER = 1000000000000000
# Days count from 2024-01-01.
FIRST_SALES = 0
START_WEEKDAY = 0
DEPLOYED_ON = 185
SMOOTHING = {
    "fast": 0.8409,
    "medium": 0.9517,
    "slow": 0.9877,
    "errors": 0.9877,
    "fast_weight": 0.0,
    "medium_weight": 0.0,
    "slow_weight": 1.0,
    "spike": 3.0,
    "launch": 4.0,
    "base_noise": 1.0141,
    "level_noise": 0.0,
    "noise_periods": 4.0,
    "noise_units": 5.0,
}
NOTHING_SEEN = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
# From Monday.
WEEKDAY_MULTIPLIERS = (0.978, 0.988, 1.006, 1.009, 1.048, 0.97, 1.001)
# Holidays, the periods around them, and closures.
EVENT_PERIODS = [0, 1, 2, 12, 13, 14, 15, 16, 47, 48, 49, 50, 51, 145, 146, 147, 148, 149, 168,
    169, 170, 171, 183, 184, 185, 186, 187, 243, 244, 245, 246, 247, 285, 286, 287, 288, 289, 313,
    314, 315, 316, 317, 330, 331, 332, 333, 334, 357, 358, 359, 360, 361, 364, 365, 366, 367, 368,
    383, 384, 385, 386, 387, 411, 412, 413, 414, 415, 509, 510, 511, 512, 513, 533, 534, 535, 536,
    548, 549, 550, 551, 552, 607, 608, 609, 610, 611, 649, 650, 651, 652, 653, 678, 679, 680, 681,
    682, 694, 695, 696, 697, 698, 722, 723, 724, 725, 726, 729, 730, 731, 732, 733, 747, 748, 749,
    750, 751, 775, 776, 777, 778, 779, 873, 874, 875, 876, 877, 898, 899, 900, 901, 912, 913, 914,
    915, 916, 917, 978, 979, 980, 981, 982, 1013, 1014, 1015, 1016, 1017, 1043, 1044, 1045, 1046,
    1047, 1058, 1059, 1060, 1061, 1062, 1087, 1088, 1089, 1090, 1091]
EVENT_MULTIPLIERS = [0.737, 1.037, 0.85, 0.976, 1.012, 0.876, 1.058, 0.808, 0.865, 0.961, 0.993,
    0.884, 0.865, 1.042, 1.123, 1.09, 0.932, 0.869, 0.945, 1.007, 1.233, 0.97, 1.017, 1.003, 0.993,
    0.963, 0.896, 0.97, 1.023, 0.993, 0.963, 0.896, 0.97, 1.023, 0.993, 0.963, 0.896, 0.97, 1.023,
    0.993, 0.963, 0.896, 0.97, 1.023, 0.993, 0.963, 0.896, 0.97, 1.023, 0.993, 0.963, 0.896, 0.97,
    1.023, 0.737, 1.037, 0.85, 0.976, 1.012, 0.876, 1.058, 0.808, 0.865, 0.961, 0.993, 0.884,
    0.865, 1.042, 1.123, 1.09, 0.932, 0.869, 0.945, 1.007, 1.233, 0.97, 1.017, 1.003, 0.993, 0.963,
    0.896, 0.97, 1.023, 0.993, 0.963, 0.896, 0.97, 1.023, 0.993, 0.963, 0.896, 0.97, 1.023, 0.993,
    0.963, 0.896, 0.97, 1.023, 0.993, 0.963, 0.896, 0.97, 1.023, 0.993, 0.963, 0.896, 0.97, 1.023,
    0.737, 1.037, 0.85, 0.976, 1.012, 0.876, 1.058, 0.808, 0.865, 0.961, 0.993, 0.884, 0.865,
    1.042, 1.123, 1.09, 0.932, 0.869, 0.945, 1.007, 1.233, 0.97, 0.97, 1.023, 0.993, 0.993, 0.963,
    0.896, 0.97, 1.023, 0.993, 0.963, 0.896, 0.97, 1.023, 0.993, 0.963, 0.896, 0.97, 1.023, 0.993,
    0.963, 0.896, 0.97, 1.023, 0.993, 0.963, 0.896, 0.97, 1.023, 0.993, 0.963, 0.896]
USUAL_PERIODS = 91
LOG_EFFECT_LIMIT = 3.0
EFFECT_OF_promo = {
    "slope": 1.06604,
    "centre": 0.15625,
    "low": -1.0203,
    "high": 1.3328,
}
RECORD_OF_promo = {
    "from": [0, 21, 28, 49, 56, 126, 133, 161, 168, 203, 210],
    "values": [0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0, 1.0, 0.0],
    "until": 214,
}
RECORDED_STOCK_OUTS = [5, 28, 51, 74, 97, 120, 143, 166]


def rule(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **kwargs):
    forecast = kwargs["forecast"]
    variance = [spread * spread for spread in kwargs["spread"]]

    stock = on_hand_inventory + sum(pipeline_inventory)
    needed = sum(forecast)
    safety = kwargs["safety"] * kwargs["service_z"] * math.sqrt(sum(variance))
    order = max(needed + safety - stock, 0)
    return order


def observe(state, sold, lift, cut_short, smoothing):
    """Take one period's sales into the moving averages. `lift` is that period's multiplier."""
    fast, fast_lift, medium, medium_lift, slow, slow_lift, errors, volume, seen, record = state
    if lift <= 0 or (cut_short > 0 and sold <= 0):
        return state  # a closed shop or an empty shelf says nothing about demand
    expected = medium / max(medium_lift, 1e-9) * lift
    spread = math.sqrt(max(errors / max(volume, 1e-9), 1.0) * expected)
    demand, surprise = sold, 0.0
    if cut_short > 0 and expected > 0:
        # The shelf ran empty, so take the mean of a normal tail above the sales.
        z = min((sold - 0.5 - expected) / spread, 6.0)
        hazard = 0.7979 * math.exp(-z * z / 2) / math.erfc(z * 0.7071)
        demand = max(expected + spread * hazard, sold)
        surprise = spread * spread * max(1 + z * hazard - hazard * hazard, 0.0)
    if slow > 0:
        # A spike counts in full only if sales have lately been as high.
        demand = min(demand, max(expected + smoothing["spike"] * (spread + 0.5), record * lift))
    else:
        # Periods before the first sale are mostly periods before the launch.
        fast_lift = medium_lift = slow_lift = min(slow_lift, smoothing["launch"])
    errors, volume, seen = (
        smoothing["errors"] * errors,
        smoothing["errors"] * volume,
        smoothing["errors"] * seen,
    )
    if expected > 0:
        errors += (demand - expected) * (demand - expected) + surprise
        volume += demand / 2 + expected / 2
        seen += 1
    return (
        smoothing["fast"] * fast + demand,
        smoothing["fast"] * fast_lift + lift,
        smoothing["medium"] * medium + demand,
        smoothing["medium"] * medium_lift + lift,
        smoothing["slow"] * slow + demand,
        smoothing["slow"] * slow_lift + lift,
        errors,
        volume,
        seen,
        max(smoothing["medium"] * record, sold / max(lift, 0.5)),
    )


def statistics(state, smoothing):
    """Demand in an ordinary period at three speeds and as their blend, and its uncertainty."""
    fast, medium, slow = (
        state[0] / max(state[1], 1e-9),
        state[2] / max(state[3], 1e-9),
        state[4] / max(state[5], 1e-9),
    )
    level = smoothing["slow_weight"] * slow + smoothing["medium_weight"] * medium
    level += smoothing["fast_weight"] * fast
    errors, volume, seen = state[6], state[7], state[8]
    dispersion = errors / max(volume, 1e-9)
    # A few periods, or a few units, say little about a spread: lean on similar SKUs' until then.
    trust = (
        seen / (seen + smoothing["noise_periods"]) * volume / (volume + smoothing["noise_units"])
    )
    typical = smoothing["base_noise"] + smoothing["level_noise"] * level
    return {
        "level_fast": fast,
        "level_medium": medium,
        "level_slow": slow,
        "level": level,
        "dispersion": dispersion,
        "noise": trust * dispersion + (1 - trust) * typical,
    }


def feature(past, plan, today, days, record):
    """A feature in each of `days`: as it is given, else as it was recorded, else as usual."""
    values = []
    step, usual, guessing = 0, record["values"][0], False
    for day in days:
        if step + 1 < len(record["from"]) and record["from"][step + 1] <= day:
            step += 1
        if -len(past) <= day - today < len(plan):
            values.append(past[day - today] if day < today else plan[day - today])
            guessing = False
        elif day < record["until"]:
            values.append(record["values"][step])
        else:
            if values and not guessing:
                recent = sorted(values[-USUAL_PERIODS:])
                usual = (recent[len(recent) // 2] + recent[(len(recent) - 1) // 2]) / 2
            values.append(usual)
            guessing = True
    return values


def effect(value, form):
    return form["slope"] * (min(max(value, form["low"]), form["high"]) - form["centre"])


def outlook(demand_history, today, periods_ahead, kwargs):
    """Restate past sales by their multipliers, and forecast from their level."""
    first = today - len(demand_history)
    days = range(min(first, 0), today + periods_ahead)
    lifts = [WEEKDAY_MULTIPLIERS[(START_WEEKDAY + day) % 7] for day in days]
    for day, lift in zip(EVENT_PERIODS, EVENT_MULTIPLIERS):
        if day < today + periods_ahead:
            lifts[day - days[0]] *= lift
    effects = [0.0 for day in days]
    past, plan = kwargs.get("past_promo", []), kwargs.get("plan_promo", [])
    values = feature(past, plan, today, days, RECORD_OF_promo)
    for at, value in enumerate(values):
        effects[at] += effect(value, EFFECT_OF_promo)
    for at, total in enumerate(effects):
        total = min(max(total, -LOG_EFFECT_LIMIT), LOG_EFFECT_LIMIT)
        lifts[at] *= math.exp(total)
    state = NOTHING_SEEN
    stock_outs = kwargs.get("past_stock_out", [])
    for day in range(first, today):
        cut_short = int(day in RECORDED_STOCK_OUTS)
        if today - day <= len(stock_outs):
            cut_short = stock_outs[day - today]
        sold, lift = demand_history[day - first], lifts[day - days[0]]
        state = observe(state, sold, lift, cut_short, SMOOTHING)
    known = statistics(state, SMOOTHING)
    scale = math.sqrt(known["noise"] * known["level"])
    return {
        "forecast": [known["level"] * lift for lift in lifts[-periods_ahead:]],
        "spread": [scale * math.sqrt(value) for value in lifts[-periods_ahead:]],
    }


def placeable(quantity, pack_size, smallest, largest):
    """The nearest order that the supplier accepts. Halves round up."""
    packs = (quantity / pack_size + 0.5) // 1
    if smallest == pack_size:  # the usual case, in fewer steps
        return min(max(packs * pack_size, 0), largest)
    # A product, as a branch here would be mispredicted on every day without an order.
    return min(max(packs * pack_size, smallest), largest) * (quantity >= smallest / 2)


def get_order_quantity(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **kwargs):
    """Units to order today."""
    today = int(kwargs.get("today", FIRST_SALES + len(demand_history)))
    weekday = int(kwargs.get("day_of_week", (START_WEEKDAY + today) % 7))
    if weekday != (START_WEEKDAY + today) % 7:  # the sales given must start later
        today = DEPLOYED_ON + (weekday - START_WEEKDAY - DEPLOYED_ON) % 7
    expected = outlook(demand_history, today, lead_time + 1, kwargs)
    inputs = {**kwargs, **expected, **NUMBERS}
    wanted = rule(on_hand_inventory, pipeline_inventory, demand_history, lead_time, **inputs)
    return int(placeable(wanted, PACK_SIZE, SMALLEST_ORDER, LARGEST_ORDER))
