"""The in-process `Certifier`. It recomputes every cost from orders and demand."""

import math
from dataclasses import replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort.calendar import Calendar
from invevolve.gate import finals, wording
from invevolve.gate.certificate import Bounds, Certificate, Theory, Verdict
from invevolve.gate.contest import REFERENCE, Assessment, Contest, pair_budget
from invevolve.gate.evidence import Evidence
from invevolve.shop.ledger import account
from invevolve.shop.outcome import Outcome
from invevolve.shop.scenario import first_scored

# For the whole cohort: among many SKUs, some always lose a few quiet weeks by chance.
VETO_ERROR_RATE = 0.01
MAX_MORE_DAYS = 3650
_LISTED = 5
# A certificate is stored as JSON, which has no infinity.
_NO_BOUND = 1e30


class LocalCertifier:
    def certify(self, evidence: Evidence) -> list[Certificate]:
        reference = _outcome(evidence, evidence.reference_orders)
        return (
            _screen(evidence, reference)
            if evidence.gate.per_sku
            else [_finals(evidence, reference)]
        )


def _screen(evidence: Evidence, reference: Outcome) -> list[Certificate]:
    entries = sorted(evidence.entries, key=lambda entry: not entry.fallback)
    comparisons = pair_budget(sum(entry.fallback for entry in entries), evidence.rounds)
    contest = Contest(
        evidence.cohort, reference, evidence.gate, evidence.shift_margins, comparisons
    )
    for entry in entries:
        contest.enter(entry.id, _outcome(evidence, entry.orders), entry.fallback)
    writer = _Writer(evidence, contest, ())
    return [writer.certificate(unit, int(winner)) for unit, winner in enumerate(contest.deployed())]


def _finals(evidence: Evidence, reference: Outcome) -> Certificate:
    entries, gate, cohort = evidence.entries, evidence.gate, evidence.cohort
    contest = Contest(cohort, reference, gate, evidence.shift_margins, max(len(entries), 1))
    outcomes = [_outcome(evidence, entry.orders) for entry in entries]
    for entry, outcome, share in zip(entries, outcomes, finals.error_shares(entries), strict=True):
        contest.enter(entry.id, outcome, entry.fallback, gate.error_rate * share)
    choice = finals.choose(contest, entries, outcomes)
    vetoed: tuple[str, ...] = ()
    if gate.name == "cohort" and choice.winner != REFERENCE:
        gains = reference.cost - outcomes[choice.winner].cost
        # Where stock perishes, holding it is a steady trifle, and the costs that matter are rare.
        rare = (cohort.term("lost_sale_cost") + cohort.term("waste_cost")) / gains.shape[1]
        if (buying := cohort.bought).is_joint:  # the lines of one order share their fate
            shared = buying.by_supplier(gains)[buying.members]
            gains = np.where(buying.members[:, None] > 0, shared, gains)
        upper = contest.per_sku(gains, VETO_ERROR_RATE / len(gains)).upper
        against = upper + rare * (cohort.term("shelf_life") > 0) < 0
        vetoed = tuple(cohort.skus[row] for row in np.flatnonzero(against))
    writer = _Writer(evidence, contest, vetoed)
    certificate = writer.certificate(0, choice.winner)
    lead = None
    if choice.lead and choice.challenger is not None:
        gain, radius = float(choice.lead.gain[0]), min(float(choice.lead.radius[0]), _NO_BOUND)
        lead = replace(_bounds(contest.assessments[choice.challenger], 0), gain=gain, radius=radius)
    incumbent = None if choice.incumbent is None else entries[choice.incumbent].id
    certificate = replace(certificate, against_incumbent=lead)
    return replace(certificate, choice=wording.choice(certificate, incumbent, gate))


def _outcome(evidence: Evidence, orders: Floats) -> Outcome:
    cohort, window = evidence.cohort, evidence.window
    ledger = account(cohort, cohort.rows, window, evidence.opening, orders)
    first = first_scored(cohort, evidence.scored_from) - window.start
    return Outcome.of(ledger, first).condensed()


class _Writer:
    def __init__(self, evidence: Evidence, contest: Contest, vetoed: tuple[str, ...]) -> None:
        self.evidence, self.contest, self.vetoed = evidence, contest, vetoed
        self.gate, reference = evidence.gate, contest.reference
        self.fill_rates = reference.fill_rate(self.gate.per_sku)
        self.stocks = reference.mean(reference.left, self.gate.per_sku)
        self.periods = (
            reference.periods if self.gate.per_sku else reference.periods.max(keepdims=True)
        )
        self.shop = wording.shop(evidence.cohort)
        self.screen_reasons = wording.screen_reasons(evidence, reference.effective_skus())

    def certificate(self, unit: int, winner: int) -> Certificate:
        contest, gate, history = self.contest, self.gate, self.evidence.cohort.history
        margin, periods = float(contest.margin[unit]), int(self.periods[unit])
        bounds = [_bounds(assessment, unit) for assessment in contest.assessments]
        # A policy that gives the reference's own orders is no contender, however tight its bounds.
        leading = sorted(bounds, key=lambda b: (b.gain <= 0, -b.lower, -b.gain))
        best = bounds[winner] if winner != REFERENCE else next(iter(leading), None)
        verdict: Verdict = "rejected"
        if winner != REFERENCE and contest.assessments[winner].feasible[unit]:
            verdict = "certified"
        elif any(b.upper > margin and b.fill_rate >= gate.min_fill_rate for b in bounds):
            verdict = "inconclusive"
        skus = 1 if gate.per_sku else len(history.skus)
        return Certificate(
            sku=history.skus[unit] if gate.per_sku else None,
            gate=gate.name,
            kind="screen" if self.screen_reasons else "guarantee",
            verdict=verdict,
            claim=wording.claim(
                gate,
                verdict,
                best,
                float(contest.reference_cost[unit]),
                skus,
                margin,
                history.calendar,
                bool(self.screen_reasons),
            ),
            policy_id=None if winner == REFERENCE else bounds[winner].policy_id,
            best=best,
            considered=tuple(leading[:_LISTED]),
            reference_cost=float(contest.reference_cost[unit]),
            reference_fill_rate=float(self.fill_rates[unit]),
            reference_average_stock=float(self.stocks[unit]),
            shift_margin=margin,
            error_rate=gate.error_rate,
            comparisons=contest.comparisons,
            first_date=str(history.date_of(self.evidence.window.stop - periods)),
            last_date=str(history.date_of(self.evidence.window.stop - 1)),
            days=periods,
            skus=skus,
            effective_skus=1.0 if gate.per_sku else contest.reference.effective_skus(),
            vetoed=self.vetoed,
            promotions=tuple(s.id for s in contest.assessments if s.promoted[unit]),
            more_days=_more_periods(best, margin, periods, history.calendar)
            if best and verdict == "inconclusive"
            else None,
            assumptions=(
                *self.screen_reasons,
                self.shop,
                *wording.assumptions(gate, history.calendar),
            ),
            theory=self._theory(unit, bounds, winner) if bounds else None,
            period=history.period,
        )

    def _theory(self, unit: int, bounds: list[Bounds], winner: int) -> Theory:
        """Theorems 2 and 3, with observed gains standing in for the true ones."""
        contest, margin = self.contest, float(self.contest.margin[unit])
        candidates = [assessment for assessment in contest.assessments if not assessment.fallback]
        rounds = len(candidates) if self.evidence.held_out else self.evidence.rounds
        needed = margin + contest.min_improvement[unit]
        promotable = sum(
            bool(s.to_reference.lower[unit] - s.to_reference.radius[unit] >= margin)
            and bool(s.to_champion.lower[unit] - s.to_champion.radius[unit] >= needed)
            for s in candidates
        )
        share = promotable / max(rounds, 1)
        safe = [b for b in bounds if b.lower - b.radius >= margin]
        oracle_radius = max(safe, key=lambda b: b.gain).radius if safe else 0.0
        deployed_radius = 0.0 if winner == REFERENCE else bounds[winner].radius
        return Theory(
            estimated_promotable_share=share,
            estimated_promotion_probability=max(
                1 - self.gate.error_rate - (1 - share) ** rounds, 0
            ),
            estimated_deployment_gap=2 * (oracle_radius + deployed_radius + margin),
            note=wording.THEORY_NOTE,
        )


def _bounds(assessment: Assessment, unit: int) -> Bounds:
    return Bounds(
        assessment.id,
        float(assessment.to_reference.gain[unit]),
        min(float(assessment.to_reference.radius[unit]), _NO_BOUND),
        float(assessment.fill_rate[unit]),
        float(assessment.average_stock[unit]),
    )


def _more_periods(best: Bounds, margin: float, periods: int, calendar: Calendar) -> int:
    """Days until the radius, shrinking as their square root, no longer spans the margin."""
    if best.radius >= _NO_BOUND:
        return max(periods, calendar.block)
    ratio = best.radius / max(abs(best.gain - margin), 1e-12)
    blocks = max(math.ceil(periods * (ratio**2 - 1) / calendar.block), 1)
    return min(blocks * calendar.block, calendar.periods(MAX_MORE_DAYS))
