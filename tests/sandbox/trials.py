"""Small cohorts and trials, and a count of the processes that a test has started."""

from datetime import date

import numpy as np
import psutil

from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.replay.trials import Trial
from invevolve.shop.state import Stock

UNCHECKED = "tests.sandbox.unchecked_runner:UncheckedRunner"


def small_cohort(seed=0, skus=("a", "b", "c")):
    demand = np.random.default_rng(seed).poisson(5, (len(skus), 90)).astype(float)
    history = SalesHistory(skus, date(2024, 1, 1), demand, np.ones(demand.shape, dtype=bool))
    return Cohort(history, (Terms(2, 1, 10),) * len(skus))


def trial_of(source, cohort, **fields):
    return Trial(source, cohort.rows, Window(60, 90), Stock.empty(len(cohort.skus)), **fields)


def descendants():
    return {process.pid for process in psutil.Process().children(recursive=True)}
