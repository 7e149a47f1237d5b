"""The in-process `Certifier`. It recomputes every cost from orders and demand."""

import math
from dataclasses import replace

from invevolve.gate import wording
from invevolve.gate.certificate import Bounds, Certificate, Theory, Verdict
from invevolve.gate.contest import REFERENCE, Assessment, Contest, pair_budget
from invevolve.gate.evidence import Evidence
from invevolve.gate.finals import Finals, Standing, outcome_in

MAX_MORE_DAYS = 3650
_LISTED = 5
# A certificate is stored as JSON, which has no infinity.
_NO_BOUND = 1e30


class LocalCertifier:
    def certify(self, evidence: Evidence) -> list[Certificate]:
        return _screen(evidence) if evidence.gate.per_sku else [_for_cohort(evidence)]


def _screen(evidence: Evidence) -> list[Certificate]:
    entries = sorted(evidence.entries, key=lambda entry: not entry.fallback)
    comparisons = pair_budget(sum(entry.fallback for entry in entries), evidence.rounds)
    reference = outcome_in(evidence, evidence.reference_orders).condensed()
    contest = Contest(
        evidence.cohort, reference, evidence.gate, evidence.shift_margins, comparisons
    )
    for entry in entries:
        contest.enter(entry.id, outcome_in(evidence, entry.orders).condensed(), entry.fallback)
    writer, winners = _Writer(evidence, contest, contest.assessments), contest.deployed().tolist()
    found = (writer.certificate(unit, winner) for unit, winner in enumerate(winners))
    return [replace(its, more_days=_until_screened(its, evidence)) for its in found]


def _for_cohort(evidence: Evidence) -> Certificate:
    """It gives the periods of the policy that is deployed, or else of the one that came closest."""
    finals, gate = Finals(evidence), evidence.gate
    standings, winner, incumbent = finals.standings, finals.winner(), finals.incumbent
    best = winner or min(standings, key=_closeness, default=None)
    if best is None:
        return _Writer(evidence, finals.recent, []).certificate(0, REFERENCE)
    writer = _Writer(evidence, best.contest, [s.in_units_of(best) for s in standings])
    certificate = writer.certificate(0, standings.index(winner) if winner else REFERENCE)
    if winner and gate.name == "cohort":
        certificate = replace(certificate, vetoed=finals.vetoed(winner))
    is_ahead = best.assessment.to_reference.gain[0] > certificate.shift_margin
    if certificate.verdict == "inconclusive" and is_ahead and best.holds and best.recent.sum() > 0:
        alpha = evidence.error_rate_of(best.entry)
        most = evidence.cohort.calendar.periods(MAX_MORE_DAYS)
        more = best.blocks.periods_until(certificate.shift_margin, alpha, most)
        certificate = replace(certificate, more_days=more)
    if incumbent and (others := [s for s in standings if s is not incumbent]):
        rival = best if best in others else max(others, key=lambda s: s.recent.sum())
        lead = finals.lead(rival, incumbent)
        scale = best.cost / (float(finals.recent.reference_cost[0]) or 1.0)
        gain, error = float(lead.gain[0]) * scale, min(float(lead.radius[0]) * scale, _NO_BOUND)
        paired = replace(_bounds(rival.assessment, 0), gain=gain, radius=error)
        certificate = replace(certificate, against_incumbent=paired)
    choice = wording.choice(certificate, incumbent.entry.id if incumbent else None, gate)
    return replace(certificate, choice=choice)


def _closeness(standing: Standing) -> tuple[bool, float, float]:
    return _rank(_bounds(standing.assessment, 0), standing.cost)


def _rank(bounds: Bounds, cost: float = 1) -> tuple[bool, float, float]:
    """A policy that gives the reference's own orders is no contender, however tight its bounds."""
    return bounds.gain <= 0, -bounds.lower / cost, -bounds.gain / cost


class _Writer:
    def __init__(self, evidence: Evidence, contest: Contest, assessed: list[Assessment]) -> None:
        self.evidence, self.contest, self.assessed = evidence, contest, assessed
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
        bounds = [_bounds(assessment, unit) for assessment in self.assessed]
        leading = sorted(bounds, key=_rank)
        best = bounds[winner] if winner != REFERENCE else next(iter(leading), None)
        verdict: Verdict = "rejected"
        if winner != REFERENCE and self.assessed[winner].feasible[unit]:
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
            vetoed=(),
            promotions=tuple(s.id for s in self.assessed if s.promoted[unit]),
            more_days=None,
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
        candidates = [a for a in self.assessed if not a.fallback]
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


def _until_screened(certificate: Certificate, evidence: Evidence) -> int | None:
    """Periods until the radius, shrinking as their square root, falls short of the margin."""
    best, margin, calendar = certificate.best, certificate.shift_margin, evidence.cohort.calendar
    if best is None or certificate.verdict != "inconclusive" or best.gain <= margin:
        return None
    if best.radius >= _NO_BOUND:
        return max(certificate.days, calendar.block)
    more = certificate.days * ((best.radius / (best.gain - margin)) ** 2 - 1)
    blocks = max(math.ceil(more / calendar.block), 1)
    return min(blocks * calendar.block, calendar.periods(MAX_MORE_DAYS))
