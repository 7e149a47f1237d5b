"""The reference: the user's choice, or else each SKU's best baseline, or the classical rule."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.epoch.split import is_tunable
from invevolve.errors import InputError
from invevolve.forecasters.choices import GIVEN
from invevolve.options import SearchOptions, is_policy_text, reference_name
from invevolve.policy.baselines import BASELINES, SIGNATURE
from invevolve.policy.policy import Policy, read_policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.parts import parts_of
from invevolve.replay.tuning import FittedPolicy, Proposal, SkuPolicies, TunedPolicies
from invevolve.search.proposers.recipe import (
    BASELINE_RECIPES,
    FORECAST_PLUS_SAFETY_STOCK,
    Recipe,
    untuned_recipe,
)
from invevolve.search.proposers.rendering import render

BASELINE_POOL = tuple(
    Proposal(
        source, "baseline", BASELINE_RECIPES[name].to_lineage() if name in BASELINE_RECIPES else ""
    )
    for name, source in BASELINES.items()
)
MIN_MAX = f'''"""Min-max

When stock on hand and on order falls to the reorder point, order back up to the maximum, rounded
up to what the supplier takes. Both numbers come from the item table.
"""


{SIGNATURE}
    position = on_hand_inventory + sum(pipeline_inventory)
    if position > kwargs["reorder_point"]:
        return 0
    wanted = kwargs["order_up_to"] - position
    if wanted <= 0:
        return 0
    return math.ceil(max(wanted, kwargs["min_order"]) / kwargs["pack_size"]) * kwargs["pack_size"]
'''
NAMED_REFERENCES = {**BASELINES, "forecast": render(FORECAST_PLUS_SAFETY_STOCK), "min-max": MIN_MAX}
_FOR_AGES = Recipe(ages="waste")


def _classical_for(ages: bool, delays: bool, cycles: bool) -> Recipe:
    """Where orders overtake each other, the classical rule closes only a share of the gap.

    Where the shelf is let run low between orders, it allows for the sales that are lost meanwhile.
    """
    recipe = FORECAST_PLUS_SAFETY_STOCK.changed(projection="smooth" if cycles else "position")
    recipe = recipe.changed(supply="classical", damping="gain") if delays else recipe
    return recipe.changed(ages="waste") if ages else recipe


_ON_FORECAST = {render(_classical_for(*shop)) for shop in product((False, True), repeat=3)}
OWN_REFERENCES = frozenset({*NAMED_REFERENCES.values(), render(_FOR_AGES), *_ON_FORECAST})


def baselines_for(cohort: Cohort) -> list[Proposal]:
    """The paper's five, and the classical rules for ageing stock and for suppliers."""
    return _per_sku(cohort) + [_baseline(_classical(cohort))] * bool(cohort.supply or cohort.buying)


def _per_sku(cohort: Cohort) -> list[Proposal]:
    return [*BASELINE_POOL, *[_baseline(_FOR_AGES)] * cohort.is_ageing]


def _baseline(recipe: Recipe) -> Proposal:
    return Proposal(render(recipe), "baseline", recipe.to_lineage())


def _classical(cohort: Cohort) -> Recipe:
    return _classical_for(cohort.is_ageing, bool(cohort.supply), bool(cohort.buying))


def untuned_rule(cohort: Cohort) -> Proposal:
    """It needs no more history than a forecast does, and no data has had a say in it."""
    recipe = untuned_recipe(cohort)
    return Proposal(render(recipe), "builtin", recipe.to_lineage())


def is_tuned(source: str | None) -> bool:
    return source is None or bool(Policy.parse(source).parameters)


def reference_text(options: SearchOptions) -> str | None:
    """None where the user has named none."""
    return options.reference and NAMED_REFERENCES.get(options.reference, options.reference)


def with_reference_file(options: Mapping[str, Any]) -> dict[str, Any]:
    """On the user's own machine, a reference may be a file. A service never opens one."""
    given = options.get("reference")
    if not given or reference_name(given) or is_policy_text(given):
        return dict(options)
    if not (Path(str(given)).suffix or Path(str(given)).exists()):
        return dict(options)  # a misspelt name
    return {**options, "reference": read_policy(Path(given)).source}


def comparator(evaluator: Evaluator, forecaster: str | None = None) -> Proposal:
    """Forecast plus safety stock: on that forecaster, or else as a reference would have it."""
    proposal = _as_reference(evaluator, NAMED_REFERENCES["forecast"])
    return proposal if forecaster is None else evaluator.paired(proposal, forecaster)


def fit_reference(
    evaluator: Evaluator, source: str | None, before: int
) -> tuple[SkuPolicies, dict[int, str]]:
    """Tune the reference. A SKU that is too new to tune its own numbers on has the untuned rule."""
    is_new = ~is_tunable(evaluator.cohort, before)
    own_numbers = source is None or not all(p.shared for p in Policy.parse(source).parameters)
    if not (own_numbers and is_new.any()):
        return _tuned_reference(evaluator, source, before)
    rule, rows = untuned_rule(_whole(evaluator)), np.flatnonzero(~is_new).tolist()
    policies = [FittedPolicy(rule.source, rule.proposer, {})] * len(is_new)
    if not rows:
        return policies, {}
    tuned, failures = _tuned_reference(evaluator.select(np.array(rows)), source, before)
    for row, fitted in zip(rows, tuned, strict=True):
        policies[row] = fitted
    return policies, {rows[at]: why for at, why in failures.items()}


def _tuned_reference(
    evaluator: Evaluator, source: str | None, before: int
) -> tuple[SkuPolicies, dict[int, str]]:
    """Where the user's own fails, say so and use the best baseline."""
    whole = _whole(evaluator)
    if source is None and (whole.supply or whole.buying or whole.targets.any()):
        # A level for each SKU would be fitted to a few long delays, knows of no closure, and
        # misses a target that was priced for a rule on the forecast.
        source = NAMED_REFERENCES["forecast"]
    if source is None:
        return _best_baselines(evaluator, before), {}
    if source == MIN_MAX:
        policies, failures = _reorder_points(evaluator.cohort)
    else:
        tuning = evaluator.tune(_as_reference(evaluator, source), before)
        policies, failures = list(tuning.policies()), dict(tuning.replay.failures)
    if len(failures) == len(policies) and not evaluator.whole:
        raise InputError(f"the reference policy fails on every SKU: {failures[0]}")
    if failures:
        rows = np.array(sorted(failures))
        for row, fitted in zip(rows, _best_baselines(evaluator.select(rows), before), strict=True):
            policies[row] = fitted
    return policies, failures


def _as_reference(evaluator: Evaluator, source: str) -> Proposal:
    """A reference stands for what a team does today, so it gets their forecast if they gave one."""
    if source == NAMED_REFERENCES["forecast"]:
        source = render(_classical(_whole(evaluator)))
    proposal = Proposal(source, "baseline" if source in OWN_REFERENCES else "user")
    return evaluator.paired(proposal, GIVEN)


def _whole(evaluator: Evaluator) -> Cohort:
    return (evaluator.whole or evaluator).cohort


def _reorder_points(cohort: Cohort) -> tuple[list[FittedPolicy], dict[int, str]]:
    policies, failures = [], {}
    for row, sku in enumerate(cohort.skus):
        item = cohort.history.item(sku)
        levels = {"reorder_point": item.reorder_point, "order_up_to": item.order_up_to}
        if (terms := cohort.history.terms_of(sku)).get("max_stock") and item.order_up_to is None:
            levels = {"reorder_point": terms.get("min_stock"), "order_up_to": terms["max_stock"]}
        values = {name: level for name, level in levels.items() if level is not None}
        if missing := levels.keys() - values.keys():
            failures[row] = f"the item table (--items) gives it no usable {min(missing)}"
        elif values["order_up_to"] < values["reorder_point"]:
            failures[row] = "its order_up_to is below its reorder_point"
        policies.append(FittedPolicy(MIN_MAX, "baseline", values))
    return policies, failures


def _best_baselines(evaluator: Evaluator, before: int) -> SkuPolicies:
    def tune(part: Evaluator, proposal: Proposal) -> tuple[Mapping[str, Floats], Floats]:
        tuning = part.tune(proposal, before)
        if failures := tuning.replay.failures:
            raise RuntimeError(f"a baseline could not be replayed: {next(iter(failures.values()))}")
        return tuning.replay.values, tuning.total_costs()

    pool = _per_sku(_whole(evaluator))
    by_part = [list(part.each(partial(tune, part), pool)) for _, part in evaluator.parts()]
    rules, costs, back = [], [], np.argsort(np.concatenate(parts_of(evaluator.cohort)))
    for proposal, tuned in zip(pool, zip(*by_part, strict=True), strict=True):
        values, its_costs = zip(*tuned, strict=True)
        rules.append(
            (proposal, {n: np.concatenate([v[n] for v in values])[back] for n in values[0]})
        )
        costs.append(np.concatenate(its_costs)[back])
    return TunedPolicies(rules, np.argmin(costs, axis=0))
