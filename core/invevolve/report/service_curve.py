"""Stock against fill rate: the policy and the reference, tuned for dearer and cheaper lost sales.

Every point is walked through the held-out days as the gate's own was, so none has hindsight.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.epoch.reference import is_tuned
from invevolve.epoch.run import Epoch
from invevolve.epoch.split import hold_out
from invevolve.epoch.walk import Fit, Refit, Walk, reference_fit, scenario_of, walk_forward
from invevolve.errors import InputError
from invevolve.options import MAX_QUANTITY
from invevolve.replay.tuning import Proposal, outcome_of
from invevolve.shop.outcome import Outcome
from invevolve.shop.scenario import first_scored

_MOST_SKUS = 150
_STEP = 2.5
_MOST_STEPS = 3
_PRICED_SHARE = 0.8


@dataclass(frozen=True, order=True)
class Point:
    """`stock` is the total left overnight, with the lost-sale cost multiplied by `factor`."""

    fill_rate: float
    stock: float
    factor: float


def service_curves(epoch: Epoch, reference: str | None) -> dict[str, Any] | None:
    """None unless one rule went before the cohort gate."""
    trace, result = epoch.trace, epoch.result
    if not trace or not epoch.evaluator or any(c.sku is not None for c in result.certificates):
        return None
    split, rule = hold_out(epoch.evaluator.cohort, is_tuned(reference)), _rule(epoch)
    if split is None or rule is None:
        return None
    members = np.flatnonzero(split.members)
    prices = np.array(
        [epoch.evaluator.cohort.history.item(sku).unit_cost or 0.0 for sku in trace.skus]
    )
    in_money = bool((prices > 0).mean() >= _PRICED_SHARE)
    places = _sample(np.flatnonzero(prices > 0) if in_money else np.arange(len(prices)))
    if epoch.evaluator.cohort.bought.is_joint:
        places = epoch.evaluator.cohort.bought.select(members).sample(_MOST_SKUS)
    weights = prices[places] if in_money else np.ones(len(places))
    evaluator = epoch.evaluator.select(members[places])

    since = trace.window.start + int(trace.first.min())

    def point(fit: Fit, factor: float) -> Point | None:
        priced = evaluator.changed(partial(_dearer, factor=factor))
        try:
            (replay,) = walk_forward(priced, [Walk(fit, since)], split)
        except InputError:
            return None
        scenario = replace(
            scenario_of(priced, split), scored_from=first_scored(priced.cohort, since)
        )
        outcome = outcome_of(scenario, replay.orders)
        return None if replay.failures else _point(outcome, priced.cohort.rows, weights, factor)

    def of_policy(factor: float) -> Point | None:
        return point(Refit(rule, {}, since), factor)

    def of_reference(factor: float) -> Point | None:
        return point(reference_fit(reference), factor)

    today, own = (
        _point(Outcome.of(arm, trace.first), places, weights, 1.0)
        for arm in (trace.reference, trace.policy)
    )
    policy = _reaching(today.fill_rate, own, of_policy)
    references = sorted(filter(None, [today, of_reference(1 / _STEP), of_reference(_STEP)]))
    return {
        "reference": [vars(p) for p in references],
        "policy": [vars(p) for p in policy],
        "sameService": _stock_at(today.fill_rate, policy),
        "inMoney": in_money,
        "skus": len(places),
        "of": len(trace.skus),
    }


def _rule(epoch: Epoch) -> Proposal | None:
    if rule := epoch.result.rule:
        return rule
    for sku in epoch.result.skus:
        if fitted := sku.best_uncertified:
            return Proposal(fitted.source, fitted.proposer, forecaster=fitted.forecaster)
    return None


def _sample(places: Ints) -> Ints:
    return places[np.unique(np.linspace(0, len(places) - 1, _MOST_SKUS).astype(int))]


def _dearer(cohort: Cohort, factor: float) -> Cohort:
    terms = tuple(
        replace(terms, lost_sale_cost=min(terms.lost_sale_cost * factor, MAX_QUANTITY))
        for terms in cohort.terms
    )
    return replace(cohort, terms=terms)


def _point(outcome: Outcome, rows: Ints, weights: Floats, factor: float) -> Point:
    served = 1 - outcome.lost[rows].sum() / max(outcome.demand[rows].sum(), 1e-12)
    stock = outcome.mean(outcome.left, per_sku=True)[rows] @ weights
    return Point(float(served), float(stock), factor)


def _reaching(fill_rate: float, own: Point, at: Callable[[float], Point | None]) -> list[Point]:
    """A step to either side of `own`, and more until the curve spans that fill rate."""
    step = _STEP if own.fill_rate < fill_rate else 1 / _STEP
    points = [own, at(1 / step)]
    for steps in range(1, _MOST_STEPS + 1):
        points.append(last := at(step**steps))
        if last is None or (last.fill_rate - fill_rate) * (own.fill_rate - fill_rate) <= 0:
            break
    return sorted(filter(None, points))


def _stock_at(fill_rate: float, points: list[Point]) -> float | None:
    """Read off straight lines, which lie above a convex curve and so flatter nothing.

    >>> curve = [Point(0.8, 10, 1), Point(0.9, 30, 2)]
    >>> round(_stock_at(0.85, curve)), _stock_at(0.95, curve)
    (20, None)
    """
    rates, stocks = [p.fill_rate for p in points], [p.stock for p in points]
    return (
        float(np.interp(fill_rate, rates, stocks)) if rates[0] <= fill_rate <= rates[-1] else None
    )
