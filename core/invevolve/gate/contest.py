"""The paper's gate rule, held for the whole cohort or for every SKU side by side.

Each array has one entry per contest: a single one, or one per SKU under a per-SKU gate.
"""

from dataclasses import dataclass

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort import Cohort
from invevolve.gate import radii
from invevolve.gate.evidence import Gate
from invevolve.shop.outcome import Outcome

REFERENCE = -1


@dataclass(frozen=True, eq=False)
class Comparison:
    gain: Floats
    radius: Floats

    @property
    def lower(self) -> Floats:
        return self.gain - self.radius

    @property
    def upper(self) -> Floats:
        return self.gain + self.radius


@dataclass(frozen=True, eq=False)
class Assessment:
    """S is `to_reference.lower`; I and O are the bounds of `to_champion`."""

    id: str
    fallback: bool
    to_reference: Comparison
    to_champion: Comparison
    feasible: Flags
    promoted: Flags
    fill_rate: Floats
    average_stock: Floats


def pair_budget(fallbacks: int, rounds: int) -> int:
    """The paper's N, where `fallbacks` counts the reference too.

    >>> pair_budget(fallbacks=6, rounds=60)
    125
    """
    return max(fallbacks - 1 + 2 * rounds, 1)


class Contest:
    """Enter the fallback pool first, then the candidates in the order they were proposed."""

    def __init__(
        self,
        cohort: Cohort,
        reference: Outcome,
        gate: Gate,
        shift_margins: Floats,
        comparisons: int,
    ) -> None:
        self.gate, self.reference, self.comparisons = gate, reference, comparisons
        self.reference_cost = reference.mean(reference.cost, gate.per_sku)
        self.margin = shift_margins * self.reference_cost
        self.min_improvement = gate.min_improvement * self.reference_cost
        self.assessments: list[Assessment] = []
        self.champion: Ints = np.full(len(self.reference_cost), REFERENCE)
        self.blocks = np.array(
            [cohort.calendar.block_length(periods) for periods in cohort.horizons.tolist()]
        )
        self._champion_outcome = reference
        self._champion_upper = np.zeros(len(self.reference_cost))

    def enter(self, id: str, outcome: Outcome, fallback: bool) -> Assessment:
        alpha = self.gate.error_rate / (2 * self.comparisons)
        safety = self.compare(outcome, self.reference, alpha)
        fill_rate = outcome.fill_rate(self.gate.per_sku)
        feasible = (safety.lower >= self.margin) & (safety.gain > 0)
        feasible &= fill_rate >= self.gate.min_fill_rate
        if fallback:
            improvement, promoted = safety, feasible & (safety.upper > self._champion_upper)
        else:
            improvement = self.compare(outcome, self._champion_outcome, alpha)
            promoted = feasible & (improvement.lower >= self.min_improvement + self.margin)
        if promoted.any():
            self.champion = np.where(promoted, len(self.assessments), self.champion)
            self._champion_outcome = self._champion_outcome.replaced(promoted, outcome)
            self._champion_upper = np.where(promoted, safety.upper, self._champion_upper)
        stock = outcome.mean(outcome.left, self.gate.per_sku)
        self.assessments.append(
            Assessment(id, fallback, safety, improvement, feasible, promoted, fill_rate, stock)
        )
        return self.assessments[-1]

    def deployed(self) -> Ints:
        """The feasible policy with the highest upper bound, or else the reference."""
        uppers = [np.where(s.feasible, s.to_reference.upper, -np.inf) for s in self.assessments]
        return np.argmax([np.zeros(len(self.champion)), *uppers], axis=0) - 1

    def compare(self, policy: Outcome, other: Outcome, alpha: float) -> Comparison:
        gains = other.cost - policy.cost
        if self.gate.per_sku:
            return self.per_sku(gains, alpha, hoeffding=self.gate.name == "hoeffding")
        return self.in_total(gains, alpha)

    def in_total(self, gains: Floats, alpha: float) -> Comparison:
        """For one look at the cohort's total."""
        radius = radii.of_total(gains, alpha, int(self.blocks.max()))
        counted_share = max(self.reference.periods.sum(), 1) / max(gains.size, 1)
        return Comparison(self.reference.mean(gains, False), np.array([radius / counted_share]))

    def per_sku(self, gains: Floats, alpha: float, hoeffding: bool = False) -> Comparison:
        gain, radius = np.zeros(len(gains)), np.full(len(gains), np.inf)
        firsts = self.reference.first
        for first, block in set(zip(firsts.tolist(), self.blocks.tolist(), strict=True)):
            rows = (firsts == first) & (self.blocks == block)
            if (periods := gains[rows, first:]).size:
                gain[rows], radius[rows] = (
                    radii.hoeffding(periods, alpha, self.gate.gain_bound)
                    if hoeffding
                    else radii.block_t(periods, alpha, block)
                )
        return Comparison(gain, radius)
