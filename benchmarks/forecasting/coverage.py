"""How often demand stays within the default forecast's quantiles, on the scored periods.

python -m benchmarks.forecasting.coverage FOLDER

A whole number cannot cover an exact share, so each cell gives the share of demands below the
quantile, and then the share at or below it. Spans with an empty shelf are left out.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.forecasting.cases import CASES, Case
from invevolve.epoch.cohort import build_cohort
from invevolve.forecasters.choices import fit_forecasters
from invevolve.forecasters.signals import QUANTILES, signals_of
from invevolve.options import EpochOptions
from invevolve.stockouts.true_demand import with_true_demand


def coverage(case: Case) -> list[str]:
    options = EpochOptions.among(case.options)
    cohort, _ = with_true_demand(build_cohort(case.history(), options), infer=False)
    cohort, history = (
        fit_forecasters(replace(cohort, holidays=options.holidays)).cohorts["plain"],
        cohort.history,
    )
    empty = history.cut_short & ~history.shelf.closed if history.shelf else history.cut_short
    demand, unseen = (
        np.lib.stride_tricks.sliding_window_view(table, cohort.horizon, 1).sum(2)[:, case.start :]
        for table in (history.sales, empty)
    )
    cells = []
    for name in QUANTILES:
        over = demand - signals_of(cohort).quantile(name)[:, case.start : -cohort.horizon]
        cells.append(
            f"{(over[unseen == 0] < 0).mean():.1%} to {(over[unseen == 0] <= 0).mean():.1%}"
        )
    return cells


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    for name, case in CASES.items():
        if (found := case(folder)).opening is None:
            print(f"| {name} | {' | '.join(coverage(found))} |", flush=True)


if __name__ == "__main__":
    main()
