"""The cohort gate's rule: which finalist is deployed, or whether the incumbent stays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.gate import radii
from invevolve.gate.contest import Assessment, Comparison, Contest
from invevolve.gate.evidence import Entry, Evidence
from invevolve.gate.rollback import is_losing
from invevolve.shop.ledger import account
from invevolve.shop.outcome import Outcome
from invevolve.shop.scenario import first_scored

# For the whole cohort: among many SKUs, some always lose a few quiet weeks by chance.
VETO_ERROR_RATE = 0.01
_ONE_SIGMA = 0.16


def outcome_in(evidence: Evidence, orders: Floats) -> Outcome:
    cohort, window = evidence.cohort, evidence.window
    ledger = account(cohort, cohort.rows, window, evidence.opening, orders)
    first = first_scored(cohort, evidence.scored_from) - window.start
    return Outcome.of(ledger, first).since(0)


@dataclass(frozen=True, eq=False)
class Standing:
    """An entry in a `contest` of its own, on its own periods.

    `recent` has its gains by SKU on the periods that all entries share. It `holds` unless it
    misses the fill rate or is losing on those, whatever it gained in the years before.
    """

    entry: Entry
    contest: Contest
    assessment: Assessment
    recent: Floats
    holds: bool

    def in_units_of(self, other: "Standing") -> Assessment:
        """With its saving as the same share of the cost that the other was measured against."""
        own, scale = self.assessment.to_reference, other.contest.reference_cost
        scale = scale / np.maximum(self.contest.reference_cost, 1e-12) if scale.any() else scale + 1
        scaled = own if other is self else Comparison(own.gain * scale, own.radius * scale)
        return replace(self.assessment, to_reference=scaled, to_champion=scaled)


class Finals:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._gate = evidence, evidence.gate
        self._reference = outcome_in(evidence, evidence.reference_orders)
        self.recent = self._contest(max((entry.since for entry in evidence.entries), default=0))
        self.standings = [self._standing(entry) for entry in evidence.entries]
        self.incumbent = next((s for s in self.standings if s.entry.incumbent), None)

    def winner(self) -> Standing | None:
        """Of those that passed, or else of the fallbacks and the reference, which is None."""
        ranked = sorted(self.standings, key=lambda standing: standing is not self.incumbent)
        if self._gate.name == "none":
            return self._unbeaten(ranked)
        passed = [
            s for s in ranked if s.assessment.feasible[0] or (s is self.incumbent and s.holds)
        ]
        served = (s for s in ranked if s.assessment.fill_rate[0] >= self._gate.min_fill_rate)
        return self._unbeaten(passed or [*(s for s in served if s.entry.fallback), None])

    def lead(self, one: Standing | None, other: Standing | None) -> Comparison:
        """The paired gain on the shared periods, and its standard error."""
        none = np.zeros(self.recent.reference.cost.shape)
        gains = (one.recent if one else none) - (other.recent if other else none)
        gain = self.recent.reference.mean(gains, per_sku=False)
        error = radii.of_total(gains, _ONE_SIGMA, int(self.recent.blocks.max()))
        return Comparison(
            gain, np.array([error * gains.size / max(self.recent.reference.periods.sum(), 1)])
        )

    def vetoed(self, winner: Standing) -> tuple[str, ...]:
        """The SKUs whose own recent periods are clearly against it."""
        cohort, gains = self._evidence.cohort, winner.recent
        # Where stock perishes, holding it is a steady trifle, and the costs that matter are rare.
        rare = (cohort.term("lost_sale_cost") + cohort.term("waste_cost")) / gains.shape[1]
        if (buying := cohort.bought).is_joint:  # the lines of one order share their fate
            shared = buying.by_supplier(gains)[buying.members]
            gains = np.where(buying.members[:, None] > 0, shared, gains)
        upper = self.recent.per_sku(gains, VETO_ERROR_RATE / len(gains)).upper
        against = upper + rare * (cohort.term("shelf_life") > 0) < 0
        return tuple(cohort.skus[row] for row in np.flatnonzero(against))

    def _unbeaten(self, ranked: Sequence[Standing | None]) -> Standing | None:
        """Each must beat the best before it by more than noise, and an incumbent by enough."""
        best, *others = ranked or [None]
        for other in others:
            lead = self.lead(other, best)
            needed = self.recent.min_improvement * (best is not None and best is self.incumbent)
            best = other if lead.lower[0] > 0 and lead.gain[0] > needed[0] else best
        return best

    def _contest(self, since: int) -> Contest:
        evidence, columns = self._evidence, self._reference.cost.shape[1]
        reference = self._reference.since(max(columns - evidence.window.stop + since, 0))
        count = max(len(evidence.entries), 1)
        return Contest(evidence.cohort, reference, self._gate, evidence.shift_margins, count)

    def _standing(self, entry: Entry) -> Standing:
        contest, gate, lately = self._contest(entry.since), self._gate, self.recent.reference
        outcome = outcome_in(self._evidence, entry.orders)
        own = outcome.since(outcome.cost.shape[1] - contest.reference.cost.shape[1])
        assessment = contest.enter(entry.id, own, True, self._evidence.error_rate_of(entry))
        recent = lately.cost - outcome.cost[:, outcome.cost.shape[1] - lately.cost.shape[1] :]
        holds = bool(assessment.fill_rate[0] >= gate.min_fill_rate)
        holds &= not is_losing(recent.sum(axis=0), self._evidence.cohort.calendar)
        # The reference must beat an incumbent by as much as any other policy.
        holds &= bool(lately.mean(recent, per_sku=False)[0] > -self.recent.min_improvement[0])
        feasible = assessment.feasible & holds
        assessment = replace(assessment, feasible=feasible, promoted=feasible)
        return Standing(entry, contest, assessment, recent, holds)
