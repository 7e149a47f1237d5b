"""The reference: the user's choice, or else each SKU's best baseline."""

from pathlib import Path

import numpy as np

from invevolve.arrays import Floats
from invevolve.errors import InputError
from invevolve.fitting.bench import Bench, Lineup, Tuning
from invevolve.policy.baselines import BASELINES
from invevolve.policy.policy import read_policy
from invevolve.proposers.recipe import BASELINE_RECIPES, FORECAST_PLUS_SAFETY_STOCK
from invevolve.proposers.rendering import render
from invevolve.seams import Proposal

BASELINE_POOL = tuple(
    Proposal(
        source, "baseline", BASELINE_RECIPES[name].to_lineage() if name in BASELINE_RECIPES else ""
    )
    for name, source in BASELINES.items()
)
NAMED_REFERENCES = {**BASELINES, "forecast": render(FORECAST_PLUS_SAFETY_STOCK)}


def reference_source(name_or_file: str | Path) -> str:
    """The text of a named reference, or of the user's own policy file."""
    letters = "".join(filter(str.isalnum, str(name_or_file))).lower()
    for name, source in NAMED_REFERENCES.items():
        if letters == name.replace("-", "").lower():
            return source
    if not Path(name_or_file).exists():
        raise InputError(
            f"the reference {str(name_or_file)!r} is neither a file nor one of "
            + ", ".join(NAMED_REFERENCES)
        )
    return read_policy(Path(name_or_file)).source


def reference_proposal(source: str) -> Proposal:
    return Proposal(source, "baseline" if source in NAMED_REFERENCES.values() else "user")


def fit_reference(bench: Bench, source: str | None, before: int) -> tuple[Lineup, dict[int, str]]:
    """Tune the reference. Where the user's own fails, say so and use the best baseline."""
    if source is None:
        return _best_baselines(bench, before), {}
    tuning = bench.tune(reference_proposal(source), before)
    lineup, failures = list(tuning.lineup()), dict(tuning.replay.failures)
    if len(failures) == len(lineup):
        raise InputError(f"the reference policy fails on every SKU: {failures[0]}")
    if failures:
        rows = np.array(sorted(failures))
        for row, fitted in zip(rows, _best_baselines(bench.select(rows), before), strict=True):
            lineup[row] = fitted
    return lineup, failures


def _best_baselines(bench: Bench, before: int) -> Lineup:
    def tune(proposal: Proposal) -> tuple[Tuning, Floats]:
        tuning = bench.tune(proposal, before)
        if failures := tuning.replay.failures:
            raise RuntimeError(f"a baseline could not be replayed: {next(iter(failures.values()))}")
        return tuning, tuning.total_costs()

    tunings, costs = zip(*bench.each(tune, BASELINE_POOL), strict=True)
    return [tunings[best].fitted(row) for row, best in enumerate(np.argmin(costs, axis=0).tolist())]
