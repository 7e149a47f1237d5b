"""The active pool: every valid policy of an epoch, tuned and scored on the search days."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.errors import PolicyError
from invevolve.gate.contest import Assessment
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.tuning import Proposal, Tuning
from invevolve.search.feedback import Validation, against_champion
from invevolve.search.overfitting import allowance_for
from invevolve.search.proposals import Candidate, Rejection

MAX_CANDIDATE_LINES = 200
TRUSTED_PROPOSERS = ("baseline", "builtin", "user")
LIBRARY = "library"
_WORTH_VALIDATING = 1.05


class Pool:
    """`evaluator.cohort` ends with the search days, so nothing here can see a later one.

    Every rule is paired with `forecaster`. `leader` is the champion, which has the lowest score,
    with its tuning.
    """

    def __init__(self, validation: Validation) -> None:
        self.evaluator, self.contest = validation.evaluator, validation.contest
        self.validation, self.forecaster = validation, validation.forecaster
        self.window = self.evaluator.window(self.evaluator.cohort.periods)
        self.candidates: list[Candidate] = []
        self.rejections: list[Rejection] = []
        self.leader: tuple[Candidate, Tuning] | None = None
        reference = self.contest.reference
        self.reference_cost = float(reference.mean(reference.cost, per_sku=False)[0])
        self._failed: dict[str, str] = {}

    def consider(
        self,
        batch: Sequence[tuple[Proposal, int]],
        on_round: Callable[[int], None] = lambda round: None,
    ) -> None:
        """Tune proposals side by side, then admit them in the order of their rounds."""
        parsed = [_parse(proposal, round) for proposal, round in batch]
        known = {candidate.id for candidate in self.candidates} | set(self._failed)
        new: dict[str, Proposal] = {}
        for (proposal, _), policy in zip(batch, parsed, strict=True):
            if isinstance(policy, Policy) and policy.id not in known:
                new.setdefault(policy.id, self.evaluator.paired(proposal, self.forecaster))
        # Hints are fixed before any is admitted, so that the number of cores changes nothing.
        jobs = [(proposal, self._hints(proposal)) for proposal in new.values()]
        tunings = self.evaluator.each(lambda job: self._tune(*job), jobs)
        for (proposal, round), policy in zip(batch, parsed, strict=True):
            if isinstance(policy, str):
                self.rejections.append(Rejection(proposal, round, "invalid", policy))
            elif new.pop(policy.id, None):
                by_model = round > 0 and proposal.proposer not in TRUSTED_PROPOSERS
                self._admit(policy.id, next(tunings), round, discuss=by_model)
            elif policy.id in self._failed:
                self.rejections.append(
                    Rejection(proposal, round, "failed", self._failed[policy.id])
                )
            else:
                reason = f"it is policy {policy.id} again"
                self.rejections.append(Rejection(proposal, round, "duplicate", reason))
            on_round(round)

    def appraise(
        self, proposal: Proposal, evaluator: Evaluator, as_known: bool = True
    ) -> tuple[Candidate, Tuning]:
        """What `consider` would make of a proposal, which stays out. Raises `PolicyError`.

        With `as_known`, a policy that is in the pool keeps its numbers and its author.
        """
        if isinstance(policy := _parse(proposal, round=1), str):
            raise PolicyError(policy)
        known = next((c for c in self.candidates if c.id == policy.id and as_known), None)
        proposal = evaluator.paired(known.proposal if known else proposal, self.forecaster)
        if known and self.leader and known is self.leader[0]:
            tuning = self.leader[1]
        else:
            fixed = known.values if known else None
            tuning = evaluator.tune(proposal, self.window.stop, self._hints(proposal), fixed)
        if failure := self._failure(tuning):
            raise PolicyError(failure)
        assessment = self.contest.enter(policy.id, tuning.outcome, fallback=False)
        candidate = self._candidate(tuning, assessment, round=1)
        return self._with_feedback(candidate, tuning, evaluator), tuning

    def _tune(self, proposal: Proposal, hints: Mapping[str, float]) -> Tuning:
        return self.evaluator.tune(proposal, self.window.stop, hints)

    def _failure(self, tuning: Tuning) -> str:
        row = min(failures := tuning.replay.failures, default=None)
        return "" if row is None else f"SKU {self.evaluator.cohort.skus[row]}: {failures[row]}"

    def _admit(self, id: str, tuning: Tuning, round: int, discuss: bool = False) -> None:
        if failure := self._failure(tuning):
            self._failed[id] = failure
            self.rejections.append(Rejection(tuning.proposal, round, "failed", failure))
            return
        assessment = self.contest.enter(id, tuning.outcome, fallback=round == 0)
        candidate = self._candidate(tuning, assessment, round)
        if discuss:
            candidate = self._with_feedback(candidate, tuning, self.evaluator)
        self.candidates.append(candidate)
        if self.leader is None or candidate.score < self.leader[0].score:
            self.leader = candidate, tuning

    def _with_feedback(self, candidate: Candidate, tuning: Tuning, tuner: Evaluator) -> Candidate:
        if self.leader is None:
            return candidate
        champion, its_tuning = self.leader
        lines = against_champion(self.evaluator.cohort, tuning.outcome, its_tuning.outcome)
        if candidate.cost <= _WORTH_VALIDATING * champion.score:
            lines += self.validation.lines(tuning.proposal, tuner, its_tuning.proposal, champion.id)
        return replace(candidate, feedback="\n".join(lines))

    def _hints(self, proposal: Proposal) -> dict[str, float]:
        """Start tuning from the numbers of the policy whose text is most like this one."""
        lines = set(proposal.source.splitlines())

        def distance(candidate: Candidate) -> tuple[int, float]:
            return len(lines ^ set(candidate.proposal.source.splitlines())), candidate.score

        # A library must not change what the built-in proposer finds.
        unlike = ("baseline", LIBRARY) if proposal.proposer in TRUSTED_PROPOSERS else ("baseline",)
        tuned = [c for c in self.candidates if c.proposal.proposer not in unlike]
        return dict(min(tuned, key=distance).values) if tuned else {}

    def _candidate(self, tuning: Tuning, assessment: Assessment, round: int) -> Candidate:
        outcome, cohort = tuning.outcome, self.evaluator.cohort
        policy = Policy.parse(tuning.proposal.source)

        def mean(table: Floats) -> float:
            return float(outcome.mean(table, per_sku=False)[0])

        def finite(values: Floats) -> float:
            return float(np.clip(values, -1e30, 1e30).mean())

        skus, costs = self.contest.reference.effective_skus(), outcome.itemised()
        cycles = float(outcome.periods.mean()) / cohort.horizon
        by_model = tuning.proposal.proposer not in TRUSTED_PROPOSERS
        allowance = allowance_for(policy, skus, cycles, written_here=by_model)
        return Candidate(
            id=assessment.id,
            name=policy.name,
            proposal=tuning.proposal,
            round=round,
            cost=mean(outcome.cost),
            score=mean(outcome.cost) * (1 + allowance),
            holding_cost=mean(costs.holding),
            lost_sale_cost=mean(costs.lost_sales),
            waste_cost=mean(costs.waste),
            fill_rate=float(outcome.fill_rate(per_sku=False)[0]),
            values=tuning.medians(),
            safety=finite(assessment.to_reference.lower),
            improvement=finite(assessment.to_champion.lower),
            upside=finite(assessment.to_champion.upper),
            interpreted=tuning.replay.interpreted,
            passes=int(assessment.feasible.sum()) if self.contest.gate.per_sku else 0,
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
