"""The paper's reward: 1 for a valid policy that strictly beats the best tuned baseline, else 0."""

from dataclasses import dataclass

from invevolve.errors import PolicyError
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.trials import PolicyRunner
from invevolve.replay.tuning import Proposal, Tuning, outcome_of
from invevolve.search.pool import MAX_CANDIDATE_LINES
from invevolve_training.lookalikes import acts_as_baseline
from invevolve_training.problem import Problem, Scoring

# Sums of the same costs in another order differ in their last digits.
_TIE = 1e-9


@dataclass(frozen=True)
class Verdict:
    """`policy` is the canonical id. `saving` is a share of the best baseline's cost."""

    valid: bool
    success: bool = False
    policy: str = ""
    saving: float | None = None
    reason: str = ""


class Judge:
    """Takes only a policy's text. Days, baselines and costs come from its own copy of the problem.

    `runner` should be the sandbox for anything that a model wrote.
    """

    def __init__(self, runner: PolicyRunner) -> None:
        self._runner = runner
        self._verdicts: dict[tuple[Problem, str, Scoring], Verdict] = {}
        self._tuned: tuple[Problem, str, Tuning] | None = None

    def __call__(self, problem: Problem, source: str, scoring: Scoring) -> Verdict:
        try:
            policy = Policy.parse(source)
        except PolicyError as error:
            return Verdict(False, reason=str(error))
        if source.count("\n") > MAX_CANDIDATE_LINES:
            return Verdict(False, reason=f"it has more than {MAX_CANDIDATE_LINES} lines")
        key = (problem, policy.id, scoring)
        if key not in self._verdicts:
            self._verdicts[key] = self._judge(problem, policy, scoring)
        return self._verdicts[key]

    def _judge(self, problem: Problem, policy: Policy, scoring: Scoring) -> Verdict:
        tuning = self._tune(problem, policy, scoring)
        replay, outcome = tuning.replay, tuning.outcome
        if scoring == "unseen" and not replay.failures:
            evaluator, setting = Evaluator(problem.cohort, self._runner), problem.setting(scoring)
            replay = evaluator.replay(tuning.policies(), setting.window, setting.opening)
            outcome = outcome_of(setting, replay.orders)
        if replay.failures:
            return Verdict(False, policy=policy.id, reason=replay.failures[0])
        cost, best = outcome.mean(outcome.cost, per_sku=False)[0], problem.baseline_cost(scoring)
        saving = float((best - cost) / max(best, _TIE))
        if acts_as_baseline(problem.setting("history"), tuning.replay.orders):
            return Verdict(True, False, policy.id, saving, "it orders as a baseline does")
        return Verdict(True, saving > _TIE, policy.id, saving)

    def _tune(self, problem: Problem, policy: Policy, scoring: Scoring) -> Tuning:
        """The last one is kept: a policy is often judged on both kinds of days in a row."""
        if self._tuned is None or self._tuned[:2] != (problem, policy.id):
            request = problem.request
            # One cohort for tuning and replay lets the sandbox compile the policy only once.
            cohort = problem.cohort if scoring == "unseen" else request.cohort
            evaluator = Evaluator(cohort, self._runner, seed=request.seed)
            tuning = evaluator.tune(Proposal(policy.source, "model"), request.window.stop)
            self._tuned = (problem, policy.id, tuning)
        return self._tuned[2]
