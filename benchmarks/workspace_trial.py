"""Work in an agent's workspace by hand, and score what comes of it on the held-out periods.

python -m benchmarks.workspace_trial open COHORT --data DIR --out FOLDER
python -m benchmarks.workspace_trial score COHORT --data DIR --policies FILE...
"""

import argparse
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.forecasting import cases
from benchmarks.grocery import COSTS, PLANS
from invevolve.cohort import Cohort
from invevolve.epoch.cohort import build_cohort
from invevolve.epoch.run import run_epoch
from invevolve.epoch.searching import best_forecaster, on_search_periods
from invevolve.epoch.settings import Seams
from invevolve.epoch.split import hold_out
from invevolve.epoch.walk import Refit, Walk, scenario_of, walk_forward
from invevolve.gate import radii
from invevolve.llm.relay import Relay
from invevolve.llm.workspace import workspace_files
from invevolve.options import EpochOptions, SearchOptions
from invevolve.replay.tuning import Proposal, outcome_of
from invevolve.search.proposals import ProposalRequest, Proposals
from invevolve.search.proposers.builtin import BuiltinProposer
from invevolve.shop.scenario import first_scored
from invevolve.tables import ReadOptions, complete_journey, read_sales

ROUNDS = 60
Problem = tuple[Cohort, dict[str, Any]]


def _grocery(shares: tuple[float, float]) -> Problem:
    options = {**COSTS, "known_ahead": PLANS}
    return build_cohort(
        read_sales(complete_journey.load(shares)), EpochOptions.among(options)
    ), options


def _before_its_backtest(case: cases.Case, start: int | None = None) -> Problem:
    sales, reading = case.tables(case.start) if case.flags is not None else (case.sales[:start], {})
    return build_cohort(
        read_sales(sales, ReadOptions(**reading)), EpochOptions.among(case.options)
    ), case.options


COHORTS: dict[str, Callable[[Path], Problem]] = {
    "grocery": lambda _: _grocery((0.8, np.inf)),
    "slow-grocery": lambda _: _grocery((0.6, 0.8)),
    "bakery": lambda data: _before_its_backtest(cases.bakery(data), 855),
    "restaurant": lambda data: _before_its_backtest(cases.restaurant(data)),
    "vn2": lambda data: _before_its_backtest(cases.vn2_history(data)),
}


class _Opened(Exception):
    """Ends the epoch before its gate."""


@dataclass(frozen=True)
class _Opener:
    folder: Path

    def propose(self, request: ProposalRequest) -> Proposals:
        for name, content in workspace_files(request).items():
            (self.folder / name).parent.mkdir(parents=True, exist_ok=True)
            (self.folder / name).write_bytes(content)
        raise _Opened


def open_workspace(cohort: Cohort, options: dict[str, Any], folder: Path) -> None:
    settings = SearchOptions.among(options | {"rounds": ROUNDS + 1})
    with suppress(_Opened):
        run_epoch(cohort, settings, Seams(Relay(BuiltinProposer(), ROUNDS, _Opener(folder))))


def score(cohort: Cohort, options: dict[str, Any], policies: list[Path]) -> None:
    """Each policy is tuned as a finalist is. It runs in this process, so read it first."""
    epoch = run_epoch(cohort, SearchOptions.among(options | {"rounds": ROUNDS}), Seams())
    split = epoch.evaluator and hold_out(epoch.evaluator.cohort)
    assert epoch.evaluator and epoch.trace and split
    evaluator = epoch.evaluator.select(np.flatnonzero(split.members))
    searching, members = on_search_periods(evaluator, split.search_end), evaluator.cohort
    scenario = replace(
        scenario_of(evaluator, split), scored_from=first_scored(members, split.held_out.start)
    )
    reference, built_in = (
        outcome_of(scenario, arm.orders) for arm in (epoch.trace.reference, epoch.trace.policy)
    )
    base, forecaster = built_in.cost.mean(), best_forecaster(searching)
    print(f"{len(members.skus)} SKUs, {members.calendar.words(split.held_out.periods)} held out")
    print(f"reference {reference.cost.mean():.4g}, built-in search {base:.4g}")
    for path in policies:
        proposal = evaluator.paired(Proposal(path.read_text(), "agent"), forecaster)
        fit = Refit(
            proposal, searching.tune(proposal, split.search_end).medians(), split.search_end
        )
        walk = Walk(fit, split.held_out.start, epoch.trace.policy.orders)
        (replay,) = walk_forward(evaluator, [walk], split)
        assert not replay.failures, replay.failures
        extra = outcome_of(scenario, replay.orders).cost - built_in.cost
        block = members.calendar.block_length(members.horizon)
        error = radii.of_total(extra, 0.16, block) / base
        print(f"{path}: {base + extra.mean():.4g}, {extra.mean() / base:+.1%} ± {error:.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("step", choices=("open", "score"))
    parser.add_argument("cohort", choices=COHORTS)
    parser.add_argument("--data", type=Path, default=Path(), metavar="DIR")
    parser.add_argument("--out", type=Path, default=Path("out/workspace"), metavar="FOLDER")
    parser.add_argument("--policies", type=Path, nargs="+", default=[], metavar="FILE")
    args = parser.parse_args()
    problem = COHORTS[args.cohort](args.data)
    if args.step == "open":
        open_workspace(*problem, args.out)
    else:
        score(*problem, args.policies)


if __name__ == "__main__":
    main()
