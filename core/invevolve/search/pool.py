"""The active pool: every valid policy of an epoch, tuned and scored on the search days."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from invevolve.arrays import Floats
from invevolve.errors import PolicyError
from invevolve.gate.contest import REFERENCE, Assessment, Contest
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator, Tuning, fit_window
from invevolve.seams import Candidate, Proposal, Rejection

MAX_CANDIDATE_LINES = 200
# Roughly what one tuned number flatters a replay by, in days of cost per day of lead time.
_OPTIMISM = 0.7
# Demand also drifts away from the days tuned on. Many SKUs average that out for a scale-free rule,
# but only half of it for a level in units, which is each SKU's own forecast made with hindsight.
_DRIFT, _DRIFT_FROM_UNITS = 2.3, 5.0
# Between near-equals, the policy with fewer numbers is the one to hand to a planner.
_COST_PER_PARAMETER = 0.0005


class Pool:
    """`evaluator.cohort` ends with the search days, so nothing here can see a later one."""

    def __init__(self, evaluator: Evaluator, contest: Contest) -> None:
        self.evaluator, self.contest = evaluator, contest
        self.window = fit_window(evaluator.cohort.days, evaluator.fit_days)
        self.candidates: list[Candidate] = []
        self.rejections: list[Rejection] = []
        reference = contest.reference
        self.reference_cost = float(reference.mean(reference.cost, per_sku=False)[0])
        self._failed: dict[str, str] = {}

    @property
    def champion(self) -> str | None:
        """Under a per-SKU gate, the policy that holds the title for the most SKUs."""
        held = Counter(self.contest.champion[self.contest.champion != REFERENCE].tolist())
        ids = (self.contest.assessments[index].id for index, _ in held.most_common())
        return next((id for id in ids if any(c.id == id for c in self.candidates)), None)

    def consider(
        self,
        batch: Sequence[tuple[Proposal, int]],
        on_round: Callable[[int], None] = lambda round: None,
    ) -> None:
        """Tune proposals side by side, then admit them in the order of their rounds."""
        parsed = [_parse(proposal, round) for proposal, round in batch]
        known = {candidate.id for candidate in self.candidates} | set(self._failed)
        new: dict[str, tuple[Proposal, dict[str, float]]] = {}
        for (proposal, _), policy in zip(batch, parsed, strict=True):
            if isinstance(policy, Policy) and policy.id not in known:
                new.setdefault(policy.id, (proposal, self._hints(proposal)))
        tunings = self.evaluator.each(
            lambda job: self.evaluator.tune(job[0], self.window.stop, job[1]), new.values()
        )
        for (proposal, round), policy in zip(batch, parsed, strict=True):
            if isinstance(policy, str):
                self.rejections.append(Rejection(proposal, round, "invalid", policy))
            else:
                self._admit(proposal, round, policy, tunings)
            on_round(round)

    def _admit(
        self, proposal: Proposal, round: int, policy: Policy, tunings: Iterator[Tuning]
    ) -> None:
        """Takes the next of `tunings`, if the policy is new."""
        if any(candidate.id == policy.id for candidate in self.candidates):
            reason = f"it is policy {policy.id} again"
            return self.rejections.append(Rejection(proposal, round, "duplicate", reason))
        if policy.id not in self._failed:
            tuning = next(tunings)
            if not (failures := tuning.replay.failures):
                assessment = self.contest.enter(policy.id, tuning.outcome, fallback=round == 0)
                return self.candidates.append(self._candidate(policy, tuning, assessment, round))
            row = min(failures)
            self._failed[policy.id] = f"SKU {self.evaluator.cohort.skus[row]}: {failures[row]}"
        return self.rejections.append(Rejection(proposal, round, "failed", self._failed[policy.id]))

    def _hints(self, proposal: Proposal) -> dict[str, float]:
        """Start tuning from the numbers of the policy whose text is most like this one."""
        lines = set(proposal.source.splitlines())

        def distance(candidate: Candidate) -> tuple[int, float]:
            return len(lines ^ set(candidate.proposal.source.splitlines())), candidate.score

        tuned = [c for c in self.candidates if c.proposal.proposer != "baseline"]
        return dict(min(tuned, key=distance).values) if tuned else {}

    def _candidate(
        self, policy: Policy, tuning: Tuning, assessment: Assessment, round: int
    ) -> Candidate:
        outcome, cohort = tuning.outcome, self.evaluator.cohort

        def mean(table: Floats, term: str = "") -> float:
            weights = cohort.term(term)[:, None] if term else 1
            return float(outcome.mean(table * weights, per_sku=False)[0])

        def finite(values: Floats) -> float:
            return float(np.clip(values, -1e30, 1e30).mean())

        effective_skus = self.contest.reference.effective_skus()
        freedom = sum(1 / effective_skus if p.shared else 1 for p in policy.parameters)
        in_units = any(parameter.scale for parameter in policy.parameters)
        drift = _DRIFT * freedom / effective_skus
        drift += _DRIFT_FROM_UNITS * in_units * (1 + 1 / effective_skus) / 2
        optimism = (_OPTIMISM * freedom + drift) * cohort.horizon / max(outcome.days.mean(), 1)
        allowance = float(optimism + _COST_PER_PARAMETER * len(policy.parameters))
        return Candidate(
            id=policy.id,
            name=policy.name,
            proposal=tuning.proposal,
            round=round,
            cost=mean(outcome.cost),
            score=mean(outcome.cost) * (1 + allowance),
            holding_cost=mean(outcome.left, "holding_cost"),
            lost_sale_cost=mean(outcome.lost, "lost_sale_cost"),
            fill_rate=float(outcome.fill_rate(per_sku=False)[0]),
            values=tuning.medians(),
            safety=finite(assessment.to_reference.lower),
            improvement=finite(assessment.to_champion.lower),
            upside=finite(assessment.to_champion.upper),
            interpreted=tuning.replay.interpreted,
        )


def _parse(proposal: Proposal, round: int) -> Policy | str:
    """The policy, or why it is invalid."""
    try:
        policy = Policy.parse(proposal.source)
    except PolicyError as error:
        return str(error)
    if round and proposal.source.count("\n") > MAX_CANDIDATE_LINES:
        return f"a candidate may have at most {MAX_CANDIDATE_LINES} lines"
    return policy
