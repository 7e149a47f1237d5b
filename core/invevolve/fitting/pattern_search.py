"""The fast tuner: a scan, then a pattern search, for every SKU in step.

Each turn asks for all problems' points in one call, so the time goes to machine code. Nothing is
random, and no problem's path depends on another's.
"""

from itertools import combinations, product

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.fitting.space import Objective, Space

_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53)
_FINEST_STEP = 1 / 128


def pattern_search(
    objective: Objective, space: Space, start: Floats, scan: int, turns: int
) -> Floats:
    """The best point found for each problem, from `start` and `scan` evenly spread points."""
    count, size = space.low.shape
    span = space.high - space.low
    spread = space.low[:, None] + span[:, None] * _halton(scan, size)
    search = _Search(objective, space, start)
    search.try_points(np.arange(count), np.concatenate([start[:, None], spread], axis=1))
    finest = np.where(space.whole, 1.0, span * _FINEST_STEP)
    step = np.maximum(span / 8, finest)
    moves = _moves(size)
    active = np.flatnonzero(np.isfinite(search.cost))
    earlier = search.best.copy()
    for _ in range(turns):
        if not len(active):
            break
        here, before, stride = search.best[active], search.cost[active], step[active]
        costs = search.try_points(active, here[:, None] + moves * stride[:, None])
        up, down = costs[:, :size], costs[:, size : 2 * size]
        if size > 2:
            leap = _parabola_step(up, down, before[:, None]) * stride
            search.try_points(active, here[:, None] + np.array([[0.5], [1], [2]]) * leap[:, None])
            # Carrying on along the last two turns' path follows a valley that no axis lies in.
            now = search.best[active][:, None]
            search.try_points(
                active, now + np.array([[0.5], [1.5]]) * (now - earlier[active][:, None])
            )
            earlier[active] = here
            # With many parameters, each keeps a step of its own.
            stuck = np.minimum(up, down) >= before[:, None]
        else:
            stuck = (search.cost[active] >= before)[:, None]
        step[active] = np.maximum(np.where(stuck, stride / 2, stride), finest[active])
        settled = (search.cost[active] >= before) & (stride <= finest[active]).all(axis=1)
        active = active[~settled]
    return search.best


class _Search:
    def __init__(self, objective: Objective, space: Space, start: Floats) -> None:
        self.objective, self.space = objective, space
        self.best = start.copy()
        self.cost = np.full(len(start), np.inf)

    def try_points(self, problems: Ints, points: Floats) -> Floats:
        count, _, size = points.shape
        points = self.space.select(problems, np.ones(size, dtype=bool)).snap(points)
        costs = self.objective(problems, points)
        winner = np.arange(count), costs.argmin(axis=1)
        better = costs[winner] < self.cost[problems]
        self.best[problems[better]] = points[winner][better]
        self.cost[problems[better]] = costs[winner][better]
        return costs


def _moves(size: int) -> Floats:
    """Up and down each axis; with few parameters, also the diagonals and longer strides."""
    axes = np.eye(size)
    moves = [*axes, *-axes]
    if size <= 2:
        moves += [*(3 * axes), *(-3 * axes)]
    if size <= 3:
        moves += [
            a * x + b * y for x, y in combinations(axes, 2) for a, b in product((1, -1), repeat=2)
        ]
    return np.array(moves)


def _parabola_step(up: Floats, down: Floats, centre: Floats) -> Floats:
    """Per axis, where a parabola through three costs bottoms out, in steps."""
    with np.errstate(all="ignore"):
        bend = up + down - 2 * centre
        step = np.where(bend > 0, (down - up) / (2 * bend), np.sign(down - up))
    return np.clip(np.nan_to_num(step), -1.5, 1.5)


def _halton(count: int, size: int) -> Floats:
    points = np.zeros((count, size))
    for column, base in enumerate(_PRIMES[:size]):
        index, weight = np.arange(1, count + 1), 1.0
        while index.any():
            weight /= base
            index, digit = np.divmod(index, base)
            points[:, column] += digit * weight
    return points
