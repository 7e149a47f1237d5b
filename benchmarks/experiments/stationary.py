"""Experiment 3: rules for stationary lost sales, against capped base-stock and the optimum.

python -m benchmarks.experiments.stationary
"""

import argparse
import sys
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.experiments import results, stationary_report
from benchmarks.experiments.discovery import discover
from benchmarks.experiments.exact import solve
from benchmarks.experiments.full_tuning import refine
from benchmarks.experiments.gaps import TunedRule, best_capped_base_stock
from benchmarks.experiments.scenarios import SCENARIOS, Case, draw
from benchmarks.experiments.stationary_report import CBS, FOUND, PROJECTION
from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.epoch.settings import Seams
from invevolve.forecasters.white_box import with_models
from invevolve.options import Tuner
from invevolve.policy.baselines import BASELINES
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import PolicyRunner, Trial
from invevolve.replay.tuning import Proposal
from invevolve.search.proposers import builtin
from invevolve.search.proposers.recipe import Recipe
from invevolve.search.proposers.rendering import render
from invevolve.shop.ledger import account
from invevolve.shop.scenario import Scenario

POLICIES = {
    **BASELINES,
    "Tilted-CBS": render(Recipe(cap="tilted")),
    "Tilted-PIC": render(Recipe(cap="tilted", damping="gain")),
    PROJECTION: Path(__file__).with_name("damped_projection.py").read_text(encoding="utf-8"),
}
PAPER_DAYS = 2_000
_QUICK_DAYS = 20_000
_AT_ONCE = 4  # scenarios, since a long run takes memory
Values = Mapping[str, Floats]
# With these, a tilted rule is capped base-stock, whose tuned numbers are then a good start.
_UNTILTED = {"tilt": np.zeros(1), "gain": np.ones(1)}


def replay(
    runner: PolicyRunner,
    source: str,
    cohort: Cohort,
    how: Tuner | Values,
    seed: int = 0,
    hints: Values | None = None,
) -> tuple[Floats, Values]:
    """Each SKU's mean cost over all its days, under given values or ones tuned on those days."""
    days, rows = Window(0, cohort.periods), cohort.rows
    setting = Scenario.warmed(cohort, rows, days)
    if isinstance(how, str):
        trial = Trial(source, rows, days, setting.opening, days, {}, hints or {}, how, seed)
    else:
        trial = Trial(source, rows, days, setting.opening, values=how)
    (found,) = runner.run(cohort, [trial])
    if found.failures:
        raise RuntimeError(f"a policy failed: {min(found.failures.values())}")
    assert setting.scored_from is not None
    cost = account(cohort, rows, days, setting.opening, found.orders).cost
    return cost[:, setting.scored_from.max() :].mean(axis=1), found.values


def simulated(
    policies: Mapping[str, str], scenarios: Sequence[Case], days: int, seed: int
) -> tuple[pd.DataFrame, dict[str, Values]]:
    """Costs under the paper's protocol and with long tuning, and the long-tuned values."""
    random, runner = (
        np.random.default_rng([seed, 0, *map(SCENARIOS.index, scenarios)]),
        LocalRunner(),
    )
    short, long, fresh = (draw(scenarios, n, random) for n in (PAPER_DAYS, days, days))
    cases, frames, opening = pd.DataFrame(map(asdict, scenarios)), [], long.until(_QUICK_DAYS)
    tuned: dict[str, Values] = {}
    for name, source in policies.items():
        paper, values = replay(runner, source, short, "optuna", seed)
        hints = {**_UNTILTED, **tuned[CBS]} if name.startswith("Tilted") else None
        if name in BASELINES:  # with one or two parameters, the fast tuner finds the best
            tuned[name] = replay(runner, source, long, "fast")[1]
        else:
            start = replay(runner, source, opening, "fast", hints=hints)[1]
            tuned[name] = refine(source, long, start, seed)
        costs = {
            "paper": paper,
            "paper, fresh": replay(runner, source, fresh, values)[0],
            "long, fresh": replay(runner, source, fresh, tuned[name])[0],
        }
        for protocol, cost in costs.items():
            gain = (values if "paper" in protocol else tuned[name]).get("gain", np.nan)
            frames.append(cases.assign(protocol=protocol, policy=name, cost=cost, gain=gain))
    return pd.concat(frames), tuned


def exact(
    policies: Mapping[str, str],
    scenarios: Sequence[Case],
    tuned: Mapping[str, Values],
    seed: int,
) -> pd.DataFrame:
    """Exact costs: of the optimum, of the long-tuned rules, and of each after tuning on regret."""
    rows = []
    for at, scenario in enumerate(scenarios):
        optimum = solve(scenario.system)
        costs = {("exact", "optimum"): optimum.cost}
        best: dict[str, Mapping[str, float]] = {}
        for name in (CBS, *(name for name in policies if name not in BASELINES)):
            start = {key: float(column[at]) for key, column in tuned[name].items()}
            random = np.random.default_rng([seed, 1, SCENARIOS.index(scenario)])
            rule = TunedRule(policies[name], scenario, random)
            costs["long, exact", name] = rule.exact_cost(start)
            if name == CBS:
                level, cap = int(start["level"]), int(start["cap"])
                costs["exact", name] = best_capped_base_stock(scenario.system, level, cap)
                continue
            nested = [{**best["Tilted-CBS"], "gain": 1.0}] if name == "Tilted-PIC" else []
            best[name] = rule.tune(optimum, [start, *nested])
            costs["exact", name] = rule.exact_cost(best[name])
        rows += [
            {**asdict(scenario), "protocol": protocol, "policy": name, "cost": cost}
            for (protocol, name), cost in costs.items()
        ]
    return pd.DataFrame(rows)


def compared(
    policies: Mapping[str, str], scenarios: Sequence[Case], args: argparse.Namespace
) -> pd.DataFrame:
    frames = []
    for start in range(0, len(scenarios), _AT_ONCE):
        print(f"Scenario {start + 1}/{len(scenarios)}", end="\r", file=sys.stderr)
        some = scenarios[start : start + _AT_ONCE]
        costs, tuned = simulated(policies, some, args.days, args.seed)
        frames += [costs, exact(policies, some, tuned, args.seed)]
    return pd.concat(frames, ignore_index=True)


def discovered(
    scenarios: Sequence[Case], seams: Seams, args: argparse.Namespace
) -> tuple[pd.DataFrame, Proposal]:
    """Each loop's best policy beside capped base-stock, with the same tuning; and the last one."""
    random = np.random.default_rng([args.seed, 2])
    seen = draw(scenarios, PAPER_DAYS, random)
    tuning, fresh = (
        with_models(draw(scenarios, n, random)) for n in (PAPER_DAYS, min(args.days, _QUICK_DAYS))
    )

    def fresh_cost(source: str) -> Floats:
        values = replay(seams.runner, source, tuning, "fast")[1]
        return replay(seams.runner, source, fresh, values)[0]

    reference, changes, rows = fresh_cost(POLICIES[CBS]), {}, []
    for loop, best in enumerate(discover(seen, seams, args.loops, args.rounds, args.seed), 1):
        print(f"Loop {loop}: {best.name}", file=sys.stderr)
        if best.id not in changes:
            changes[best.id] = fresh_cost(best.proposal.source) / reference - 1
        (args.out / "discovered.py").write_text(best.proposal.source, encoding="utf-8")
        change = stationary_report.mean_with_interval(pd.Series(changes[best.id]))
        rows.append([loop, best.name, len(best.values), f"{best.score:.3f}", change])
    columns = ["Loop", "Best policy", "Parameters", "Search score", "Fresh cost against CBS"]
    return pd.DataFrame(rows, columns=columns), best.proposal


def main(argv: Sequence[str] | None = None, scenarios: Sequence[Case] = SCENARIOS) -> None:
    parser = results.options(__doc__, "stationary", rounds=20)
    parser.add_argument("--loops", type=results.at_least(1), default=10, help="of discovery")
    parser.add_argument(
        "--days", type=results.at_least(100), default=1_000_000, help="of a long run"
    )
    parser.add_argument("--only", choices=("rules", "discovery"), help="run one of the two parts")
    args = parser.parse_args(argv)
    tables: dict[str, pd.DataFrame] = {}
    policies = dict(POLICIES)
    with results.open_seams(args) as seams:
        if args.only != "rules":
            tables["Discovery from the five baselines"], best = discovered(scenarios, seams, args)
            # The solver takes only rules of the stock alone, and runs them outside the sandbox.
            recipe = Recipe.from_lineage(best.lineage)
            if best.proposer == builtin.NAME and recipe and recipe.level == "fixed":
                policies[FOUND] = best.source
    if args.only != "discovery":
        costs = compared(policies, scenarios, args)
        costs.to_csv(args.out / "costs.csv", index=False)
        stationary_report.figure(costs).savefig(args.out / "figure.png")
        tables = stationary_report.tables(costs) | tables
    results.write_tables(args, tables)


if __name__ == "__main__":
    main()
