"""What the experiments share: their options, their intervals, and the files that they write."""

import argparse
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from invevolve.epoch.settings import Seams
from invevolve.errors import InputError
from invevolve.llm.errors import ModelError
from invevolve_cli import model_options

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE, GREY, GREEN = "#2f6db5", "#d9792b", "#b4b8bd", "#3d8f6a"
_RESAMPLES = 2_000


def options(description: str | None, name: str, rounds: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--out", type=Path, default=Path("out/experiments") / name)
    parser.add_argument("--seed", type=at_least(0), default=0)
    parser.add_argument(
        "--rounds", type=at_least(1), default=rounds, help=f"proposals a search (default: {rounds})"
    )
    model_options.add_arguments(parser)
    return parser


def add_sample_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--sample", type=at_least(1), default=30, help="workspaces in the sample")
    parser.add_argument("--sample-only", action="store_true", help="leave out all the others")


def at_least(least: int) -> Callable[[str], int]:
    def whole_number(text: str) -> int:
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"must be at least {least}")
        return int(text)

    return whole_number


@contextmanager
def open_seams(args: argparse.Namespace) -> Iterator[Seams]:
    """The seams that the options ask for. Bad input or a silent server ends the run in one line."""
    try:
        args.out.mkdir(parents=True, exist_ok=True)
        with model_options.open_seams(args) as seams:
            yield seams
    except (InputError, ModelError) as error:
        print(f"error: {error}", file=sys.stderr)
        raise SystemExit(2 if isinstance(error, InputError) else 1) from None


def share(wins: pd.Series) -> str:
    """A count with its 95% Wilson interval.

    >>> share(pd.Series([True] * 25 + [False] * 5))
    '25/30, 83% (66 to 93)'
    """
    low, high = stats.binomtest(int(wins.sum()), len(wins)).proportion_ci(method="wilson")
    return f"{wins.sum()}/{len(wins)}, {wins.mean():.0%} ({100 * low:.0f} to {100 * high:.0f})"


def clustered_interval(values: pd.Series, clusters: pd.Series) -> tuple[float, float]:
    """A 95% bootstrap interval for a mean, resampling whole clusters."""
    groups = values.astype(float).groupby(clusters).agg(["sum", "count"]).to_numpy()
    picks = np.random.default_rng(0).integers(len(groups), size=(_RESAMPLES, len(groups)))
    totals = groups[picks].sum(axis=1)
    low, high = np.quantile(totals[:, 0] / totals[:, 1], [0.025, 0.975])
    return float(low), float(high)


def write_tables(args: argparse.Namespace, tables: Mapping[str, pd.DataFrame]) -> None:
    """Print the tables as Markdown, and save them as tables.md."""
    proposer = f"model {args.llm_model}" if args.llm_url else "built-in"
    lines = [f"Proposer: {proposer}, {args.rounds} rounds. Seed: {args.seed}."]
    for title, table in tables.items():
        rows = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
        lines += ["", f"## {title}", "", *("| " + " | ".join(map(str, row)) + " |" for row in rows)]
    text = "\n".join(lines) + "\n"
    (args.out / "tables.md").write_text(text, encoding="utf-8")
    print(text)


def new_figure(rows: int, columns: int, height: float) -> "Figure":
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, height), dpi=100, layout="constrained")
    for axes in np.ravel(figure.subplots(rows, columns)):
        axes.spines[["top", "right"]].set_visible(False)
    return figure
