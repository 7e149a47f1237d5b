"""The paper's gate rule, held for the whole cohort or for every SKU side by side.

Each array has one entry per contest: a single one, or one per SKU under a per-SKU gate.
"""

from dataclasses import dataclass

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort import Cohort
from invevolve.gate import radii
from invevolve.gate.evidence import Gate
from invevolve.gate.sequence import Blocks
from invevolve.shop.outcome import Outcome

REFERENCE = -1
# On the rare day that the cohort gate allows for, every SKU sells so many days' demand on top.
_SPIKE_DAYS = 2


@dataclass(frozen=True, eq=False)
class Comparison:
    """The cohort's has the `blocks` from which it was made."""

    gain: Floats
    radius: Floats
    blocks: Blocks | None = None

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
        self._calendar, self._champion_outcome = cohort.calendar, reference
        self._champion_upper = np.zeros(len(self.reference_cost))
        self._unit_costs = np.array([t.holding_cost + t.lost_sale_cost for t in cohort.terms])

    def enter(
        self, id: str, outcome: Outcome, fallback: bool, alpha: float | None = None
    ) -> Assessment:
        """`alpha` is the chance of error on one side; by default the paper's δ / 2N."""
        alpha = alpha or self.gate.error_rate / (2 * self.comparisons)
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
        spikes = _SPIKE_DAYS / self._calendar.days * other.mean(other.demand, per_sku=True)[:, None]
        spared = np.minimum(other.left, spikes) - np.minimum(policy.left, spikes)
        skus = max(policy.periods.sum(), 1) / max(gains.shape[1], 1)
        shock = max(policy.mean(spared, per_sku=True) @ self._unit_costs, 0) / skus
        block, gain = int(self.blocks.max()), policy.mean(gains, per_sku=False)
        blocks = Blocks.of(gains.sum(axis=0) / skus, shock, block, self._calendar.year)
        # The blocks leave out the oldest periods, or weigh seasons alike. The lower mean holds.
        return Comparison(gain, np.maximum(gain, blocks.mean) - blocks.lower(alpha), blocks)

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
