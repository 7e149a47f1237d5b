"""Judges forecast terms by the forecast's error, which is far less noisy than a policy's cost.

Every model is fitted on earlier periods only, so the errors are those that an order would have met.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from cachetools import LRUCache
from scipy.special import stdtrit

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.errors import PolicyError
from invevolve.forecasters.regression import telling_periods
from invevolve.forecasters.signals import arrival_forecasts
from invevolve.forecasters.white_box import with_models
from invevolve.gate.radii import MIN_BLOCKS
from invevolve.policy.forecast_terms import ForecastTerm
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.inputs import reads_forecast
from invevolve.replay.term_forecasts import failures_of, forecast_name

# The chance with which a term that is noise may look useful.
_LUCK = 0.025
_LEAST_GAIN = 0.001
_MOST_KEPT = 32


@dataclass(frozen=True)
class Finding:
    """A term's `change` of the error and that figure's standard `error`, as shares."""

    term: ForecastTerm
    change: float
    error: float
    is_kept: bool

    def __str__(self) -> str:
        noise = f" ± {self.error:.2%}" if np.isfinite(self.error) else " on too few periods"
        verdict = "kept" if self.is_kept else "dropped, as no sure gain"
        return f"term {self.term.name}: forecast error {self.change:+.2%}{noise}, {verdict}"


class TermScreen:
    """On the later half of the evaluator's periods, and on a year of them at most."""

    def __init__(self, evaluator: Evaluator) -> None:
        self._evaluator, cohort = evaluator, evaluator.cohort
        self._block = cohort.calendar.block_length(cohort.horizon)
        start = max(evaluator.window(cohort.periods).start, cohort.periods // 2)
        self._orders = Window(start, max(cohort.periods - int(cohort.lead_times.max()), start))
        self._kept = LRUCache[str, Floats](_MOST_KEPT)

    def sift(self, policy: Policy) -> tuple[Policy, list[Finding]]:
        """The policy with each term that adds to those before it. Raises `PolicyError`."""
        if not policy.forecast_terms:
            return policy, []
        if not reads_forecast(policy):
            raise PolicyError("its forecast terms change the forecast, which it does not read")
        kept, findings, misses = list[ForecastTerm](), [], self._plain_misses
        for term in policy.forecast_terms:
            with_it = self._misses_under(policy.keeping([*kept, term]))
            findings.append(self._finding(term, misses, with_it))
            if findings[-1].is_kept:
                kept, misses = [*kept, term], with_it
        return policy.keeping(kept), findings

    def _finding(self, term: ForecastTerm, before: Floats, after: Floats) -> Finding:
        errors, remaining, moves = map(self._by_block, (before, after, before - after))
        gains, total = (errors - remaining)[moves > 0], max(float(errors.sum()), 1e-12)
        error, gain = _standard_error(gains, moves[moves > 0]) / total, float(gains.sum()) / total
        luck = -stdtrit(max(len(gains) - 1, 1), _LUCK) * error
        return Finding(term, -gain, error, gain > max(luck, _LEAST_GAIN))

    def _misses_under(self, policy: Policy) -> Floats:
        if (name := forecast_name(policy)) not in self._kept:
            cohort = self._evaluator.with_terms(policy)
            for sku, why in failures_of(cohort).items():
                raise PolicyError(f"SKU {sku}: {why}")
            self._kept[name] = self._misses(cohort)
        return self._kept[name]

    @cached_property
    def _plain_misses(self) -> Floats:
        """Pooled on these SKUs alone, as the terms are."""
        return self._misses(with_models(replace(self._evaluator.cohort, models=(), means=None)))

    def _misses(self, cohort: Cohort) -> Floats:
        """Of the demand in the period in which each order arrives; NaN where that is hidden."""
        arrivals = np.arange(self._orders.start, self._orders.stop) + cohort.lead_times[:, None]
        sold = np.where(telling_periods(cohort, 0, cohort.periods), cohort.history.demand, np.nan)
        return np.take_along_axis(sold, arrivals, axis=1) - arrival_forecasts(cohort, self._orders)

    def _by_block(self, misses: Floats) -> Floats:
        """A small miss counts squared, to favour the mean, and a spike only once."""
        plain = np.abs(self._plain_misses)
        usual = np.nansum(plain, axis=1)[:, None] / np.maximum((plain >= 0).sum(axis=1), 1)[:, None]
        errors = np.nansum(np.hypot(misses, usual) - usual, axis=0)
        return np.bincount(np.arange(len(errors)) // self._block, errors).astype(float)


def _standard_error(gains: Floats, moves: Floats) -> float:
    """Of the sum of `gains`, each of which should grow with how far the forecast `moves`.

    That a payday gains only in its own week is then no noise. Of two estimates, the larger counts:
    each block's own deviation, or the mean deviation for a move of that size.
    """
    if (count := len(gains)) < MIN_BLOCKS:
        return math.inf
    squares = (gains - moves * gains.sum() / moves.sum()) ** 2
    return math.sqrt(
        max(squares.sum() * count, (squares / moves).sum() * moves.sum()) / (count - 1)
    )
