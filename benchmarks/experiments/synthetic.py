"""Experiment 1: one synthetic SKU at a time, with 100 days of history and 30 unseen days.

python -m benchmarks.experiments.synthetic
"""

import argparse
import sys
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.experiments import results, workspace_report
from benchmarks.experiments.oracle import oracle_cost
from benchmarks.experiments.workspace import ROUNDS, judge_both_ways
from invevolve.options import SearchOptions
from invevolve.synthetic import workspaces
from invevolve.synthetic.workspace import Workspace

METHODS = {"InvEvolve": "ungated"}


def judge_all(args: argparse.Namespace, chosen: Sequence[Workspace]) -> pd.DataFrame:
    settings, frames = SearchOptions(rounds=args.rounds, gate="block-t", seed=args.seed), []
    with results.open_seams(args) as seams:
        for done, workspace in enumerate(chosen):
            print(f"Workspace {done + 1}/{len(chosen)}", end="\r", file=sys.stderr)
            oracle = oracle_cost(workspace)
            frames += [
                found.assign(workspace=workspace.name, domain=workspace.domain, oracle=oracle)
                for found in judge_both_ways(workspace.cohort(), settings, seams)
            ]
    return pd.concat(frames)


def main(argv: Sequence[str] | None = None) -> None:
    parser = results.options(__doc__, "synthetic", ROUNDS)
    results.add_sample_options(parser)
    parser.add_argument("--jobs", type=results.at_least(1), default=1, help="processes to use")
    args = parser.parse_args(argv)
    everything = workspaces(args.seed)
    tests = [workspace.name for workspace in everything if workspace.split == "test"]
    sample = np.random.default_rng(args.seed).permutation(tests)[: args.sample]
    chosen = [w for w in everything if w.name in sample or not args.sample_only]
    if args.jobs == 1:
        cases = judge_all(args, chosen)
    else:
        shares = [chosen[job :: args.jobs] for job in range(min(args.jobs, len(chosen)))]
        with ProcessPoolExecutor(len(shares)) as pool:
            cases = pd.concat(pool.map(partial(judge_all, args), shares))
    cases = cases.sort_values("workspace", kind="stable", ignore_index=True)
    cases.to_csv(args.out / "costs.csv", index=False)
    sampled = cases[cases.workspace.isin(sample)]
    sets = {f"{len(sample)} test": sampled, **({} if args.sample_only else {"all": cases})}
    workspace_report.figure(cases[cases.plans], "domain", METHODS).savefig(args.out / "figure.png")
    by_domain = workspace_report.group_table(sampled[sampled.plans], "domain", METHODS)
    results.write_tables(
        args,
        {
            "Against the baseline chosen on history": workspace_report.settings_table(sets),
            "An oracle that knows each day's true mean": pd.DataFrame(
                {"Workspaces": name, **workspace_report.record(part[part.plans], "oracle")}
                for name, part in sets.items()
            ),
            "The test sample by domain, with plans and no gate": by_domain,
        },
    )


if __name__ == "__main__":
    main()
