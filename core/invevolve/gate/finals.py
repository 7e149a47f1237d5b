"""The cohort gate's rule: which finalist is deployed, or whether the incumbent stays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.gate.contest import Assessment, Comparison, Contest
from invevolve.gate.evidence import Entry, Evidence
from invevolve.gate.rollback import is_losing
from invevolve.gate.sequence import Blocks, spike_in
from invevolve.shop.ledger import account
from invevolve.shop.outcome import Outcome
from invevolve.shop.scenario import first_scored

# For the whole cohort: among many SKUs, some always lose a few quiet weeks by chance.
VETO_ERROR_RATE = 0.01
# For a choice between policies, which promises nothing.
_CHOICE_ERROR_RATE = 0.05


def outcome_in(evidence: Evidence, orders: Floats) -> Outcome:
    cohort, window = evidence.cohort, evidence.window
    ledger = account(cohort, cohort.rows, window, evidence.opening, orders)
    first = first_scored(cohort, evidence.scored_from) - window.start
    return Outcome.of(ledger, first).since(0)


@dataclass(frozen=True, eq=False)
class Standing:
    """An entry in a `contest` of its own, on its own periods.

    `recent` has its gains by SKU on the last year's periods that all entries share. It `holds`
    unless it misses the fill rate or is losing on those, whatever it gained in the years before.
    """

    entry: Entry
    contest: Contest
    assessment: Assessment
    blocks: Blocks
    recent: Floats
    holds: bool

    @property
    def cost(self) -> float:
        """The reference's on its periods, kept above 0 to divide by."""
        return float(self.contest.reference_cost[0]) or 1.0

    def in_units_of(self, other: "Standing") -> Assessment:
        """With its saving as the same share of the cost that the other was measured against."""
        saving, scale = self.assessment.to_reference, other.cost / self.cost
        scaled = Comparison(saving.gain * scale, saving.radius * scale)
        return replace(self.assessment, to_reference=scaled, to_champion=scaled)


class Finals:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._gate = evidence, evidence.gate
        self._reference = outcome_in(evidence, evidence.reference_orders)
        year_ago = evidence.window.stop - evidence.cohort.calendar.memory
        self.recent = self._contest(max([year_ago, *(entry.since for entry in evidence.entries)]))
        self.standings = [self._standing(entry) for entry in evidence.entries]
        self.incumbent = next((s for s in self.standings if s.entry.incumbent), None)

    def winner(self) -> Standing | None:
        """None for the reference. A small sure saving must not displace a fallback's larger one."""
        ranked = sorted(self.standings, key=lambda standing: standing is not self.incumbent)
        if self._gate.name == "none":
            return self._unbeaten(ranked)
        passed = [s for s in ranked if _passes(s) or (s is self.incumbent and s.holds)]
        served = (s for s in ranked if s.assessment.fill_rate[0] >= self._gate.min_fill_rate)
        unproven = [s for s in served if s.entry.fallback and s not in passed]
        first = [s for s in passed if s.entry.fallback or s is self.incumbent]
        others = [s for s in passed if s not in first]
        return self._unbeaten([*first, *unproven, *(others if passed else [None])])

    def lead(self, one: Standing | None, other: Standing | None) -> Comparison:
        """The paired gain on the shared periods, and what luck could make of it."""
        none = np.zeros(self.recent.reference.cost.shape)
        gains = (one.recent if one else none) - (other.recent if other else none)
        return self.recent.in_total(gains, _CHOICE_ERROR_RATE)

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
        """Each must beat the best before it by more than luck.

        To unseat an incumbent or give up a certificate, it must also save enough. Against an
        incumbent that is all that a fallback needs, since no search has flattered it.
        """
        best, *others = ranked or [None]
        for other in others:
            lead, is_held = self.lead(other, best), best is not None and best is self.incumbent
            is_sure = lead.lower[0] > 0 or bool(is_held and other and other.entry.fallback)
            is_costly = is_held or _passes(best) > _passes(other)
            if is_sure and lead.gain[0] > self.recent.min_improvement[0] * is_costly:
                best = other
        return best

    def _contest(self, since: int) -> Contest:
        evidence, columns = self._evidence, self._reference.cost.shape[1]
        reference = self._reference.since(max(columns - evidence.window.stop + since, 0))
        count = max(len(evidence.entries), 1)
        return Contest(evidence.cohort, reference, self._gate, evidence.shift_margins, count)

    def _standing(self, entry: Entry) -> Standing:
        evidence, lately = self._evidence, self.recent.reference
        contest = self._contest(entry.since)
        whole, reference = outcome_in(evidence, entry.orders), contest.reference
        own = whole.since(whole.cost.shape[1] - reference.cost.shape[1])
        blocks = _blocks(evidence.cohort, own, reference, int(contest.blocks.max()))
        gain = own.mean(reference.cost - own.cost, per_sku=False)
        # The blocks leave out the oldest periods, and weigh seasons alike. The lower mean holds.
        radius = np.maximum(gain, blocks.mean) - blocks.lower(evidence.error_rate_of(entry))
        saving, fill_rate = Comparison(gain, radius), own.fill_rate(per_sku=False)
        recent = lately.cost - whole.cost[:, whole.cost.shape[1] - lately.cost.shape[1] :]
        holds = bool(
            fill_rate[0] >= self._gate.min_fill_rate
            and not is_losing(recent.sum(axis=0), evidence.cohort.calendar)
            # The reference must beat an incumbent by as much as any other policy.
            and lately.mean(recent, per_sku=False)[0] > -self.recent.min_improvement[0]
        )
        passes = (saving.lower >= contest.margin) & (gain > 0) & holds
        stock = own.mean(own.left, per_sku=False)
        assessment = Assessment(entry.id, False, saving, saving, passes, passes, fill_rate, stock)
        return Standing(entry, contest, assessment, blocks, recent, holds)


def _passes(standing: Standing | None) -> bool:
    return standing is not None and bool(standing.assessment.feasible[0])


def _blocks(cohort: Cohort, policy: Outcome, reference: Outcome, block: int) -> Blocks:
    """Per SKU and period. The shock is the sales that only the reference's stock would save."""
    usual = reference.mean(reference.demand, per_sku=True)
    spikes = spike_in(reference.demand, cohort.calendar) * usual[:, None]
    saved = policy.mean(np.minimum(reference.left, spikes) - np.minimum(policy.left, spikes), True)
    shock = max(float(saved @ (cohort.term("holding_cost") + cohort.term("lost_sale_cost"))), 0)
    gains = (reference.cost - policy.cost).sum(axis=0)
    skus = max(policy.periods.sum(), 1) / max(len(gains), 1)
    return Blocks.of(gains / skus, shock / skus, block, cohort.calendar)
