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
import pandas as pd

from benchmarks.forecasting import cases
from benchmarks.grocery import COSTS, PLANS
from benchmarks.shops.closed_loop import FRESH, LATE
from benchmarks.shops.store import World
from invevolve.cohort import Cohort
from invevolve.cohort.history import SalesHistory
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
from invevolve.policy.policy import read_policy
from invevolve.replay.tuning import Proposal, outcome_of
from invevolve.search.proposals import ProposalRequest, Proposals
from invevolve.search.proposers.builtin import BuiltinProposer
from invevolve.search.term_screen import TermScreen
from invevolve.shop.scenario import first_scored
from invevolve.tables import ReadOptions, complete_journey, read_sales

ROUNDS = 60
Problem = tuple[Cohort, dict[str, Any]]


def _problem(history: SalesHistory, **options: Any) -> Problem:
    return build_cohort(history, EpochOptions.among(options)), options


def _grocery(shares: tuple[float, float] = (0.8, np.inf), **terms: Any) -> Problem:
    return _problem(read_sales(complete_journey.load(shares)), **COSTS | terms, known_ahead=PLANS)


def _before_its_backtest(case: cases.Case, start: int | None = None) -> Problem:
    sales, reading = case.tables(case.start) if case.flags is not None else (case.sales[:start], {})
    return _problem(read_sales(sales, ReadOptions(**reading)), **case.options)


def _late(data: Path) -> Problem:
    """Groceries from four suppliers, who range from punctual to three days late."""
    truth = read_sales(table := complete_journey.load())
    world = World.of(truth, LATE, late=True)
    receipts = world.receipts(world.steady_lines(truth.periods), truth.periods)
    history = read_sales(table, ReadOptions(items=world.items(), receipts=receipts))
    return _problem(history, **vars(LATE), known_ahead=PLANS)


def _fresh(data: Path) -> Problem:
    history = read_sales(cases.bakery(data).sales[:855])
    return _problem(history, **vars(FRESH), holidays="DE-BY")


def _supplier(data: Path) -> Problem:
    """Groceries from four suppliers, each with its freight and a minimum."""
    table, names = complete_journey.load(), [f"supplier {number}" for number in range(4)]
    items = pd.DataFrame({"sku": table.sku.unique(), "unit_cost": 2.0})
    items["supplier"] = np.resize(names, len(items))
    suppliers = pd.DataFrame({"supplier": names, "order_cost": [10, 25, 60, 150], "min_value": 400})
    history = read_sales(table, ReadOptions(items=items, suppliers=suppliers))
    return _problem(history, lead_time=3, holding_cost=0.01, lost_sale_cost=0.5, known_ahead=PLANS)


COHORTS: dict[str, Callable[[Path], Problem]] = {
    "late": _late,
    "fresh": _fresh,
    "supplier": _supplier,
    "promoted": lambda _: _grocery(),
    "order-cost": lambda _: _grocery(
        lead_time=3, holding_cost=0.05, lost_sale_cost=2, order_cost=20
    ),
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
        policy, _ = TermScreen(searching).sift(read_policy(path))
        proposal = evaluator.paired(Proposal(policy.source, "agent"), forecaster)
        tuning = replace(searching, thorough=True).tune(proposal, split.search_end)
        fit = Refit(proposal, tuning.medians(), split.search_end)
        walk = Walk(fit, split.held_out.start, epoch.trace.policy.orders)
        (replay,) = walk_forward(evaluator, [walk], split)
        assert not replay.failures, replay.failures
        extra = outcome_of(scenario, replay.orders).cost - built_in.cost
        block = members.calendar.block_length(members.horizon)
        error = radii.of_total(extra, 0.025, block) / base
        print(f"{path}: {base + extra.mean():.4g}, {extra.mean() / base:+.1%} ± {error:.1%} at 95%")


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
