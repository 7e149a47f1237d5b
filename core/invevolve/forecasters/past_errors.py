"""What forecasts' past errors teach: how much each should count, and how far demand strays.

Errors are of the demand that an order must cover, and each model learns only from those that were
known on its day.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort import Cohort
from invevolve.cohort.forecast import NORMAL_SCORES
from invevolve.forecasters.signals import signals_of, spans_of

SAMPLE = 512
# What is assumed beforehand counts for so many independent errors.
_PRIOR_ERRORS = 40
_MOST_UNSEEN = 0.2
_GOLDEN = (5**0.5 - 1) / 2
# With no errors to go by, the spread widens by this share for each period ahead, up to ten.
_WIDENING = 0.05


def stacked(errors: Floats, leads: Floats, usual: Floats, trust: float = 0.0) -> list[float]:
    """The weights of the columns of `leads` that best explain `errors`, by absolute error.

    None is negative, and they add up to 1 at most. The `usual` ones count for a few errors, and
    besides for a share `trust` of them all.

    >>> leads = np.random.default_rng(0).normal(size=(9000, 2))
    >>> stacked(leads @ [0.6, -1], leads, usual=np.zeros(2))
    [0.57, 0.0]
    """
    weights, count = usual.astype(float), len(usual)
    floor = float(np.abs(errors).sum()) / max(len(errors), 1) / 2 + 1e-9
    # Moving weight to or from one column, or between two, keeps to the limits.
    moves = [*np.eye(count), *(np.eye(count)[:, None] - np.eye(count))[np.triu_indices(count, 1)]]
    for _ in range(4 * (len(errors) > 1)):
        weighted = leads / np.maximum(np.abs(errors - leads @ weights), floor)[:, None]
        information = weighted.T @ leads
        prior = (np.trace(information) / count + 1e-9) * (trust + _PRIOR_ERRORS / len(errors))
        information += prior * np.eye(count)
        aim = weighted.T @ errors + prior * usual
        for move in moves * 4:
            step = move @ (aim - information @ weights) / (move @ information @ move)
            room = weights[move < 0].sum() if move.sum() == 0 else 1 - weights.sum()
            weights += move * min(max(step, -weights[move > 0].sum()), room)
    return (np.floor(weights.clip(0) * 100 + 1e-6) / 100).tolist()


class PastErrors:
    """Those of a cohort's own forecast, on a sample of its SKUs."""

    def __init__(self, whole: Cohort) -> None:
        self._rows: Ints = whole.rows[:: -(-len(whole.skus) // SAMPLE)]
        self._cohort = cohort = self._sampled(whole)
        history, spans = cohort.history, spans_of(cohort)
        self._expected = signals_of(cohort).totals()
        self._ends = np.arange(cohort.periods + 1) + spans
        unseen = history.cut_short & (history.sales == 0)
        unseen = unseen & ~history.shelf.closed if history.shelf else unseen
        self._sold = self._over_spans(history.demand)
        self._counts = (self._over_spans(unseen) <= _MOST_UNSEEN * spans) & (self._expected > 0)

    def shares_of(self, others: Sequence[Cohort], usual: Floats, trial: int) -> list[list[float]]:
        """For each model's day, what the same cohort's other forecasts have earned by then.

        SKUs err together, so however many they are, the `usual` shares count for `trial` periods.
        """
        cohort, shares = self._cohort, []
        sampled = [self._sampled(other) for other in others]
        leads = np.dstack([signals_of(other).totals() - self._expected for other in sampled])
        differs = (np.abs(leads) > 1e-9).any(axis=2)
        for model in cohort.models:
            known = self._known(model.day, 2 * cohort.calendar.memory) & differs
            trust = trial / max(known.any(axis=0).sum(), 1)
            errors = self._sold[known] - self._expected[known]
            size = np.sqrt(self._expected[known] + 1)
            shares.append(stacked(errors / size, leads[known] / size[:, None], usual, trust))
        return shares

    def scores(self, day: int) -> tuple[float, ...]:
        """As `SharedModel` has them."""
        horizon = self._cohort.horizon
        found = self._scores[self._known(day, self._cohort.calendar.memory // 2)]
        scores = np.array(NORMAL_SCORES) * (1 + _WIDENING * min(horizon, 10))
        if len(found):
            share = len(found) / (len(found) + _PRIOR_ERRORS * horizon / 2)
            scores += share * (np.quantile(found, ndtr(NORMAL_SCORES)) - scores)
        return tuple((scores.round(3) + 0.0).tolist())

    @cached_property
    def _scores(self) -> Floats:
        """The inverse of `recurrences.quantile`. Each count is spread evenly over its unit."""
        within = (np.arange(self._sold.shape[1]) + self._rows[:, None] * 2**0.5) * _GOLDEN % 1
        root = np.sqrt(self._expected + 0.5)
        spread = np.sqrt(signals_of(self._cohort).running["noise"] * self._expected)
        return (np.sqrt(self._sold + within) - root) * 2 * root / np.maximum(spread, 1e-6)

    def _sampled(self, cohort: Cohort) -> Cohort:
        return cohort if len(self._rows) == len(cohort.skus) else cohort.select(self._rows)

    def _known(self, day: int, memory: int) -> Flags:
        return self._counts & (day - memory < self._ends) & (self._ends <= day)

    def _over_spans(self, table: Floats | Flags) -> Floats:
        totals = np.pad(table, ((0, 0), (1, 0))).cumsum(axis=1)
        return np.take_along_axis(totals, self._ends.clip(0, self._cohort.periods), axis=1) - totals


def calibrated(cohort: Cohort) -> Cohort:
    """With each model's `scores`."""
    scores = PastErrors(cohort).scores
    models = (replace(m, shared=replace(m.shared, scores=scores(m.day))) for m in cohort.models)
    return replace(cohort, models=tuple(models))
