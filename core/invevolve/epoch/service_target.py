"""Finds the lost-sale costs at which SKUs serve a given share of their demand."""

from dataclasses import replace

import numpy as np
from scipy.special import logit

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.epoch.searching import best_forecaster, on_search_periods, standard_rule
from invevolve.replay.evaluator import Evaluator

# The lost-sale cost, as a multiple of the holding cost.
_RATIOS = 0.2, 5000.0
_TRIES = 5
_TOLERANCE = 0.01


def with_target(cohort: Cohort, target: float | None) -> Cohort:
    """It becomes that of each SKU that has none of its own."""
    if not target:
        return cohort
    history = cohort.history
    lacking = (sku for sku in cohort.skus if not history.item(sku).target_fill_rate)
    items = {sku: replace(history.item(sku), target_fill_rate=target) for sku in lacking}
    return replace(cohort, history=replace(history, items={**history.items, **items}))


def priced_for_targets(
    everyone: Evaluator, rows: Ints, search_end: int
) -> tuple[Evaluator, list[str]]:
    """With the costs at which these `rows` meet each target on the search days, and any warning."""
    evidence = on_search_periods(everyone.select(rows), search_end) if len(rows) else everyone
    targets = evidence.cohort.targets * bool(len(rows))
    aims = np.unique(targets[targets > 0])
    ratios, reached = _ratios_for(evidence, targets, aims) if len(aims) else (aims, aims)
    warnings = [
        f"no lost-sale cost gives a fill rate of {aim:.1%}: the nearest is {nearest:.1%}"
        for aim, nearest in zip(aims, reached, strict=True)
        if abs(nearest - aim) > _TOLERANCE
    ]
    return _priced(everyone, everyone.cohort.targets, aims, ratios), warnings[:3]


def _ratios_for(evaluator: Evaluator, targets: Floats, aims: Floats) -> tuple[Floats, Floats]:
    """For each aim, its ratio and the nearest fill rate seen among the SKUs that have it.

    The odds of serving a unit grow nearly as a power of the ratio, so a few tries draw the line.
    """
    ratios, groups = np.exp(logit(aims)).clip(*_RATIOS), targets == aims[:, None]
    rule = evaluator.paired(standard_rule(evaluator.cohort), best_forecaster(evaluator))
    tried: list[dict[float, float]] = [{} for _ in aims]
    for _ in range(_TRIES):
        shop = _priced(evaluator, targets, aims, ratios)
        outcome = shop.tune(rule, shop.cohort.periods).outcome
        lost, demand = (groups @ table.sum(axis=1) for table in (outcome.lost, outcome.demand))
        for its, ratio, served in zip(tried, ratios, 1 - lost / demand.clip(1e-12), strict=True):
            its[ratio] = served
        ratios, reached = np.array(list(map(_next_try, tried, aims))).T
        if all(ratio in its for ratio, its in zip(ratios, tried, strict=True)):
            break
    return ratios, reached


def _next_try(tried: dict[float, float], aim: float) -> tuple[float, float]:
    nearest = sorted(tried, key=lambda ratio: abs(tried[ratio] - aim))[:2]
    logs, odds = np.log(nearest), logit(np.clip([tried[r] for r in nearest], 1e-3, 1 - 1e-5))
    slope = (odds[1] - odds[0]) / (logs[1] - logs[0]) if len(nearest) > 1 else 0.7
    step = (logit(aim) - odds[0]) / np.clip(slope, 0.3, 1.5)
    return float(f"{np.clip(nearest[0] * np.exp(step), *_RATIOS):.3g}"), tried[nearest[0]]


def _priced(evaluator: Evaluator, targets: Floats, aims: Floats, ratios: Floats) -> Evaluator:
    """A target that is not among the `aims` departs from its odds as its neighbours do."""
    odds = np.exp(logit(targets))
    factors = np.interp(targets, aims, ratios / np.exp(logit(aims))) if len(aims) else 1
    pairs = list(zip(evaluator.cohort.terms, (odds * factors).tolist(), strict=True))
    priced = {
        (its, ratio): replace(its, lost_sale_cost=float(f"{ratio * its.holding_cost:.6g}"))
        for its, ratio in set(pairs)
        if ratio
    }
    terms = tuple(priced.get(pair, pair[0]) for pair in pairs)
    return evaluator.changed(lambda cohort: replace(cohort, terms=terms))
