"""Runs the `recurrences` over sales, with the constants that suit their period and model."""

from collections.abc import Mapping

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.cohort.calendar import Calendar
from invevolve.cohort.forecast import SharedModel
from invevolve.compiler.rows import over_rows
from invevolve.forecasters import recurrences

# Standard deviations above the forecast, from which sales count as a spike.
_SPIKE = 3.0
_NEVER = 1e30


def half_lives(calendar: Calendar) -> dict[str, int]:
    """In periods. Weeks and months need several each, however long they are."""
    spans = {"fast": (4, 2), "medium": (14, 7), "slow": (56, 30), "errors": (56, 26)}
    spans |= {"misses": (14, 5)}
    return {name: calendar.periods(days, least) for name, (days, least) in spans.items()}


def decay_of(half_life: float) -> float:
    return round(0.5 ** (1 / half_life), 4)


def smoothing(calendar: Calendar, shared: SharedModel) -> dict[str, float]:
    """The constants of `recurrences`."""
    lives = half_lives(calendar)
    weights = {
        f"{n}_weight": getattr(shared, f"{n}_weight") for n in ("fast", "medium", "adaptive")
    }
    return {
        **{name: decay_of(life) for name, life in lives.items()},
        "quick": decay_of(1.5 if calendar.cycle > 1 else 0.6),
        **weights,
        "slow_weight": round(1 - sum(weights.values()), 6),
        "spike": _NEVER if shared.demand_as_it_is else _SPIKE,
        "launch": _NEVER if shared.demand_as_it_is else float(lives["fast"]),
        "base_noise": shared.base_noise,
        "level_noise": shared.level_noise,
        "noise_periods": 4.0,
        "noise_units": 5.0,
    }


def follow(
    cohort: Cohort,
    shared: SharedModel,
    lifts: Floats,
    start: int,
    stop: int,
    running: Mapping[str, Floats],
) -> None:
    """Fill columns `start` to `stop` of `running`, restating all earlier sales by these `lifts`."""
    history = cohort.history
    sales, cut_short = history.demand, np.zeros((1, history.periods))
    if history.shelf and not shared.demand_as_it_is:
        skus = slice(1 if history.shelf.empty is None else None)
        sales, cut_short = history.sales, history.cut_short[skus].astype(float)
    over_rows(
        recurrences.follow,
        len(cohort.skus),
        sales=np.ascontiguousarray(sales),
        lifts=lifts,
        cut_short=np.ascontiguousarray(cut_short),
        span={"first": history.first_period.astype(float), "start": start, "stop": stop},
        smoothing=smoothing(cohort.calendar, shared),
        **running,
    )


def latest_level(sales: Floats, lifts: Floats, calendar: Calendar) -> float:
    """For one short series that has no model."""
    state, misses = recurrences.NO_SALES, recurrences.NO_MISSES
    constants = smoothing(calendar, SharedModel())
    for sold, lift in zip(sales.tolist(), lifts.tolist(), strict=True):
        state, misses = recurrences.observe(state, misses, sold, lift, 0, constants)
    return recurrences.statistics(state, misses, constants)["level"]
