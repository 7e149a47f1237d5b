"""The white-box forecast's running statistics, written once.

The compiler translates this file for replays, and an exported policy gets a copy of the functions
that it needs, so all of it keeps to what a policy may contain.
"""

import math
from typing import Any

NOTHING_SEEN = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


def observe(state: Any, sold: float, lift: float, cut_short: float, smoothing: Any) -> Any:
    """Take one period's sales into the moving averages. `lift` is that period's multiplier."""
    fast, fast_lift, medium, medium_lift, slow, slow_lift, errors, volume, seen, _, _, _ = state
    record, bulks, was_bulk = state[9], state[10], state[11]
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
    usual = expected + smoothing["spike"] * (spread + 0.5)
    is_bulk = 1.0 if sold > 4 * usual else 0.0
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
        smoothing["slow"] * bulks + is_bulk,
        is_bulk,
    )


def statistics(state: Any, smoothing: Any) -> Any:
    """Demand in an ordinary period at three speeds and as their blend, and its uncertainty."""
    fast = state[0] / max(state[1], 1e-9)
    medium = state[2] / max(state[3], 1e-9)
    slow = state[4] / max(state[5], 1e-9)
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


def follow(
    sales: Any,
    lifts: Any,
    cut_short: Any,
    span: Any,
    smoothing: Any,
    level_fast: Any,
    level_medium: Any,
    level_slow: Any,
    level: Any,
    dispersion: Any,
    noise: Any,
) -> None:
    """Fill in one SKU's statistics as known on each morning from `span["start"]` to its stop."""
    state = NOTHING_SEEN
    for period in range(int(span["first"]), int(span["stop"])):
        if period >= span["start"]:
            known = statistics(state, smoothing)
            level_fast[period], level_medium[period] = known["level_fast"], known["level_medium"]
            level_slow[period], level[period] = known["level_slow"], known["level"]
            dispersion[period], noise[period] = known["dispersion"], known["noise"]
        if period + 1 < span["stop"]:
            state = observe(state, sales[period], lifts[period], cut_short[period], smoothing)
