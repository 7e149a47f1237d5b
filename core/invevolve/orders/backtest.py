"""Epoch after epoch as in production, beside arms that keep to the reference and the comparator."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.result import EpochResult
from invevolve.epoch.decision import Trace
from invevolve.epoch.run import Epoch, run_epoch
from invevolve.epoch.settings import Progress, Seams, no_progress
from invevolve.errors import InputError
from invevolve.options import SearchOptions
from invevolve.orders.bulk import Arm, BulkOrders
from invevolve.search.library import LibraryEntry
from invevolve.shop.ledger import Ledger
from invevolve.shop.scenario import common_start
from invevolve.stockouts.true_demand import with_true_demand


@dataclass(frozen=True, eq=False)
class Stretch:
    """One epoch and the days until the next. Costs are totals over those days."""

    result: EpochResult
    window: Window
    reference_cost: float
    deployed_cost: float
    forecast_cost: float
    rolled_back_on: date | None


@dataclass(frozen=True, eq=False)
class Backtest:
    """`expected` has the forecast for the arrival of each of the trace's orders."""

    stretches: tuple[Stretch, ...]
    trace: Trace
    last: Epoch
    expected: Floats

    @property
    def reference_cost(self) -> float:
        return float(self.trace.reference.cost.sum())

    @property
    def deployed_cost(self) -> float:
        return float(self.trace.policy.cost.sum())

    @property
    def forecast_cost(self) -> float:
        return float(self.trace.forecast.cost.sum())

    @property
    def saving(self) -> float:
        return saving_of(self.reference_cost, self.deployed_cost)


def saving_of(reference_cost: float, deployed_cost: float) -> float:
    return 1 - deployed_cost / reference_cost if reference_cost else 0.0


def run_backtest(
    cohort: Cohort,
    options: SearchOptions,
    seams: Seams,
    start: date,
    every: int | None = None,
    progress: Progress = no_progress,
    table: SalesHistory | None = None,
    library: Sequence[LibraryEntry] = (),
) -> Backtest:
    """Epochs are `every` periods apart: about a month, unless it is given.

    `table` is the true demand of all cohorts, if there are others: a new SKU borrows from them too.
    """
    cohort, _ = with_true_demand(cohort, options.infer_stock_outs)
    history, calendar = cohort.history, cohort.calendar
    first, every = history.period_of(start), calendar.cadence(every) or cohort.periods
    if not 0 < first < cohort.periods:
        raise InputError(
            f"the start, {start}, must be after the first {calendar.period} of sales, "
            f"{history.start}, and no later than the last, {history.date_of(cohort.periods - 1)}"
        )
    arms, periods = _Arms(cohort.with_terms_of(first), first), range(first, cohort.periods, every)
    stretches: list[Stretch] = []
    previous, expected = None, []
    for number, period in enumerate(periods, 1):

        def report(phase: str, done: int, total: int, number: int = number) -> None:
            progress(f"Epoch {number}/{len(periods)}: {phase.lower()}", done, total)

        in_force = cohort.with_terms_of(period)
        so_far = in_force.until(period)
        epoch = run_epoch(so_far, options, seams, previous, report, library=library, simulated=True)
        window = Window(period, min(period + every, cohort.periods))
        known = in_force.until(window.stop)
        ordering = BulkOrders(epoch.result, known, table or history, window, seams.runner)
        previous = ordering.watched
        costs = arms.advance(ordering, window, previous.rolled_back_on)
        expected.append(ordering.expected(window))
        stretches.append(Stretch(epoch.result, window, *costs, previous.rolled_back_on))
    counted_from = np.maximum(history.first_period - first, 0)
    trace = Trace(
        cohort.skus, Window(first, cohort.periods), counted_from, *map(Ledger.joined, arms.ledgers)
    )
    return Backtest(tuple(stretches), trace, epoch, np.hstack(expected))


class _Arms:
    """The reference, the deployed and the comparator start alike, and each keeps its own stock."""

    def __init__(self, cohort: Cohort, start: int) -> None:
        self.ledgers: tuple[list[Ledger], ...] = ([], [], [])
        self._opening = common_start(cohort, cohort.rows, start)
        self._lead_times = cohort.lead_times

    def advance(
        self, ordering: BulkOrders, window: Window, rolled_back_on: date | None
    ) -> tuple[float, float, float]:
        turn = ordering.cohort.history.period_of(rolled_back_on) if rolled_back_on else window.stop
        spans: dict[Arm, Window] = {
            "deployed": Window(window.start, turn),
            "reference": Window(turn, window.stop),
        }
        totals, lead_times = np.zeros(3), ordering.cohort.lead_times
        for live, periods in spans.items():
            arms: tuple[Arm, ...] = ("reference", live, "comparator")
            for at, ledgers in enumerate(self.ledgers if periods.periods else ()):
                stock = ledgers[-1].closing if ledgers else self._opening
                if periods.start == window.start:
                    stock = stock.retimed(self._lead_times, lead_times)
                ledgers.append(ordering.run(arms[at], periods, stock))
                totals[at] += ledgers[-1].cost.sum()
        self._lead_times = lead_times
        return float(totals[0]), float(totals[1]), float(totals[2])
