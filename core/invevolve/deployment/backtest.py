"""Epoch after epoch as in production, beside an arm that only ever uses the reference."""

from dataclasses import dataclass, fields
from datetime import date

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.deployment.deployment import Deployment
from invevolve.epoch.decision import Trace
from invevolve.epoch.result import EpochResult
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Progress, Seams, Settings, no_progress
from invevolve.epoch.true_demand import with_true_demand
from invevolve.errors import InputError
from invevolve.gate.rollback import CHECK_EVERY, is_losing
from invevolve.replay.simulation.accounting import Ledger
from invevolve.replay.simulation.scenario import common_start


@dataclass(frozen=True, eq=False)
class Period:
    """One epoch and the days until the next. Costs are totals over those days."""

    result: EpochResult
    window: Window
    reference_cost: float
    deployed_cost: float
    rolled_back_on: date | None


@dataclass(frozen=True, eq=False)
class Backtest:
    periods: tuple[Period, ...]
    trace: Trace

    @property
    def reference_cost(self) -> float:
        return float(self.trace.reference.cost.sum())

    @property
    def deployed_cost(self) -> float:
        return float(self.trace.policy.cost.sum())

    @property
    def saving(self) -> float:
        return saving_of(self.reference_cost, self.deployed_cost)


def saving_of(reference_cost: float, deployed_cost: float) -> float:
    return 1 - deployed_cost / reference_cost if reference_cost else 0.0


def run_backtest(
    cohort: Cohort,
    settings: Settings,
    seams: Seams,
    start: date,
    every: int,
    progress: Progress = no_progress,
) -> Backtest:
    cohort, _ = with_true_demand(cohort, settings.infer_stock_outs)
    history = cohort.history
    first = history.day_of(start)
    if not 0 < first < cohort.days:
        raise InputError(
            f"the start, {start}, must be after the first day of sales, {history.start}, and no "
            f"later than the last, {history.date_of(cohort.days - 1)}"
        )
    if every < 1:
        raise InputError(f"epochs must be at least 1 day apart, not {every}")
    arms = _Arms(cohort, first)
    days = range(first, cohort.days, every)
    periods: list[Period] = []
    previous = None
    for number, day in enumerate(days, 1):

        def report(phase: str, done: int, total: int, number: int = number) -> None:
            progress(f"Epoch {number}/{len(days)}: {phase.lower()}", done, total)

        result = run_epoch(cohort.until(day), settings, seams, previous, report).result
        periods.append(arms.advance(result, seams, Window(day, min(day + every, cohort.days))))
        previous = result.rolled_back("it was losing") if periods[-1].rolled_back_on else result
    window = Window(first, cohort.days)
    counted_from = np.maximum(history.first_day - first, 0)
    trace = Trace(
        cohort.skus, window, counted_from, _joined(arms.reference), _joined(arms.deployed)
    )
    return Backtest(tuple(periods), trace)


class _Arms:
    """Both arms start with the same stock, and each carries its own from there."""

    def __init__(self, cohort: Cohort, start: int) -> None:
        self.cohort = cohort
        self.reference: list[Ledger] = []
        self.deployed: list[Ledger] = []
        self._opening = common_start(cohort, cohort.rows, start)
        self._gains: Floats = np.zeros(0)

    def advance(self, result: EpochResult, seams: Seams, window: Window) -> Period:
        deployment = Deployment(result, self.cohort, seams.runner)
        live, rolled_back_on = any(sku.switched for sku in result.skus), None
        totals = np.zeros(2)
        for start in range(window.start, window.stop, CHECK_EVERY):
            week = Window(start, min(start + CHECK_EVERY, window.stop))
            policy_sets = (
                deployment.reference,
                deployment.deployed if live else deployment.reference,
            )
            for arm, policies in zip((self.reference, self.deployed), policy_sets, strict=True):
                arm.append(
                    deployment.run(policies, week, arm[-1].closing if arm else self._opening)
                )
            costs = np.array([arm[-1].cost.sum(axis=0) for arm in (self.reference, self.deployed)])
            totals += costs.sum(axis=1)
            self._gains = np.append(self._gains, costs[0] - costs[1]) if live else np.zeros(0)
            if is_losing(self._gains):
                live, rolled_back_on = False, self.cohort.history.date_of(week.stop)
                self._gains = np.zeros(0)
        return Period(result, window, float(totals[0]), float(totals[1]), rolled_back_on)


def _joined(ledgers: list[Ledger]) -> Ledger:
    names = [field.name for field in fields(Ledger) if field.name != "closing"]
    tables = {name: np.hstack([getattr(ledger, name) for ledger in ledgers]) for name in names}
    return Ledger(**tables, closing=ledgers[-1].closing)
