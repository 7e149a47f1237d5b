"""The 96 stationary scenarios: six demand laws of mean about 5, four lead times, four penalties."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from itertools import product

import numpy as np
from scipy import stats

from benchmarks.experiments.exact import System
from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms

_UNITS = np.arange(160)
LEAD_TIMES = (1, 2, 3, 4)
PENALTIES = (4, 9, 19, 39)
TEST_BED = ("geometric", "poisson")
"""The laws of Zipkin's 32 cases."""


def _rounded(law: stats.rv_continuous) -> Floats:
    return law.cdf(_UNITS + 0.5) - law.cdf(_UNITS - 0.5)


LAWS = {
    "geometric": stats.geom(1 / 6, loc=-1).pmf(_UNITS),
    "poisson": stats.poisson(5).pmf(_UNITS),
    "binomial": stats.binom(10, 0.5).pmf(_UNITS),
    "gamma": _rounded(stats.gamma(2, scale=2.5)),
    "half-normal": _rounded(stats.halfnorm(scale=5 * np.sqrt(np.pi / 2))),
    "uniform": stats.randint(0, 11).pmf(_UNITS),
}


@dataclass(frozen=True)
class Case:
    law: str
    penalty: int
    lead_time: int

    @property
    def system(self) -> System:
        return System(LAWS[self.law], self.penalty, self.lead_time)


SCENARIOS = tuple(Case(*case) for case in product(LAWS, PENALTIES, LEAD_TIMES))


def draw(scenarios: Sequence[Case], days: int, random: np.random.Generator) -> Cohort:
    """A SKU per scenario, each with demand of its own."""
    demand = np.array([random.choice(_UNITS, days, p=LAWS[s.law]) for s in scenarios], dtype=float)
    names = tuple(f"{s.law} p={s.penalty} L={s.lead_time}" for s in scenarios)
    history = SalesHistory(names, date(2001, 1, 1), demand, np.ones(demand.shape, dtype=bool))
    return Cohort(history, tuple(Terms(s.lead_time, 1, s.penalty) for s in scenarios))
