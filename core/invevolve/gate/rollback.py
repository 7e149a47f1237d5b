"""Decides when a deployed policy has been shown to be losing."""

import math

from scipy import special

from invevolve.arrays import Floats

CHECK_EVERY = 7
_MIN_DAYS = 14
_WINDOWS = (14, 28, 56)
_ERROR_RATE = 0.05


def is_losing(daily_gains: Floats) -> bool:
    """Whether the reference's cost less the deployed cost, day by day, is clearly below zero.

    Going back to the reference is cheap and can be undone, so this asks for less than the gate.
    Short windows catch a sudden failure that good weeks before it would hide.
    """
    if len(daily_gains) < _MIN_DAYS:
        return False
    return any(_upper_bound(daily_gains[-days:]) < 0 for days in _WINDOWS)


def _upper_bound(gains: Floats) -> float:
    centred = gains - gains.mean()
    if not (squares := float(centred @ centred)):
        return float(gains.mean())
    correlation = min(max(float(centred[1:] @ centred[:-1]) / squares, 0), 0.6)
    effective_days = len(gains) * (1 - correlation) / (1 + correlation)
    quantile = -special.stdtrit(len(gains) - 1, _ERROR_RATE / len(_WINDOWS))
    return float(gains.mean() + quantile * math.sqrt(squares / (len(gains) - 1) / effective_days))
