"""The cohort gate's bound: a normal-mixture confidence sequence for the mean of block means.

It is Student's t for evidence that grows: the chance that its lower bound is ever above the true
mean is `alpha`, however often it is looked at.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort.calendar import Calendar
from invevolve.gate.radii import MIN_BLOCKS

# These were set by simulation; benchmarks/calibration checks them. Block means are only nearly
# normal, so just a share of the error rate is spent, and the bad block has a spike and a bit.
_SPENT, _SHOCKS = 0.5, 1.25
# By how much of the usual all SKUs sell more in a spike.
_LARGEST_SPIKE, _LEAST_SPIKE, _SPIKE_POWER = 4.0, 0.3, 1.5
_PAIRS_ENOUGH = 12


@dataclass(frozen=True)
class Blocks:
    """Block means of a gain, summed up. Their `squares` have `freedom` degrees of freedom.

    `shock` is how far a rare bad block, which these may have missed, would fall short. One such is
    added to them, since a few months without a spike flatter a leaner policy. The mixture's
    `prior` is worth one block of the shortest length.
    """

    mean: float
    count: float
    squares: float
    freedom: float
    shock: float
    length: float
    prior: float

    @classmethod
    def of(cls, gains: Floats, shock: float, block: int, calendar: Calendar) -> Self:
        """`gains` has the cohort's, by period. `shock` is what one bad period would cost it.

        Every time of year counts alike. Once enough blocks have a twin in another year, each is
        compared with its twins, so that the season does not pass for noise.
        """
        # Blocks grow with the root of the days, as batch means should, to stay near independent.
        longer = max(int(math.sqrt(len(gains) / calendar.days) / block), 1) * block
        slots = calendar.year // longer
        length = calendar.year / slots if slots else longer
        count = int(len(gains) / length + 1e-9)
        if count < 2:
            return cls(float(gains.mean()) if len(gains) else 0.0, count, 0.0, 0, 0.0, length, 1.0)
        edges = len(gains) - np.rint(np.arange(count, -1, -1) * length).astype(int)
        means = np.add.reduceat(gains, edges[:-1]) / np.diff(edges)
        # Winsorising can only lower the mean, and keeps a windfall from passing for uncertainty.
        low, high = np.quantile(means, [0.1, 0.9], method="nearest")
        means = np.minimum(means, high + (high - low) / 2)
        strata = np.arange(count) % max(slots, 1)
        sizes = np.bincount(strata)
        usual = np.bincount(strata, means) / sizes
        is_paired = count - len(sizes) >= min(len(sizes), _PAIRS_ENOUGH)
        squares = ((means - (usual[strata] if is_paired else means.mean())) ** 2).sum()
        worth = len(sizes) ** 2 / (1 / sizes).sum()
        shock = _SHOCKS * shock / length
        freedom = count - (len(sizes) if is_paired else 1)
        return cls(usual.mean(), worth, squares, freedom, shock, length, block / length)

    def lower(self, alpha: float) -> float:
        """
        >>> round(Blocks(5.0, 20, 19.0, 19, 0.0, 7, 1).lower(0.05), 2)
        4.23
        """
        count, prior = self.count, self.prior
        ratio = ((2 * _SPENT * alpha) ** 2 * prior / (count + prior)) ** (1 / (self.freedom + 1))
        if count < MIN_BLOCKS or (room := (count + prior) * ratio - prior) <= 0:
            return -math.inf
        variance = (self.squares + self.shock**2) / count
        radius = math.sqrt((count + prior) * (1 - ratio) / room * variance)
        return float(self.mean - self.shock / (count + 1) - radius)

    def periods_until(self, margin: float, alpha: float, most: int) -> int | None:
        """How many more like these would lift the bound to `margin`; None if no number would.

        It is asked of the best of a few finalists, which luck has flattered a little.
        """
        if self.mean <= margin or not self.freedom:
            return None
        mean = self.mean - math.sqrt(self.squares / self.freedom / self.count) / 3
        for more in range(1, int(most / self.length)):
            freedom = self.freedom + more
            squares = self.squares * freedom / self.freedom
            later = replace(
                self, mean=mean, count=self.count + more, squares=squares, freedom=freedom
            )
            if later.lower(alpha) >= margin:
                return round(more * self.length)
        return most


def spike_in(demand: Floats, calendar: Calendar) -> float:
    """Any day may bring the largest. A week is the likelier to, the more the SKUs move together.

    Half a year cannot show that they do not. What they did a year before is no surprise.
    """
    if calendar.period == "day" or demand.shape[1] < calendar.year / 2:
        return _LARGEST_SPIKE
    if demand.shape[1] >= 1.5 * calendar.year:
        demand = demand[:, calendar.year :] - demand[:, : -calendar.year]
    together = demand.sum(axis=0).var() / max(demand.var(axis=1).sum(), 1e-12)
    return min(_LEAST_SPIKE * max(together, 1) ** _SPIKE_POWER, _LARGEST_SPIKE)
