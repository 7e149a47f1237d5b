"""The cohort gate's bound: Lai's (1976) confidence sequence for a normal mean, on block means.

It is Student's t for evidence that grows: the chance that its lower bound is ever above the true
mean is `alpha`, however often it is looked at. Wang and Ramdas (2023) give the form used here.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from invevolve.arrays import Floats
from invevolve.gate.radii import MIN_BLOCKS

# What the mixture's prior is worth, in blocks. The bound is then tightest after some thirty.
_PRIOR = 3.0
_YEARS_TO_PAIR = 1.5
_BLOCKS_TO_GROW = 7


@dataclass(frozen=True)
class Blocks:
    """Block means of a gain, summed up. Their `squares` have `freedom` degrees of freedom.

    `shock` is how far a rare bad block, which these may have missed, would fall short. One such is
    added to them, since a few months without a spike flatter a leaner policy.
    """

    mean: float
    count: float
    squares: float
    freedom: float
    shock: float
    length: float
    prior: float

    @classmethod
    def of(cls, gains: Floats, shock: float, block: int, year: int) -> Self:
        """`gains` has the cohort's, by period. `shock` is what one bad period would cost it.

        Every time of year counts alike. Once most blocks have a twin in another year, each is
        compared with its twins, so that the season does not pass for noise.
        """
        # Longer evidence can afford longer blocks, which are nearer to independent.
        longer = max(int(math.sqrt(len(gains) / block / _BLOCKS_TO_GROW)), 1) * block
        slots = year // longer
        length = year / slots if slots else longer
        count = int(len(gains) / length + 1e-9)
        if count < 2:
            return cls(
                float(gains.mean()) if len(gains) else 0.0, count, 0.0, 0, 0.0, length, _PRIOR
            )
        edges = len(gains) - np.rint(np.arange(count, -1, -1) * length).astype(int)
        means = np.add.reduceat(gains, edges[:-1]) / np.diff(edges)
        strata = np.arange(count) % max(slots, 1)
        sizes = np.bincount(strata)
        usual = np.bincount(strata, means) / sizes
        is_paired = count >= _YEARS_TO_PAIR * len(sizes)
        squares = ((means - (usual[strata] if is_paired else means.mean())) ** 2).sum()
        worth, freedom = (
            len(sizes) ** 2 / (1 / sizes).sum(),
            count - (len(sizes) if is_paired else 1),
        )
        return cls(
            usual.mean(), worth, squares, freedom, shock / length, length, _PRIOR * block / length
        )

    def lower(self, alpha: float) -> float:
        """
        >>> round(Blocks(5.0, 20, 19.0, 19, 0.0, 7, 3).lower(0.025), 2)
        4.3
        """
        count, prior = self.count, self.prior
        ratio = (4 * alpha**2 * prior / (count + prior)) ** (1 / (self.freedom + 1))
        if count < MIN_BLOCKS or (room := (count + prior) * ratio - prior) <= 0:
            return -math.inf
        variance = (self.squares + self.shock**2) / count
        radius = math.sqrt((count + prior) * (1 - ratio) / room * variance)
        return float(self.mean - self.shock / (count + 1) - radius)

    def periods_until(self, margin: float, alpha: float, most: int) -> int | None:
        """How many more like these would lift the bound to `margin`; None if no number would."""
        if self.mean <= margin or not self.freedom:
            return None
        for more in range(1, int(most / self.length)):
            freedom = self.freedom + more
            squares = self.squares * freedom / self.freedom
            later = replace(self, count=self.count + more, squares=squares, freedom=freedom)
            if later.lower(alpha) >= margin:
                return round(more * self.length)
        return most
