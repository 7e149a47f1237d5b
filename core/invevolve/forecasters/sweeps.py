"""The regression's passes over one SKU's periods. The compiler translates this file.

`sold` is 0 wherever `active` is. A pass leaves its sums in `totals`.
"""

import math
from typing import Any

TINY = 1e-9


def smooth(values: Any, rate: Any) -> None:
    """Replace each value by the sum of all, each discounted by its distance either way.

    SciPy's filter does the same, but takes over a second to import.
    """
    decay, total = rate["decay"], 0.0
    for period in range(len(values)):
        total = decay * total + values[period]
        values[period] = total
    total = values[len(values) - 1] / (1 - decay * decay)
    for period in range(len(values) - 1, 0, -1):
        values[period] = total * (1 - decay * decay)
        total = decay * total + values[period - 1]
    values[0] = total * (1 - decay * decay)


def fit_level(
    sold: Any, active: Any, multiplier: Any, smoothed: Any, mean: Any, totals: Any, rate: Any
) -> None:
    """Fill in `mean`, and sum its squared errors and itself. `smoothed` is `sold`, smoothed."""
    for period in range(len(mean)):
        mean[period] = multiplier[period] * active[period]
    smooth(mean, rate)
    squares = volume = 0.0
    for period in range(len(mean)):
        expected = (
            multiplier[period] * active[period] * (smoothed[period] / max(mean[period], TINY))
        )
        squares += (sold[period] - expected) * (sold[period] - expected)
        volume += expected
        mean[period] = expected
    totals[0], totals[1] = squares, volume


def weigh_plan(sold: Any, mean: Any, scores: Any, totals: Any) -> None:
    """The scores' centre, and the information and gradient of their slope.

    Centring on the fitted mean leaves the SKU's overall level to the level.
    """
    weighted = volume = information = gradient = 0.0
    for period in range(len(mean)):
        weighted += mean[period] * scores[period]
        volume += mean[period]
    centre = weighted / max(volume, TINY)
    for period in range(len(mean)):
        score = scores[period] - centre
        information += mean[period] * score * score
        gradient += (sold[period] - mean[period]) * score
    totals[0], totals[1], totals[2] = centre, information, gradient


def lift_by_plan(mean: Any, multiplier: Any, scores: Any, change: Any) -> None:
    lift = 1.0
    for period in range(len(mean)):
        if period == 0 or scores[period] != scores[period - 1]:  # a plan holds for days on end
            exponent = (scores[period] - change["centre"]) * change["slope"]
            lift = math.exp(min(max(exponent, -3.0), 3.0))
        mean[period] *= lift
        multiplier[period] *= lift


def lift_by_weekday(multiplier: Any, lifts: Any, weekdays: Any) -> None:
    for period in range(len(multiplier)):
        multiplier[period] *= lifts[int(weekdays[period])]
