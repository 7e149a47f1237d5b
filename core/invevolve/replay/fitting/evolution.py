"""The tuner for many shared numbers that trade off against each other: an evolution strategy.

It learns the valleys that no axis lies in, and averages over the steps that whole orders cut in
the cost. The update is that of exponential natural evolution strategies. Its draws are fixed.
"""

from collections.abc import Sequence

import numpy as np

from invevolve.arrays import Floats
from invevolve.compiler.lanes import LANES
from invevolve.replay.fitting.space import Objective, Space

_POINTS = 3 * LANES
_LEARNING_RATE = 0.25
_ONLY = np.zeros(1, np.int64)


def evolution(turns: Sequence[Objective], space: Space, start: Floats, reach: Floats) -> Floats:
    """For a single problem, which the last turn's objective has in full.

    `reach` is the first turn's spread, as a share of each range.
    """
    random, (low,), (high,) = np.random.default_rng(0), space.low, space.high
    mean, shape = start[0], np.diag(reach * (high - low))
    weights = np.log((_POINTS + 1) / 2 / np.arange(1, _POINTS + 1)).clip(0)
    weights /= weights.sum()
    means = [mean]
    for objective in turns:
        draws = random.standard_normal((_POINTS // 2, len(mean)))
        draws = np.vstack([draws, -draws])
        costs = objective(_ONLY, space.snap((mean + draws @ shape.T)[None]))[0]
        if not np.isfinite(costs[ranks := costs.argsort(kind="stable")][weights > 0]).all():
            shape /= 2
            continue
        draws = draws[ranks]
        mean = (mean + shape @ (weights @ draws)).clip(low, high)
        rates, axes = np.linalg.eigh((draws.T * (weights - 1 / _POINTS)) @ draws)
        shape = shape @ (axes * np.exp(_LEARNING_RATE / 2 * rates)) @ axes.T
        means.append(mean)
    # If a limit has ended the tuning, no cost is known, and the latest mean is the best guess.
    last = space.snap(np.array([*means[:-LANES:-1], start[0]])[None])
    return last[:, turns[-1](_ONLY, last)[0].argmin()]
