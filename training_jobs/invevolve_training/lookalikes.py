"""Recognises a baseline by its orders, however its code is written.

The tuner is not exact, so a reworded baseline with other ranges can land on luckier numbers than
the original did. That is no new policy, and must earn nothing.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from invevolve.arrays import Flags, Floats
from invevolve.forecasters.signals import signals_of
from invevolve.replay.stepping import needs_in
from invevolve.shop.ledger import account, advance
from invevolve.shop.scenario import Scenario

_ROUNDING = 0.5 + 1e-6


def acts_as_baseline(setting: Scenario, orders: Floats) -> bool:
    """Whether some baseline, with some numbers, places these orders on every scored day.

    For a single SKU that can order any whole quantity every day, as in every workspace.
    """
    assert setting.scored_from is not None
    cohort, window = setting.cohort, setting.window
    scored = slice(int(setting.scored_from[0]) - window.start, window.periods)
    position, order = _positions(setting, orders)[scored], orders[0, scored]
    placed = order > 0
    # Each day's order bounds the level that the policy ordered up to.
    low = np.where(placed, position + order - _ROUNDING, -np.inf)
    high = position + order + _ROUNDING
    periods = cohort.terms[0].lead_time + 1
    moments = signals_of(cohort).moments
    mean, deviation = (moments[n][0, window.start :][scored] for n in ("demand_mean", "demand_sd"))
    spread = np.maximum(deviation * np.sqrt(periods), 1e-9)
    return (
        _overlap(low, high, order < order.max())  # base-stock, capped or not, and constant order
        or _overlap(
            (low - mean * periods) / spread, (high - mean * periods) / spread, ~np.isnan(low)
        )
        or (_overlap(low, high, placed) and position[placed].max() < _least(position[~placed]))
    )


def _positions(setting: Scenario, orders: Floats) -> Floats:
    """Stock on hand and on order, just before each day's order."""
    if (cohort := setting.cohort).supply:  # a late order counts by its chance of coming
        positions, stock, nothing = [], setting.opening, np.zeros((1, cohort.reach))
        for column, period in enumerate(range(setting.window.start, setting.window.stop)):
            positions.append(needs_in(cohort, period, stock, nothing, nothing).position[0])
            stock = advance(cohort, period, stock, orders[:, column])
        return np.array(positions)
    ledger = account(setting.cohort, setting.rows, setting.window, setting.opening, orders)
    under_way = setting.cohort.terms[0].lead_time - 1
    if under_way < 1:
        return ledger.on_hand[0]
    book = np.concatenate([setting.opening.past_orders[0, -under_way:], orders[0, :-1]])
    return ledger.on_hand[0] + sliding_window_view(book, under_way).sum(axis=1)


def _overlap(low: Floats, high: Floats, bounded: Flags) -> bool:
    return bool(low.max() <= _least(high[bounded]))


def _least(values: Floats) -> float:
    return float(values.min(initial=np.inf))
