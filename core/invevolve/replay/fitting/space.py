"""The box that a tuner searches, for many independent problems at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.policy.parameters import Parameter

Objective = Callable[[Ints, Floats], Floats]
"""Given some problems' numbers and a row of points for each, returns a row of costs for each."""


@dataclass(frozen=True, eq=False)
class Space:
    """A row per problem and a column per parameter."""

    low: Floats
    high: Floats
    whole: Flags

    def snap(self, points: Floats, problems: Ints | slice = slice(None)) -> Floats:
        """Move points, shaped (problem, point, parameter), to values that read well in a file."""
        low, high, grain = (part[problems, None] for part in (self.low, self.high, self._grain))
        snapped = np.rint(points * grain)
        snapped /= grain
        return np.minimum(np.maximum(snapped, low, out=snapped), high, out=snapped)

    @cached_property
    def _grain(self) -> Floats:
        digits = 3 - np.floor(np.log10(np.maximum(self.high - self.low, 1e-9)))
        return np.where(self.whole, 1.0, 10.0 ** np.maximum(digits, 0))

    def select(self, problems: Ints, columns: Flags) -> "Space":
        low, high = self.low[problems][:, columns], self.high[problems][:, columns]
        return Space(low, high, self.whole[columns])


def space_of(parameters: Sequence[Parameter], cohort: Cohort, rows: Ints, window: Window) -> Space:
    """Each SKU's ranges. Scaled ones are sized by its demand in `window`."""
    demand = cohort.history.demand[rows, window.start : window.stop]
    periods = np.maximum(
        window.stop - np.maximum(window.start, cohort.history.first_period[rows]), 1
    )
    mean = demand.sum(axis=1) / periods
    variance = np.maximum(np.einsum("ij,ij->i", demand, demand) / periods - mean**2, 0)
    cover = (cohort.horizons - cohort.lead_times)[rows]
    fixed, holding = cohort.term("order_cost")[rows], cohort.term("holding_cost")[rows]
    economic = np.sqrt(2 * mean * (fixed / np.maximum(holding, 1e-9)))
    batch = np.maximum(cohort.term("smallest_order")[rows], np.minimum(economic, 365 * mean))

    def generous(span: Ints) -> Floats:
        return span * mean + 2 * np.sqrt(span * variance) + batch

    sizes = {
        "": np.ones(len(rows)),
        "order": generous(cover),
        "position": generous(cohort.lead_times[rows] + cover),
    }
    shape = len(parameters), len(rows)
    low = np.reshape([p.low * sizes[p.scale] for p in parameters], shape).T
    high = np.reshape([p.high * sizes[p.scale] for p in parameters], shape).T
    whole = np.array([p.whole for p in parameters], dtype=bool)
    return Space(np.where(whole, np.floor(low), low), np.where(whole, np.ceil(high), high), whole)
