"""The fast tuner: a scan, then a pattern search, for every SKU in step.

Each turn asks for all problems' points in one call, so the time goes to machine code, and for a
multiple of eight points, which that code replays at once. Nothing is random, and no problem's path
depends on another's.
"""

from functools import cache
from itertools import combinations, product

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.compiler.lanes import LANES
from invevolve.replay.fitting.space import Objective, Space

_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53)
_FINEST_STEP = 1 / 128
# Each row is a point to try: so much of the leap to the parabolas' lowest point, and so much of
# the way come since the turn before, which follows a valley that no axis lies in.
_LEAPS = np.array([[0.5, 0], [1, 0], [2, 0], [0.25, 0], [0.5, 0.5], [1, 0.5], [1, 1.5], [0.5, 2]])


def pattern_search(
    objective: Objective, space: Space, start: Floats, scan: int, turns: int, fill: bool = True
) -> Floats:
    """The best point found for each problem, from `start` and evenly spread points, `scan` in all.

    Without `fill`, a turn tries fewer points, for an objective that takes them one at a time.
    """
    count, size = space.low.shape
    span = space.high - space.low
    spread = space.low[:, None] + span[:, None] * _halton(scan - 1, size)
    search = _Search(objective, space, start)
    search.try_points(np.arange(count), np.concatenate([start[:, None], spread], axis=1))
    finest = np.where(space.whole, 1.0, span * _FINEST_STEP)
    step = np.maximum(span / 8, finest)
    moves, leaps = (_moves(size), _LEAPS) if fill else (_moves(size)[:, : 2 * size], _LEAPS[:3])
    active = np.flatnonzero(np.isfinite(search.cost))
    earlier, misses = search.best.copy(), np.zeros(count, dtype=int)
    for _ in range(turns):
        if not len(active):
            break
        here, before, stride = search.best[active], search.cost[active], step[active]
        costs = search.try_points(active, here[:, None] + moves[misses[active]] * stride[:, None])
        if size > 2:
            up, down = costs[:, :size], costs[:, size : 2 * size]
            leap = _parabola_step(up, down, before[:, None]) * stride
            ways = np.stack([leap, here - earlier[active]], axis=1)
            search.try_points(active, here[:, None] + (leaps[:, :, None] * ways[:, None]).sum(2))
            earlier[active] = here
            # With many parameters, each keeps a step of its own.
            stuck = np.minimum(up, down) >= before[:, None]
        else:
            stuck = (search.cost[active] >= before)[:, None]
        step[active] = np.maximum(np.where(stuck, stride / 2, stride), finest[active])
        missed = (search.cost[active] >= before) & (stride <= finest[active]).all(axis=1)
        misses[active] = (misses[active] + 1) * missed
        active = active[misses[active] < len(moves)]
    return search.best


class _Search:
    def __init__(self, objective: Objective, space: Space, start: Floats) -> None:
        self.objective, self.space = objective, space
        self.best = start.copy()
        self.cost = np.full(len(start), np.inf)

    def try_points(self, problems: Ints, points: Floats) -> Floats:
        points = self.space.snap(points, problems)
        costs = self.objective(problems, points)
        winner = np.arange(len(problems)), costs.argmin(axis=1)
        better = costs[winner] < self.cost[problems]
        self.best[problems[better]] = points[winner][better]
        self.cost[problems[better]] = costs[winner][better]
        return costs


@cache
def _moves(size: int) -> Floats:
    """Sets of moves. The next is tried when one has found nothing at the finest step.

    The first goes up and down each axis, and fills its spare lanes with diagonals or long strides.
    """
    axes = np.eye(size)
    signs = list(product((1, -1), repeat=2))
    diagonals = [a * x + b * y for x, y in combinations(axes, 2) for a, b in signs]
    strides = [sign * stride * x for stride in (3, 2, 5) for sign in (1, -1) for x in axes]
    if size == 2:
        slanted = [diagonal * (2, 1) for diagonal in diagonals]
        return np.array([[*axes, *-axes, *strides[:4]], [*diagonals, *slanted]])
    wanted = 2 * LANES if size == 3 else -(-2 * size // LANES) * LANES
    return np.array([[*axes, *-axes, *diagonals, *strides][:wanted]])


def _parabola_step(up: Floats, down: Floats, centre: Floats) -> Floats:
    """Per axis, where a parabola through three costs bottoms out, in steps."""
    with np.errstate(all="ignore"):
        bend = up + down - 2 * centre
        step = np.where(bend > 0, (down - up) / (2 * bend), np.sign(down - up))
    return np.clip(np.nan_to_num(step), -1.5, 1.5)


@cache
def _halton(count: int, size: int) -> Floats:
    """The points of `scipy.stats.qmc.Halton`, whose import takes a second in every process."""
    points = np.zeros((count, size))
    for column, base in enumerate(_PRIMES[:size]):
        index, weight = np.arange(1, count + 1), 1.0
        while index.any():
            weight /= base
            index, digit = np.divmod(index, base)
            points[:, column] += digit * weight
    return points
