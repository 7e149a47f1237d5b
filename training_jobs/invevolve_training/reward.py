"""The paper's reward: 1 for a valid policy that strictly beats the best tuned baseline, else 0."""

from dataclasses import dataclass, replace
from functools import lru_cache

from invevolve.errors import PolicyError
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.trials import PolicyRunner
from invevolve.replay.tuning import Proposal, Tuning, outcome_of
from invevolve.search.pool import parse_candidate
from invevolve.search.term_screen import TermScreen
from invevolve_training.lookalikes import acts_as_baseline
from invevolve_training.problem import Problem, Scoring

# Sums of the same costs in another order differ in their last digits.
_TIE = 1e-9


@dataclass(frozen=True)
class Verdict:
    """`policy` is the canonical id. `saving` is a share of the best baseline's cost.

    `source` is the policy as a search would keep it, without the forecast terms of no use.
    """

    valid: bool
    success: bool = False
    policy: str = ""
    saving: float | None = None
    reason: str = ""
    source: str = ""


class Judge:
    """Takes only a policy's text. Days, baselines and costs come from its own copy of the problem.

    `runner` should be the sandbox for anything that a model wrote.
    """

    def __init__(self, runner: PolicyRunner) -> None:
        self._runner = runner
        self._verdicts: dict[tuple[Problem, str, Scoring], Verdict] = {}
        # A policy is often judged on both kinds of days in a row, and a problem on many policies.
        self._tuned, self._bench = lru_cache(1)(self._tune), lru_cache(1)(self._open)

    def __call__(self, problem: Problem, source: str, scoring: Scoring) -> Verdict:
        try:
            policy = parse_candidate(source)
        except PolicyError as error:
            return Verdict(False, reason=str(error))
        key = (problem, policy.id, scoring)
        if key not in self._verdicts:
            try:
                self._verdicts[key] = self._judge(problem, policy, scoring)
            except PolicyError as error:
                self._verdicts[key] = Verdict(False, policy=policy.id, reason=str(error))
        return self._verdicts[key]

    def _judge(self, problem: Problem, policy: Policy, scoring: Scoring) -> Verdict:
        tuning = self._tuned(problem, policy)
        replay, outcome = tuning.replay, tuning.outcome
        if scoring == "unseen" and not replay.failures:
            (evaluator, _), setting = self._bench(problem), problem.setting(scoring)
            replay = evaluator.replay(tuning.policies(), setting.window, setting.opening)
            outcome = outcome_of(setting, replay.orders)
        if replay.failures:
            raise PolicyError(replay.failures[0])
        cost, best = outcome.mean(outcome.cost, per_sku=False)[0], problem.baseline_cost(scoring)
        saving = float((best - cost) / max(best, _TIE))
        verdict = Verdict(True, saving > _TIE, policy.id, saving, source=tuning.proposal.source)
        if acts_as_baseline(problem.setting("history"), tuning.replay.orders):
            return replace(verdict, success=False, reason="it orders as a baseline does")
        return verdict

    def _tune(self, problem: Problem, policy: Policy) -> Tuning:
        """As a search does it. One cohort for tuning and replay lets the sandbox compile once."""
        evaluator, screen = self._bench(problem)
        kept, _ = screen.sift(policy)
        return evaluator.tune(Proposal(kept.source, "model"), problem.request.window.stop)

    def _open(self, problem: Problem) -> tuple[Evaluator, TermScreen]:
        request = problem.request
        evaluator = Evaluator(problem.cohort, self._runner, seed=request.seed, thorough=True)
        return evaluator, TermScreen(Evaluator(request.cohort, self._runner))
