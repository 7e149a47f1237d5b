"""Estimators of the shift margin (ξ): how far a replayed gain may overstate the coming one.

Margins and discrepancies are shares of the reference's cost, so that they carry over between
epochs and SKUs. Every estimator sees only epochs whose forward days have already happened.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window

COLD_START = 0.01
QUANTILE = 0.9
RECENT_EPOCHS = 12
PROXY_DAYS = 28
_MIN_FOR_REGRESSION = 6


@dataclass(frozen=True)
class Observation:
    """How one cohort or SKU shifted after an epoch, and how far each policy's gain moved."""

    shift: tuple[float, ...]
    discrepancies: tuple[float, ...]

    @property
    def oracle(self) -> float:
        """The margin that would just have been enough. Known only afterwards, so for diagnosis."""
        return max(self.discrepancies)


def measure_shift(cohort: Cohort, replay: Window, forward: Window, per_sku: bool) -> Floats:
    """The paper's u, a row per SKU or one for the cohort.

    Its columns are the change in mean, in spread, in the share of days without sales and in the
    planned features, and last the Wasserstein distance between the two windows' demand.
    """
    history = cohort.history

    def both(table: Floats) -> tuple[Floats, Floats]:
        return table[:, replay.start : replay.stop], table[:, forward.start : forward.stop]

    def change(statistic: Callable[..., Floats], table: Floats) -> Floats:
        before, after = both(table)
        return np.abs(statistic(after, axis=1) - statistic(before, axis=1))

    volume = np.maximum(both(history.demand)[0].mean(axis=1), 0.1)
    planned = [cohort.history.feature(name, cohort.periods) for name in cohort.known_ahead]
    moved = [change(np.mean, table) / max(both(table)[0].std(), 1e-9) for table in planned]
    before, after = (
        np.quantile(d, np.linspace(0.025, 0.975, 20), axis=1) for d in both(history.demand)
    )
    shift = np.column_stack(
        [
            change(np.mean, history.demand) / volume,
            change(np.std, history.demand) / volume,
            change(np.mean, history.demand == 0),
            np.minimum(np.mean(moved, axis=0), 3) if moved else np.zeros(len(volume)),
            np.abs(after - before).mean(axis=0) / volume,
        ]
    )
    return shift if per_sku else np.average(shift, axis=0, weights=volume)[None, :]


def historical(past: Sequence[Observation], shift: Floats) -> Floats:
    """An upper quantile of every discrepancy seen."""
    seen = [value for observation in past for value in observation.discrepancies]
    return np.full(len(shift), np.quantile(seen, QUANTILE) if seen else COLD_START)


def shift_conditioned(past: Sequence[Observation], shift: Floats) -> Floats:
    """Linear quantile regression of the oracle margin on the shift; no slope is negative."""
    if len(past) < _MIN_FOR_REGRESSION:
        return np.full(len(shift), COLD_START)
    from scipy import optimize, sparse

    design = np.array([(1.0, *observation.shift[:-1]) for observation in past])
    count, size = design.shape
    loss = np.repeat([0.0, QUANTILE, 1 - QUANTILE], [size, count, count])
    equations = sparse.hstack([design, sparse.eye(count), -sparse.eye(count)])
    oracles = [observation.oracle for observation in past]
    weights = optimize.linprog(loss, A_eq=equations, b_eq=oracles).x[:size]
    return weights[0] + shift[:, :-1] @ weights[1:]


def ipm_plug_in(past: Sequence[Observation], shift: Floats) -> Floats:
    """For gains that are Lipschitz in demand, a slope times the Wasserstein distance."""
    slopes = [o.oracle / o.shift[-1] for o in past if o.shift[-1] > 0]
    if not slopes:
        return np.full(len(shift), COLD_START)
    return np.quantile(slopes, QUANTILE) * shift[:, -1]


def larger_of_both(past: Sequence[Observation], shift: Floats) -> Floats:
    """The paper's recommendation."""
    return np.maximum(historical(past, shift), shift_conditioned(past, shift))


ESTIMATORS = {
    "max": larger_of_both,
    "historical": historical,
    "conditional": shift_conditioned,
    "ipm": ipm_plug_in,
}


def estimate(
    method: str | float, past: Sequence[Observation], cohort: Cohort, replay: Window, per_sku: bool
) -> Floats:
    """Today's margins. The latest days stand in for the coming ones, which cannot be seen."""
    proxy = Window(
        max(replay.stop - cohort.calendar.periods(PROXY_DAYS, least=4), replay.start), replay.stop
    )
    shift = measure_shift(cohort, replay, proxy, per_sku)
    if isinstance(method, str):
        return ESTIMATORS[method](past, shift)
    return np.full(len(shift), float(method))
