"""Which days' sales were cut short by stock. No flag depends on a later day."""

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.cohort.history import SalesHistory

COLUMNS = ("stock_out", "on_hand")
COUNTED = "order counts"
"""The feature with the marks from stock that was counted for orders. No column gets this name."""
_PROXY_DAYS = 28
_LEAST_EXPECTED = 5.0
_LOW_SHARE = 0.15
_SKUS_TO_TELL_A_CLOSURE = 10
_PERIODS_TO_TELL_A_CLOSURE, _LEAST_SELLING, _LEAST_UNITS = 3, 3, 15
_LONGEST_CLOSURE = 28


def from_columns(history: SalesHistory) -> Flags:
    """Days that are marked as stock-outs, or on which the table's stock count ran out."""
    flags = np.zeros(history.demand.shape, dtype=bool)
    for name in ("stock_out", COUNTED):
        if name in history.features:
            flags |= history.features[name][:, : history.periods] > 0
    if "on_hand" in history.features:
        flags |= _sold_out(history.demand, history.features["on_hand"][:, : history.periods])
    return flags


def _sold_out(sales: Floats, on_hand: Floats) -> Flags:
    """Sales often equal a morning count and never exceed it; a closing count they often exceed."""
    exceeded = (sales > on_hand).sum(axis=0).cumsum()
    matched = ((sales == on_hand) & (sales > 0)).sum(axis=0).cumsum()
    return (on_hand <= 0) | ((sales >= on_hand) & (exceeded <= matched))


def suspected(history: SalesHistory, period: int, multiplier: Floats) -> Flags:
    """The paper's proxy: little or nothing sold, where recent sales and the plan promised much."""
    sales, calendar = history.demand, history.calendar
    week, cycle = calendar.periods(7, least=2), calendar.cycle
    today = sales[:, period]
    recent = sales[:, max(period - calendar.periods(_PROXY_DAYS, 8), 0) : period]
    flags = np.zeros(len(sales), dtype=bool)
    if period < week or (len(sales) >= _SKUS_TO_TELL_A_CLOSURE and not today.any()):
        return flags
    # An item that has stopped selling, or never sells on this weekday, is not out of stock.
    selling = recent[:, -week:].any(axis=1) & recent[:, -cycle::-cycle].any(axis=1)
    rows = np.flatnonzero(selling & (today <= _LOW_SHARE * recent.max(axis=1) * multiplier))
    expected = _median_of_positives(recent[rows]) * multiplier[rows]
    flags[rows] = (expected >= _LEAST_EXPECTED) & (today[rows] <= _LOW_SHARE * expected)
    return flags


def closures(history: SalesHistory) -> Flags:
    """Periods in which nothing sold, where several SKUs had sold well on that weekday before."""
    cycle, longest = history.calendar.cycle, history.calendar.periods(_LONGEST_CLOSURE)
    selling, units = (history.demand > 0).sum(axis=0), history.demand.sum(axis=0)
    closed = np.zeros(history.periods, dtype=bool)
    for period in np.flatnonzero(selling == 0).tolist():
        before = np.arange(period - cycle, -1, -cycle)
        before = before[~closed[before]][:_PERIODS_TO_TELL_A_CLOSURE]
        closed[period] = (
            len(before) == _PERIODS_TO_TELL_A_CLOSURE
            and selling[before].min() >= _LEAST_SELLING
            and units[before].min() >= _LEAST_UNITS
            and selling[max(period - longest, 0) : period].any()
        )
    return closed


def _median_of_positives(sales: Floats) -> Floats:
    ranked, rows = np.sort(sales, axis=1), np.arange(len(sales))
    ends = (ranked <= 0).sum(axis=1) + ranked.shape[1] - 1
    return (ranked[rows, ends // 2] + ranked[rows, (ends + 1) // 2]) / 2
