"""The reference: the user's choice, or else each SKU's best baseline."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.cohort.terms import check_term
from invevolve.errors import InputError
from invevolve.forecasters.choices import GIVEN
from invevolve.policy.baselines import BASELINES, SIGNATURE
from invevolve.policy.policy import read_policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.tuning import FittedPolicy, SkuPolicies, TunedPolicies
from invevolve.seams import Proposal
from invevolve.search.proposers.recipe import BASELINE_RECIPES, FORECAST_PLUS_SAFETY_STOCK
from invevolve.search.proposers.rendering import render
from invevolve.threads import LARGE

BASELINE_POOL = tuple(
    Proposal(
        source, "baseline", BASELINE_RECIPES[name].to_lineage() if name in BASELINE_RECIPES else ""
    )
    for name, source in BASELINES.items()
)
MIN_MAX = f'''"""Min-max

When stock on hand and on order falls to the reorder point, order back up to the maximum. Both
numbers come from the item table.
"""


{SIGNATURE}
    position = on_hand_inventory + sum(pipeline_inventory)
    if position > kwargs["reorder_point"]:
        return 0
    return kwargs["order_up_to"] - position
'''
NAMED_REFERENCES = {**BASELINES, "forecast": render(FORECAST_PLUS_SAFETY_STOCK), "min-max": MIN_MAX}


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


def comparator(evaluator: Evaluator, forecaster: str | None = None) -> Proposal:
    """Forecast plus safety stock: on that forecaster, or else as a reference would have it."""
    proposal = _as_reference(evaluator, NAMED_REFERENCES["forecast"])
    return proposal if forecaster is None else evaluator.paired(proposal, forecaster)


def fit_reference(
    evaluator: Evaluator, source: str | None, before: int
) -> tuple[SkuPolicies, dict[int, str]]:
    """Tune the reference. Where the user's own fails, say so and use the best baseline."""
    if source is None:
        return _best_baselines(evaluator, before), {}
    if source == MIN_MAX:
        policies, failures = _reorder_points(evaluator.cohort)
    else:
        tuning = evaluator.tune(_as_reference(evaluator, source), before)
        policies, failures = list(tuning.policies()), dict(tuning.replay.failures)
    if len(failures) == len(policies):
        raise InputError(f"the reference policy fails on every SKU: {failures[0]}")
    if failures:
        rows = np.array(sorted(failures))
        for row, fitted in zip(rows, _best_baselines(evaluator.select(rows), before), strict=True):
            policies[row] = fitted
    return policies, failures


def _as_reference(evaluator: Evaluator, source: str) -> Proposal:
    """A reference stands for what a team does today, so it gets their forecast if they gave one."""
    proposal = Proposal(source, "baseline" if source in NAMED_REFERENCES.values() else "user")
    return evaluator.paired(proposal, GIVEN)


def _reorder_points(cohort: Cohort) -> tuple[list[FittedPolicy], dict[int, str]]:
    policies, failures = [], {}
    for row, sku in enumerate(cohort.skus):
        given, values = cohort.history.attributes.get(sku, {}), {}
        for name in ("reorder_point", "order_up_to"):
            try:
                values[name] = check_term(name, float(given.get(name, "")))
            except ValueError:
                failures[row] = f"the item table (--items) gives it no usable {name}"
        if row not in failures and values["order_up_to"] < values["reorder_point"]:
            failures[row] = "its order_up_to is below its reorder_point"
        policies.append(FittedPolicy(MIN_MAX, "baseline", values))
    return policies, failures


def _best_baselines(evaluator: Evaluator, before: int) -> SkuPolicies:
    cohort = evaluator.cohort
    # Only the costs are wanted, so a large cohort's orders need never be in memory all at once.
    runs = np.array_split(
        cohort.rows, min(-(-cohort.history.demand.size // LARGE), len(cohort.skus))
    )

    def tune(proposal: Proposal) -> tuple[tuple[Proposal, Mapping[str, Floats]], Floats]:
        values, costs, shared = [], [], None
        for rows in runs:
            tuning = evaluator.tune(proposal, before, fixed=shared, rows=rows)
            if failures := tuning.replay.failures:
                raise RuntimeError(f"a baseline could not be replayed: {min(failures.values())}")
            shared = tuning.medians()
            values.append(tuning.replay.values)
            costs.append(tuning.total_costs())
        columns = {name: np.concatenate([some[name] for some in values]) for name in values[0]}
        return (proposal, columns), np.concatenate(costs)

    rules, costs = zip(*evaluator.each(tune, BASELINE_POOL), strict=True)
    return TunedPolicies(rules, np.argmin(costs, axis=0))
