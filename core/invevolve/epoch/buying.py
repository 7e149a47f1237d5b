"""The purchase orders' part in an epoch: their tables, their one tuned number, and warnings."""

from dataclasses import replace

import numpy as np

from invevolve.cohort import Cohort
from invevolve.cohort.buyer import Buyer
from invevolve.cohort.buying import Buying
from invevolve.epoch.reference import fit_reference
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.tuning import SAMPLE_SIZE, outcome_of
from invevolve.shop.scenario import Scenario
from invevolve.wording import listed

# The first follows from theory, and a year has too few cycles to tell of a smaller lead.
_PATIENCES, _LEAD = np.array([1, 0.5, 2]), 0.97


def buying_for(cohort: Cohort) -> Buying | None:
    """None where no supplier asks for more than its SKUs' own terms say."""
    pooled = dict(zip(cohort.skus, cohort.terms, strict=True))
    return Buyer(cohort.history, pooled, cohort.history.suppliers).buying(pooled)


def with_patience(evaluator: Evaluator, patience: float) -> Evaluator:
    if (buying := evaluator.cohort.buying) is None:
        return evaluator
    patient = replace(buying, bars=patience * buying.bars)
    return evaluator.changed(lambda cohort: replace(cohort, buying=patient))


def best_patience(evaluator: Evaluator, search_end: int) -> float:
    """That with which the classical rule costs least on the search days. They share one replay."""
    buying = evaluator.cohort.buying
    if buying is None or not buying.is_joint:
        return 1.0
    rows = buying.sample(SAMPLE_SIZE)
    sample = evaluator.changed(lambda cohort: cohort.select(rows).until(search_end))
    policies, _ = fit_reference(sample, None, search_end)
    copies = np.tile(sample.cohort.rows, len(_PATIENCES))
    one, places = sample.cohort.bought.select(copies), np.arange(len(copies)) // len(rows)
    every = replace(
        one,
        members=(one.members + places * len(one.asks)) * (one.members > 0),
        asks=np.tile(one.asks, (len(_PATIENCES), 1)),
        bars=np.vstack(_PATIENCES[:, None, None] * one.bars),
    )
    # The sandbox's service refuses a cohort that names a SKU twice.
    sales = replace(sample.cohort.history.select(copies), skus=tuple(map(str, range(len(copies)))))
    shop = sample.changed(lambda its: replace(its.select(copies), history=sales, buying=every))
    warmed = Scenario.warmed(shop.cohort, shop.cohort.rows, shop.window(search_end))
    replay = shop.replay([policies[row] for row in copies], warmed.window, warmed.opening)
    costs = np.bincount(places, outcome_of(warmed, replay.orders).cost.sum(axis=1))
    costs[0] *= _LEAD
    return float(_PATIENCES[costs.argmin()])


def buying_warnings(cohort: Cohort) -> list[str]:
    buying = cohort.bought
    unpriced = buying.asks[buying.members, 1:].any(axis=1) & (buying.unit_costs == 0)
    skus = [cohort.skus[row] for row in np.flatnonzero(unpriced)]
    text = "have no unit_cost, and so add nothing to their supplier's minimum or free freight"
    return [f"{listed(skus, 5)} {text}"] if skus else []
