"""The same sales in shops that differ from the textbook's in one way each."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Literal

import numpy as np

from invevolve.cohort import Cohort
from invevolve.cohort.receipts import Receipts

Shop = Literal["textbook", "late", "fresh", "payday"]

_EARLIER_ORDERS = 60


def _late(cohort: Cohort, random: np.random.Generator) -> Cohort:
    """A line was ordered every day. They come up to three days late on average, and some short."""
    ordered = np.arange(-_EARLIER_ORDERS, cohort.periods)
    due, count = ordered + cohort.lead_times[0], len(ordered)
    arrived = due + random.geometric(random.uniform(0.25, 0.7), count) - 1
    received = np.where(random.random(count) < random.uniform(0, 0.2), 50.0, 100.0)
    lines = Receipts(
        np.zeros(count, np.int64), ordered, due, arrived, np.full(count, 100.0), received
    )
    return replace(cohort, history=replace(cohort.history, receipts=lines.before(cohort.periods)))


def _fresh(cohort: Cohort, random: np.random.Generator) -> Cohort:
    (terms,) = cohort.terms
    ages = {"shelf_life": int(random.integers(2, 7)), "lifo_share": random.choice([0, 0.5, 1])}
    return replace(cohort, terms=(replace(terms, **ages, waste_cost=terms.lost_sale_cost / 2),))


def _payday(cohort: Cohort, random: np.random.Generator) -> Cohort:
    """Demand is two to four times as high as a month begins, which no column says."""
    history = cohort.history
    days = np.array([history.date_of(period).day for period in range(cohort.periods)])
    lifts = np.exp(random.uniform(0.7, 1.4) * np.exp((1 - days) / random.uniform(4, 9)))
    return replace(cohort, history=replace(history, demand=np.rint(history.demand * lifts)))


SHOPS: Mapping[Shop, Callable[[Cohort, np.random.Generator], Cohort]] = {
    "textbook": lambda cohort, random: cohort,
    "late": _late,
    "fresh": _fresh,
    "payday": _payday,
}
