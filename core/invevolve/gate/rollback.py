"""Decides when a deployed policy has been shown to be losing."""

import math

from scipy import special

from invevolve.arrays import Floats
from invevolve.cohort.calendar import CALENDARS, Calendar

LONGEST_WINDOW = 56
# In days, and in the fewest weeks or months.
_WINDOWS = ((14, 3), (28, 6), (LONGEST_WINDOW, 12))
_ERROR_RATE = 0.05


def is_losing(gains: Floats, calendar: Calendar = CALENDARS["day"]) -> bool:
    """Whether the reference's cost less the deployed cost, period by period, is clearly below 0.

    Going back to the reference is cheap and can be undone, so this asks for less than the gate.
    Short windows catch a sudden failure that good weeks before it would hide.
    """
    windows = [calendar.periods(days, least) for days, least in _WINDOWS]
    return len(gains) >= windows[0] and any(_upper_bound(gains[-n:]) < 0 for n in windows)


def _upper_bound(gains: Floats) -> float:
    centred = gains - gains.mean()
    if not (squares := float(centred @ centred)):
        return float(gains.mean())
    correlation = min(max(float(centred[1:] @ centred[:-1]) / squares, 0), 0.6)
    effective_periods = len(gains) * (1 - correlation) / (1 + correlation)
    quantile = -special.stdtrit(len(gains) - 1, _ERROR_RATE / len(_WINDOWS))
    return float(
        gains.mean() + quantile * math.sqrt(squares / (len(gains) - 1) / effective_periods)
    )
