"""Simulated demand, and the true long-run cost of a base-stock level under it."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np
from scipy import signal

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.item import Item
from invevolve.cohort.receipts import Receipts
from invevolve.cohort.terms import Terms
from invevolve.epoch.supply import suppliers_in
from invevolve.options import Period
from invevolve.policy.baselines import BASELINES
from invevolve.replay.runner import LocalRunner
from invevolve.replay.trials import Trial
from invevolve.shop.ledger import Ledger, account
from invevolve.shop.scenario import Scenario

LEAD_IN = 40
TERMS = Terms(lead_time=5, holding_cost=1, lost_sale_cost=10)
COHORTS = (1, 10, 150)
Shape = tuple[int, int, int]  # trials, SKUs, days
Demand = Callable[[np.random.Generator, Shape], Floats]


def drifting(random: np.random.Generator, shape: Shape, memory: float, size: float) -> Floats:
    """A log-normal factor of mean 1 that follows an AR(1) process."""
    shocks = random.normal(0, size * np.sqrt(1 - memory**2), shape)
    shocks[..., 0] = random.normal(0, size, shape[:-1])
    return np.exp(signal.lfilter([1], [1, -memory], shocks) - size**2 / 2)


def shared(random: np.random.Generator, shape: Shape, cycle: int = 7) -> Floats:
    """A common season, and promotion weeks that lift every SKU at once."""
    trials, _, days = shape
    weeks = (random.random((trials, 1, days // cycle + 1)) < 0.15).repeat(cycle, axis=2)[..., :days]
    return random.poisson(
        9 * drifting(random, (trials, 1, days), 0.8, 0.2) * (1 + 0.6 * weeks), shape
    )


def rare(random: np.random.Generator, shape: Shape) -> Floats:
    """One day in a hundred, every SKU sells four times as much. A lean policy gains until then."""
    return random.poisson(10 * (1 + 3 * (random.random((shape[0], 1, shape[2])) < 0.01)), shape)


def seasonal(random: np.random.Generator, shape: Shape) -> Floats:
    """Weekly sales with a yearly swell, a peak of three weeks, and a drift that all SKUs share."""
    week = np.arange(shape[2]) % 52
    season = (1 + 0.3 * np.sin(week * np.pi / 26)) * (1 + (week >= 49))
    return random.poisson(10 * season * drifting(random, (shape[0], 1, shape[2]), 0.5, 0.1), shape)


SOON, LATE = ("weekly-soon", "weekly-seasonal-soon", "weekly-together-soon"), ("late-deliveries",)
WEEKLY = ("weekly", "weekly-seasonal", *SOON)
DEMANDS: dict[str, Demand] = {
    "independent": lambda random, shape: random.poisson(10, shape),
    "autocorrelated": lambda random, shape: random.poisson(
        10 * drifting(random, shape, 0.85, 0.35)
    ),
    "cross-correlated": shared,
    "intermittent": lambda random, shape: (
        (random.random(shape) < 0.15) * random.geometric(0.3, shape)
    ),
    "heavy-tailed": lambda random, shape: random.poisson(6 * (1 + random.pareto(2.2, shape))),
    "rare-losses": rare,
    "weekly-seasonal": seasonal,
    "late-deliveries": lambda random, shape: random.poisson(10, shape),
    "weekly": lambda random, shape: random.poisson(10, shape),
    "weekly-soon": lambda random, shape: random.poisson(10, shape),
    "weekly-seasonal-soon": seasonal,
    "weekly-together-soon": lambda random, shape: shared(random, shape, cycle=1),
}


def terms_for(name: str) -> Terms:
    return replace(TERMS, lead_time=1) if name in SOON else TERMS


def cohort_of(demand: Floats, terms: Terms = TERMS, period: Period = "day") -> Cohort:
    table = demand.reshape(-1, demand.shape[-1]).astype(float)
    skus = tuple(map(str, range(len(table))))
    history = SalesHistory(
        skus, date(2024, 1, 1), table, np.ones(table.shape, dtype=bool), period=period
    )
    return Cohort(history, (terms,) * len(table))


def with_receipts(
    cohort: Cohort, random: np.random.Generator, per_supplier: int, known: float = 1
) -> Cohort:
    """Orders come two days late on average, and one line in ten comes half full.

    A supplier's lines of a date are late together. The receipts have a `known` share of the dates.
    """
    suppliers = cohort.rows // per_supplier
    shape = suppliers[-1] + 1, cohort.periods
    rows, ordered = np.nonzero((random.random(shape) < known)[suppliers])
    due = ordered + cohort.lead_times[rows]
    came = due + random.geometric(1 / 3, shape)[suppliers[rows], ordered] - 1
    whole = np.full(len(rows), 10.0)
    lines = Receipts(rows, ordered, due, came, whole, whole - 5 * (random.random(len(rows)) < 0.1))
    named = zip(cohort.skus, suppliers.tolist(), strict=True)
    items = {sku: Item(supplier=str(number)) for sku, number in named}
    return replace(cohort, history=replace(cohort.history, receipts=lines, items=items))


def always_late(cohort: Cohort) -> Cohort:
    """Every order meets a real delay, and none that was drawn."""
    cohort = with_receipts(cohort, np.random.default_rng(3), per_supplier=5)
    supply = suppliers_in(cohort).forecast(cohort.skus, cohort.terms)
    return replace(cohort, history=replace(cohort.history, receipts=None), supply=supply)


def replay(cohort: Cohort, level: int) -> tuple[Scenario, Ledger]:
    setting = Scenario.warmed(cohort, cohort.rows, Window(LEAD_IN, cohort.periods))
    where = cohort.rows, setting.window, setting.opening
    trial = Trial(BASELINES["base-stock"], *where, values={"level": np.array([float(level)])})
    return setting, account(cohort, *where, LocalRunner().run(cohort, [trial])[0].orders)


class LongRun:
    """Stock left and demand lost per day at each base-stock level, over two million days."""

    def __init__(self, name: str, days: int) -> None:
        shape = 2_000_000 // days, 1, LEAD_IN + days
        cohort = cohort_of(DEMANDS[name](np.random.default_rng(1), shape), terms_for(name))
        self.cohort = always_late(cohort) if name in LATE else cohort
        self.periods = days
        self._known: dict[int, tuple[float, float]] = {}

    def at(self, level: int) -> tuple[float, float]:
        if level not in self._known:
            ledger = replay(self.cohort, level)[1]
            self._known[level] = (
                ledger.left[:, -self.periods :].mean(),
                ledger.lost[:, -self.periods :].mean(),
            )
        return self._known[level]

    def cost(self, level: int) -> float:
        return self.at(level)[0] + TERMS.lost_sale_cost * self.at(level)[1]

    @cached_property
    def best(self) -> int:
        start = int(self.cohort.lead_times[0] * self.cohort.history.demand.mean())
        return self.first(start, 1, lambda level: self.cost(level + 1) > self.cost(level))

    def dearer(self, share: float, step: int) -> int:
        """The nearest level, up or down from the best, that the best would save this share on."""
        wanted = self.cost(self.best) / (1 - share)
        return self.first(self.best + step, step, lambda n: n == 1 or self.cost(n) >= wanted)

    def first(self, start: int, step: int, holds: Callable[[int], bool]) -> int:
        return next(level for level in range(start, 400 * step, step) if holds(level))
