"""How far demand has moved since the last epoch."""

from datetime import date

import numpy as np

from invevolve.cohort.history import SalesHistory

_BEFORE_DAYS = 56
_FEWEST_BEFORE = 12
_RECENT_WEEKS = 2
_STANDARD_ERRORS = 3


def measure_drift(history: SalesHistory, as_of: date) -> float:
    """The units a period by which SKUs have clearly risen or fallen, as a share of all before.

    It compares the latest whole weeks since `as_of`, or months, with the periods before it.
    """
    period, calendar = history.period_of(as_of), history.calendar
    periods = calendar.cycle * min((history.periods - period) // calendar.cycle, _RECENT_WEEKS)
    before = history.demand[
        :, max(period - calendar.periods(_BEFORE_DAYS, _FEWEST_BEFORE), 0) : period
    ]
    if periods <= 0 or not before.any():
        return 0.0
    recent = history.demand[:, -periods:]
    change = np.abs(recent.mean(axis=1) - before.mean(axis=1))
    # The larger spread stands for both, so that one promotion or bulk order is not taken for drift.
    spread = np.maximum(before.var(axis=1), recent.var(axis=1))
    error = np.sqrt(spread / periods + before.var(axis=1) / before.shape[1])
    return float(change[change > _STANDARD_ERRORS * error].sum() / before.mean(axis=1).sum())
