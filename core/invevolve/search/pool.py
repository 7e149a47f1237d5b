"""The active pool: every valid policy of an epoch, tuned and scored on the search days."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.errors import PolicyError
from invevolve.gate.contest import Assessment
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator, Numbers
from invevolve.replay.tuning import Proposal, Tuning
from invevolve.search.feedback import Validation, against_champion
from invevolve.search.overfitting import allowance_for
from invevolve.search.proposals import Candidate, Rejection
from invevolve.search.term_screen import TermScreen

MAX_CANDIDATE_LINES = 200
TRUSTED_PROPOSERS = ("baseline", "builtin", "user")
LIBRARY = "library"
_WORTH_VALIDATING = 1.05


@dataclass(frozen=True)
class _Entrant:
    """A valid proposal, without the forecast terms that its `findings` say are of no use."""

    id: str
    proposal: Proposal
    findings: list[str]


class Pool:
    """`evaluator.cohort` ends with the search days, so nothing here can see a later one.

    Every rule is paired with `forecaster`. `leader` is the champion, which has the lowest score,
    with its tuning.
    """

    def __init__(self, validation: Validation) -> None:
        self.evaluator, self.contest = validation.evaluator, validation.contest
        self.validation, self.forecaster = validation, validation.forecaster
        self.window = self.evaluator.window(self.evaluator.cohort.periods)
        self.screen = TermScreen(self.evaluator)
        self.candidates: list[Candidate] = []
        self.rejections: list[Rejection] = []
        self.leader: tuple[Candidate, Tuning] | None = None
        self._failed: dict[str, str] = {}

    def consider(
        self,
        batch: Sequence[tuple[Proposal, int]],
        on_round: Callable[[int], None] = lambda round: None,
    ) -> None:
        """Tune proposals side by side, then admit them in the order of their rounds."""
        entrants = [self._entrant(proposal, round) for proposal, round in batch]
        known = {candidate.id for candidate in self.candidates} | set(self._failed)
        new: dict[str, Proposal] = {}
        for its in entrants:
            if isinstance(its, _Entrant) and its.id not in known:
                new.setdefault(its.id, self.evaluator.paired(its.proposal, self.forecaster))
        # Hints are fixed before any is admitted, so that the number of cores changes nothing.
        jobs = [(proposal, self._hints(proposal)) for proposal in new.values()]
        tunings = self.evaluator.each(lambda job: self._tune(self.evaluator, *job), jobs)
        for (proposal, round), its in zip(batch, entrants, strict=True):
            if isinstance(its, Rejection):
                self.rejections.append(its)
            elif new.pop(its.id, None):
                by_model = round > 0 and proposal.proposer not in TRUSTED_PROPOSERS
                self._admit(its, next(tunings), round, discuss=by_model)
            elif its.id in self._failed:
                self.rejections.append(Rejection(proposal, round, "failed", self._failed[its.id]))
            else:
                reason = "; ".join([f"it is policy {its.id} again", *its.findings])
                self.rejections.append(Rejection(proposal, round, "duplicate", reason))
            on_round(round)

    def appraise(
        self, proposal: Proposal, evaluator: Evaluator, as_known: bool = True
    ) -> tuple[Candidate, Tuning]:
        """What `consider` would make of a proposal, which stays out. Raises `PolicyError`.

        With `as_known`, a policy that is in the pool keeps its numbers and its author.
        """
        if isinstance(its := self._entrant(proposal, round=1), Rejection):
            raise PolicyError(its.reason)
        known = next((c for c in self.candidates if c.id == its.id and as_known), None)
        proposal = evaluator.paired((known or its).proposal, self.forecaster)
        if known and self.leader and known is self.leader[0]:
            tuning = self.leader[1]
        else:
            fixed = known.values if known else None
            tuning = self._tune(evaluator, proposal, self._hints(proposal), fixed)
        if failure := self._failure(tuning):
            raise PolicyError(failure)
        assessment = self.contest.enter(its.id, tuning.outcome, fallback=False)
        candidate = self._candidate(its, tuning, assessment, round=1)
        return self._with_feedback(candidate, tuning, evaluator), tuning

    def _entrant(self, proposal: Proposal, round: int) -> _Entrant | Rejection:
        try:
            policy = parse_candidate(proposal.source) if round else Policy.parse(proposal.source)
        except PolicyError as error:
            return Rejection(proposal, round, "invalid", str(error))
        try:
            policy, findings = self.screen.sift(policy)
        except PolicyError as error:
            return Rejection(proposal, round, "failed", str(error))
        return _Entrant(policy.id, replace(proposal, source=policy.source), [*map(str, findings)])

    def _tune(
        self, tuner: Evaluator, proposal: Proposal, hints: Numbers, fixed: Numbers | None = None
    ) -> Tuning:
        """A model's candidates are few and dear, so none should fail for want of tuning."""
        tuner = replace(tuner, thorough=proposal.proposer not in TRUSTED_PROPOSERS)
        return tuner.tune(proposal, self.window.stop, hints, fixed)

    def _failure(self, tuning: Tuning) -> str:
        row = min(failures := tuning.replay.failures, default=None)
        return "" if row is None else f"SKU {self.evaluator.cohort.skus[row]}: {failures[row]}"

    def _admit(self, its: _Entrant, tuning: Tuning, round: int, discuss: bool = False) -> None:
        if failure := self._failure(tuning):
            self._failed[its.id] = failure
            self.rejections.append(Rejection(tuning.proposal, round, "failed", failure))
            return
        assessment = self.contest.enter(its.id, tuning.outcome, fallback=round == 0)
        candidate = self._candidate(its, tuning, assessment, round)
        if discuss:
            candidate = self._with_feedback(candidate, tuning, self.evaluator)
        self.candidates.append(candidate)
        if self.leader is None or candidate.score < self.leader[0].score:
            self.leader = candidate, tuning

    def _with_feedback(self, candidate: Candidate, tuning: Tuning, tuner: Evaluator) -> Candidate:
        if self.leader is None:
            return candidate
        champion, its_tuning = self.leader
        lines = candidate.feedback.splitlines()
        lines += against_champion(self.evaluator.cohort, tuning.outcome, its_tuning.outcome)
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

    def _candidate(
        self, its: _Entrant, tuning: Tuning, assessment: Assessment, round: int
    ) -> Candidate:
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
            order_cost=mean(costs.ordering),
            fill_rate=float(outcome.fill_rate(per_sku=False)[0]),
            values=tuning.medians(),
            safety=finite(assessment.to_reference.lower),
            improvement=finite(assessment.to_champion.lower),
            upside=finite(assessment.to_champion.upper),
            feedback="\n".join(its.findings),
            interpreted=tuning.replay.interpreted,
            passes=int(assessment.feasible.sum()) if self.contest.gate.per_sku else 0,
        )


def parse_candidate(source: str) -> Policy:
    """Raises `PolicyError`."""
    policy = Policy.parse(source)
    if source.count("\n") > MAX_CANDIDATE_LINES:
        raise PolicyError(f"a candidate may have at most {MAX_CANDIDATE_LINES} lines")
    return policy
