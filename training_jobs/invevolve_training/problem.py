"""A workspace made ready for a writer: baselines tuned, and the request that opens a search."""

from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, zip_longest
from typing import Literal
from zlib import crc32

from invevolve.cohort import Cohort, Window
from invevolve.epoch.cohort import in_its_shop
from invevolve.epoch.context import Context
from invevolve.epoch.searching import run_search
from invevolve.epoch.settings import Seams
from invevolve.epoch.supply import suppliers_in
from invevolve.errors import InputError
from invevolve.forecasters.white_box import with_models
from invevolve.options import SearchOptions
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import PolicyRunner
from invevolve.replay.tuning import FittedPolicy, outcome_of
from invevolve.search.proposals import ProposalRequest, Proposals, Proposer
from invevolve.shop.scenario import Scenario
from invevolve.synthetic import HISTORY_DAYS, workspaces
from invevolve.synthetic.domains import Split
from invevolve.synthetic.workspace import UNSEEN_DAYS, Workspace
from invevolve_training.config import Config

Scoring = Literal["history", "unseen"]
"""The days that costs are compared on: the 100 that policies are tuned on, or the next 30."""


@dataclass(frozen=True, eq=False)
class Problem:
    workspace: Workspace

    @property
    def name(self) -> str:
        return self.workspace.name

    @cached_property
    def cohort(self) -> Cohort:
        cohort = self.workspace.cohort()
        return with_models(in_its_shop(cohort, suppliers_in(cohort)))

    @cached_property
    def request(self) -> ProposalRequest:
        """What a proposer gets in an epoch's first round. It holds none of the unseen days."""
        return self.search(None, LocalRunner(), rounds=1)[0][0]

    def search(
        self, proposer: Proposer | None, runner: PolicyRunner, rounds: int
    ) -> list[tuple[ProposalRequest, Proposals]]:
        """Run an epoch's own search on the history, and return what was asked and answered."""
        recorder = _Recorder(proposer)
        settings = SearchOptions(rounds=rounds, seed=crc32(self.name.encode()))
        context = Context(settings, Seams(recorder, runner))
        run_search(Evaluator(self.cohort, runner, seed=settings.seed), context, HISTORY_DAYS)
        return recorder.exchanges

    def setting(self, scoring: Scoring) -> Scenario:
        if scoring == "history":
            return Scenario.warmed(self.request.cohort, self.cohort.rows, self.request.window)
        unseen = Window(HISTORY_DAYS, HISTORY_DAYS + UNSEEN_DAYS)
        return Scenario.warmed(self.cohort, self.cohort.rows, unseen)

    def baseline_cost(self, scoring: Scoring) -> float:
        """The lowest cost on those days among the shop's baselines, each tuned on the history."""
        if scoring == "history":
            return min(candidate.cost for candidate in self.request.pool)
        return self._unseen_baseline_cost

    @cached_property
    def _unseen_baseline_cost(self) -> float:
        evaluator, setting = Evaluator(self.cohort, LocalRunner()), self.setting("unseen")
        costs = []
        for candidate in self.request.pool:
            fitted = FittedPolicy(candidate.proposal.source, "baseline", candidate.values)
            orders = evaluator.replay([fitted], setting.window, setting.opening).orders
            outcome = outcome_of(setting, orders)
            costs.append(float(outcome.mean(outcome.cost, per_sku=False)[0]))
        return min(costs)


class Problems:
    """The problems of a run, each prepared when it is first used."""

    def __init__(self, config: Config) -> None:
        found = workspaces(config.data_seed, shops=config.shops)
        self._by_name = {workspace.name: Problem(workspace) for workspace in found}

    def __getitem__(self, name: str) -> Problem:
        if name not in self._by_name:
            raise InputError(f"there is no workspace named {name!r}")
        return self._by_name[name]

    def of(self, split: Split, count: int | None = None) -> list[Problem]:
        """A split's problems, taken from its SKUs in turn so that any first few are diverse."""
        members = (p for p in self._by_name.values() if p.workspace.split == split)
        by_sku = [
            sorted(group, key=lambda problem: crc32(problem.name.encode()))
            for _, group in groupby(members, lambda problem: problem.workspace.data_set)
        ]
        by_sku.sort(key=lambda group: crc32(group[0].name.encode()))
        return [problem for turn in zip_longest(*by_sku) for problem in turn if problem][:count]


@dataclass
class _Recorder:
    proposer: Proposer | None
    exchanges: list[tuple[ProposalRequest, Proposals]] = field(default_factory=list)

    def propose(self, request: ProposalRequest) -> Proposals:
        answer = self.proposer.propose(request) if self.proposer else Proposals(())
        self.exchanges.append((request, answer))
        return answer
