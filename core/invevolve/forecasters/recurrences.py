"""The white-box forecast's running statistics, written once.

The compiler translates this file for replays, and an exported policy gets a copy of the functions
that it needs, so all of it keeps to what a policy may contain.
"""

import math
from typing import Any

NO_SALES = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
NO_MISSES = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def levels(state: Any) -> Any:
    """Five guesses at an ordinary period's demand: four moving averages, and their trend."""
    quick, fast = state[0] / max(state[1], 1e-9), state[2] / max(state[3], 1e-9)
    medium, slow = state[4] / max(state[5], 1e-9), state[6] / max(state[7], 1e-9)
    growth = min(max((fast + 1) / (medium + 1), 0.5), 2.0)
    return quick, fast, medium, slow, quick * math.sqrt(growth)


def observe(
    state: Any, misses: Any, sold: float, lift: float, cut_short: float, smoothing: Any
) -> Any:
    """Take one period's sales into the moving averages. `lift` is that period's multiplier."""
    if lift <= 0 or (cut_short > 0 and sold <= 0):
        return state, misses  # a closed shop or an empty shelf says nothing about demand
    quick, fast, medium, slow, trend = levels(state)
    errors, volume, seen = state[8], state[9], state[10]
    record, bulks, was_bulk = state[11], state[12], state[13]
    expected = medium * lift
    spread = math.sqrt(max(errors / max(volume, 1e-9), 1.0) * expected)
    demand, surprise = sold, 0.0
    if cut_short > 0 and expected > 0:
        # The shelf ran empty, so take the mean of a normal tail above the sales.
        z = min((sold - 0.5 - expected) / spread, 6.0)
        hazard = 0.7979 * math.exp(-z * z / 2) / math.erfc(z * 0.7071)
        demand = max(expected + spread * hazard, sold)
        surprise = spread * spread * max(1 + z * hazard - hazard * hazard, 0.0)
    usual = expected + smoothing["spike"] * (spread + 0.5)
    is_bulk = 1.0 if sold > 4 * usual else 0.0
    fast_lift, medium_lift, slow_lift = state[3], state[5], state[7]
    if slow > 0:
        # A spike counts in full only if sales have lately been as high. A bulk sale must also
        # follow straight on another, or be one of many.
        is_rare = is_bulk > was_bulk and bulks < 3.5
        demand = min(demand, usual if is_rare else max(usual, record * lift))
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
        # A miss is squared, and set against the variance of sales of that size.
        size, decay = (demand + fast * lift) / 2, smoothing["misses"]
        scale = 1 / (size * (1 + size / 4) + 0.1)
        misses = (
            decay * misses[0] + ((demand - quick * lift) ** 2 + surprise) * scale,
            decay * misses[1] + ((demand - fast * lift) ** 2 + surprise) * scale,
            decay * misses[2] + ((demand - medium * lift) ** 2 + surprise) * scale,
            decay * misses[3] + ((demand - slow * lift) ** 2 + surprise) * scale,
            decay * misses[4] + ((demand - trend * lift) ** 2 + surprise) * scale,
            decay * misses[5] + 1,
        )
    return (
        smoothing["quick"] * state[0] + demand,
        smoothing["quick"] * state[1] + lift,
        smoothing["fast"] * state[2] + demand,
        smoothing["fast"] * fast_lift + lift,
        smoothing["medium"] * state[4] + demand,
        smoothing["medium"] * medium_lift + lift,
        smoothing["slow"] * state[6] + demand,
        smoothing["slow"] * slow_lift + lift,
        errors,
        volume,
        seen,
        max(smoothing["medium"] * record, sold / max(lift, 0.5)),
        smoothing["slow"] * bulks + is_bulk,
        is_bulk,
    ), misses


def statistics(state: Any, misses: Any, smoothing: Any) -> Any:
    """Demand in an ordinary period at several speeds and as their blend, and its uncertainty."""
    quick, fast, medium, slow, trend = levels(state)
    errors, volume, seen = state[8], state[9], state[10]
    dispersion = errors / max(volume, 1e-9)
    # Each guess counts by the fourth power of how little it has lately missed. Over few periods
    # that is mostly luck, so all get one more miss of the same size.
    least = min(misses[0], misses[1], misses[2], misses[3], misses[4])
    luck = least / (misses[5] + 1e-9) + 1e-9
    a, b, c = luck / (misses[0] + luck), luck / (misses[1] + luck), luck / (misses[2] + luck)
    d, e = luck / (misses[3] + luck), luck / (misses[4] + luck)
    a, b, c, d, e = a * a * a * a, b * b * b * b, c * c * c * c, d * d * d * d, e * e * e * e
    # Where sales vary no more than a count must, there is little for the quicker ones to follow.
    restless = min(max(dispersion - 1, 0.1), 1.0)
    a, b, e = a * restless, b * restless, e * restless / 2
    adaptive = (a * quick + b * fast + c * medium + d * slow + e * trend) / (a + b + c + d + e)
    level = smoothing["slow_weight"] * slow + smoothing["medium_weight"] * medium
    level += smoothing["fast_weight"] * fast + smoothing["adaptive_weight"] * adaptive
    # A few periods, or a few units, say little about a spread: lean on similar SKUs' until then.
    trust = (
        seen / (seen + smoothing["noise_periods"]) * volume / (volume + smoothing["noise_units"])
    )
    typical = smoothing["base_noise"] + smoothing["level_noise"] * level
    return {
        "level_fast": fast,
        "level_medium": medium,
        "level_slow": slow,
        "level_adaptive": adaptive,
        "level": level,
        "dispersion": dispersion,
        "noise": trust * dispersion + (1 - trust) * typical,
    }


def quantile(total: float, noise: float, score: float) -> float:
    """Whole units of a demand that has this mean and `noise`, `score` errors above its forecast.

    Errors are taken between square roots, which gives a small count its long upper tail.

    >>> [quantile(0.3, 1.0, score) for score in (0, 1.282, 2.054)]
    [0.0, 1.0, 2.0]
    """
    root = math.sqrt(total + 0.5)
    root = max(root + score * math.sqrt(noise * total) / (2 * root), 0.0)
    return float(math.floor(root * root))


def follow(
    sales: Any,
    lifts: Any,
    cut_short: Any,
    span: Any,
    smoothing: Any,
    level_fast: Any,
    level_medium: Any,
    level_slow: Any,
    level_adaptive: Any,
    level: Any,
    dispersion: Any,
    noise: Any,
) -> None:
    """Fill in one SKU's statistics as known on each morning from `span["start"]` to its stop."""
    state, misses = NO_SALES, NO_MISSES
    for period in range(int(span["first"]), int(span["stop"])):
        if period >= span["start"]:
            known = statistics(state, misses, smoothing)
            level_fast[period], level_medium[period] = known["level_fast"], known["level_medium"]
            level_slow[period], level[period] = known["level_slow"], known["level"]
            dispersion[period], noise[period] = known["dispersion"], known["noise"]
            level_adaptive[period] = known["level_adaptive"]
        if period + 1 < span["stop"]:
            sold, lift = sales[period], lifts[period]
            state, misses = observe(state, misses, sold, lift, cut_short[period], smoothing)


def quantiles(totals: Any, noise: Any, scores: Any, units: Any) -> None:
    for period in range(len(units)):
        units[period] = quantile(totals[period], noise[period], scores[period])
