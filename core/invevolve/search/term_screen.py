"""Judges forecast terms by the forecast's error, which is far less noisy than a policy's cost.

Every model is fitted on earlier periods only, so the errors are those that an order would have met.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from cachetools import LRUCache

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.errors import PolicyError
from invevolve.forecasters.regression import telling_periods
from invevolve.forecasters.signals import arrival_forecasts
from invevolve.forecasters.white_box import with_models
from invevolve.gate import radii
from invevolve.policy.forecast_terms import ForecastTerm
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.inputs import reads_forecast
from invevolve.replay.term_forecasts import failures_of, forecast_name

_ONE_SIGMA, _LUCK = 0.16, 0.025
_LEAST_GAIN = 0.0005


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
        self._errors = LRUCache[str, Floats](256)

    def sift(self, policy: Policy) -> tuple[Policy, list[Finding]]:
        """The policy with each term that adds to those before it. Raises `PolicyError`."""
        if not policy.forecast_terms:
            return policy, []
        if not reads_forecast(policy):
            raise PolicyError("its forecast terms change the forecast, which it does not read")
        kept, findings, errors = list[ForecastTerm](), [], self._plain_errors
        for term in policy.forecast_terms:
            with_it = self._errors_under(policy.keeping([*kept, term]))
            gains = (errors - with_it)[None] / max(errors.sum() / max(len(errors), 1), 1e-12)
            gain = float(gains.sum() / max(gains.size, 1))
            error, luck = (radii.of_total(gains, a, self._block) for a in (_ONE_SIGMA, _LUCK))
            findings.append(Finding(term, -gain, error, gain > max(luck, _LEAST_GAIN)))
            if findings[-1].is_kept:
                kept, errors = [*kept, term], with_it
        return policy.keeping(kept), findings

    def _errors_under(self, policy: Policy) -> Floats:
        if (name := forecast_name(policy)) not in self._errors:
            cohort = self._evaluator.with_terms(policy)
            for sku, why in failures_of(cohort).items():
                raise PolicyError(f"SKU {sku}: {why}")
            self._errors[name] = self._total(self._misses(cohort))
        return self._errors[name]

    @cached_property
    def _plain_misses(self) -> Floats:
        """Pooled on these SKUs alone, as the terms are."""
        return self._misses(with_models(replace(self._evaluator.cohort, models=(), means=None)))

    @cached_property
    def _plain_errors(self) -> Floats:
        return self._total(self._plain_misses)

    def _misses(self, cohort: Cohort) -> Floats:
        """Of the demand in the period in which each order arrives; NaN where that is hidden."""
        arrivals = np.arange(self._orders.start, self._orders.stop) + cohort.lead_times[:, None]
        sold = np.where(telling_periods(cohort, 0, cohort.periods), cohort.history.demand, np.nan)
        return np.take_along_axis(sold, arrivals, axis=1) - arrival_forecasts(cohort, self._orders)

    def _total(self, misses: Floats) -> Floats:
        """By period. A small miss counts squared, to favour the mean, and a spike only once."""
        plain = np.abs(self._plain_misses)
        usual = np.nansum(plain, axis=1) / np.maximum((plain >= 0).sum(axis=1), 1)
        return np.nansum(np.hypot(misses, usual[:, None]) - usual[:, None], axis=0)
