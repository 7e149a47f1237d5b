"""Finds the lost-sale cost at which a cohort serves a given share of its demand."""

import math
from dataclasses import replace

import numpy as np

from invevolve.cohort import Cohort
from invevolve.epoch.searching import best_forecaster, on_search_periods, standard_rule
from invevolve.replay.evaluator import Evaluator

# The lost-sale cost, as a multiple of the holding cost.
_LOWEST_RATIO, _HIGHEST_RATIO = 0.2, 5000.0
_TRIES = 5


def ratio_for(evaluator: Evaluator, target: float, search_end: int) -> tuple[float, float]:
    """The ratio that reaches the target on the search days, and the nearest fill rate seen.

    The odds of serving a unit grow nearly as a power of the ratio, so a few tries draw the line.
    """
    evaluator = on_search_periods(evaluator, search_end)
    ratio = min(max(target / (1 - target), _LOWEST_RATIO), _HIGHEST_RATIO)
    forecaster = best_forecaster(priced(evaluator, ratio))
    rule = evaluator.paired(standard_rule(evaluator.cohort), forecaster)
    tried: dict[float, float] = {}
    for _ in range(_TRIES):
        outcome = priced(evaluator, ratio).tune(rule, search_end).outcome
        tried[ratio] = float(outcome.fill_rate(per_sku=False)[0])
        nearest = sorted(tried, key=lambda r: abs(tried[r] - target))[:2]
        logs, odds = np.log(nearest), [_log_odds(tried[r]) for r in nearest]
        slope = (odds[1] - odds[0]) / (logs[1] - logs[0]) if len(nearest) > 1 else 0.7
        step = (_log_odds(target) - odds[0]) / min(max(slope, 0.3), 1.5)
        ratio = float(f"{min(max(nearest[0] * math.exp(step), _LOWEST_RATIO), _HIGHEST_RATIO):.3g}")
        if ratio in tried:
            break
    return ratio, tried[nearest[0]]


def priced(evaluator: Evaluator, ratio: float) -> Evaluator:
    return evaluator.changed(lambda cohort: with_ratio(cohort, ratio))


def with_ratio(cohort: Cohort, ratio: float) -> Cohort:
    """A SKU keeps a lost-sale cost that its own table gives."""
    changed = {
        terms: replace(terms, lost_sale_cost=float(f"{ratio * terms.holding_cost:.6g}"))
        for terms in cohort.distinct_terms[0]
    }
    terms = tuple(
        terms if "lost_sale_cost" in cohort.history.item(sku).terms else changed[terms]
        for sku, terms in zip(cohort.skus, cohort.terms, strict=True)
    )
    return replace(cohort, terms=terms)


def _log_odds(share: float) -> float:
    share = min(max(share, 1e-3), 1 - 1e-5)
    return math.log(share / (1 - share))
