"""The reference: the user's choice, or else each SKU's best baseline."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from invevolve.arrays import Floats
from invevolve.errors import InputError
from invevolve.policy.baselines import BASELINES
from invevolve.policy.policy import read_policy
from invevolve.replay.evaluator import Evaluator, SkuPolicies, Tuning
from invevolve.seams import Proposal
from invevolve.search.proposers.recipe import BASELINE_RECIPES, FORECAST_PLUS_SAFETY_STOCK
from invevolve.search.proposers.rendering import render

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


def with_reference_text(options: Mapping[str, Any]) -> dict[str, Any]:
    """The same options, with a reference given by name or path replaced by its text."""
    reference = options.get("reference")
    return {**options, "reference": None if reference is None else reference_source(reference)}


def reference_proposal(source: str) -> Proposal:
    return Proposal(source, "baseline" if source in NAMED_REFERENCES.values() else "user")


def fit_reference(
    evaluator: Evaluator, source: str | None, before: int
) -> tuple[SkuPolicies, dict[int, str]]:
    """Tune the reference. Where the user's own fails, say so and use the best baseline."""
    if source is None:
        return _best_baselines(evaluator, before), {}
    tuning = evaluator.tune(reference_proposal(source), before)
    policies, failures = list(tuning.policies()), dict(tuning.replay.failures)
    if len(failures) == len(policies):
        raise InputError(f"the reference policy fails on every SKU: {failures[0]}")
    if failures:
        rows = np.array(sorted(failures))
        for row, fitted in zip(rows, _best_baselines(evaluator.select(rows), before), strict=True):
            policies[row] = fitted
    return policies, failures


def _best_baselines(evaluator: Evaluator, before: int) -> SkuPolicies:
    def tune(proposal: Proposal) -> tuple[Tuning, Floats]:
        tuning = evaluator.tune(proposal, before)
        if failures := tuning.replay.failures:
            raise RuntimeError(f"a baseline could not be replayed: {next(iter(failures.values()))}")
        return tuning, tuning.total_costs()

    tunings, costs = zip(*evaluator.each(tune, BASELINE_POOL), strict=True)
    return [tunings[best].fitted(row) for row, best in enumerate(np.argmin(costs, axis=0).tolist())]
