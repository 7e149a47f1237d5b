"""A replay a period at a time, for orders that a supplier's terms or a SKU's limits bear on."""

from collections.abc import Callable

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import USUAL_DAYS, SalesHistory
from invevolve.cohort.supply import SHARES, longest_wait, outlook_columns
from invevolve.forecasters.signals import signals_of
from invevolve.shop.ledger import advance
from invevolve.shop.needs import Needs
from invevolve.shop.settlement import settle
from invevolve.shop.state import Stock

Want = Callable[[int, Stock], Floats]
"""Each SKU's order by its own policy, from the period and that morning's stock."""
Expect = Callable[[int], tuple[Floats, Floats]]
"""The means and variances of each SKU's demand from a period on."""


def expected_under(cohort: Cohort, period: int) -> tuple[Floats, Floats]:
    signals, periods = signals_of(cohort), np.array([period])
    means, spreads = (
        t.known(periods, cohort.reach)[:, 0] for t in (signals.forecast, signals.spread)
    )
    return means, spreads**2


def step_through(
    cohort: Cohort, window: Window, stock: Stock, want: Want, expect: Expect
) -> Floats:
    """Policies are asked only in the periods in which some order is due."""
    orders = np.zeros((len(cohort.skus), window.periods))
    for column, period in enumerate(range(window.start, window.stop)):
        needs = needs_in(cohort, period, stock, *expect(period))
        if needs.is_due.any():
            orders[:, column] = settle(want(period, stock), needs).orders
        if period + 1 < window.stop:
            stock = advance(cohort, period, stock, orders[:, column])
    return orders


def needs_in(cohort: Cohort, period: int, stock: Stock, means: Floats, variances: Floats) -> Needs:
    """Open orders count as they do in the step."""
    past, supply, delay = stock.past_orders, cohort.supply, np.zeros(len(means))
    if supply:
        start = outlook_columns(cohort.history)[period]
        delay = supply.outlooks[supply.members, start]
    if supply and not stock.counted:
        placed = np.arange(period - past.shape[1], period)
        overdue, wait = period - placed - cohort.lead_times[:, None], longest_wait(cohort.calendar)
        late, fill = (t[:, placed.clip(0)] for t in (supply.delays, supply.fills))
        came = np.where((fill == 1) | (placed < 0), past, (past * fill + 0.5) // 1)
        columns = start + SHARES + np.where(overdue < 0, 0, overdue.clip(1, wait))
        counted = past * supply.outlooks[supply.members[:, None], columns] * (overdue < wait)
        past = np.where(late * (placed >= 0) <= overdue, came, counted)
    position, usual = stock.on_hand + past.sum(axis=1), usual_before(cohort.history, period)
    where = cohort.calendar, cohort.term, cohort.bought, period
    return Needs(*where, position, stock.lots, means, variances, usual, delay)


def usual_before(history: SalesHistory, period: int, rows: Ints | slice = slice(None)) -> Floats:
    span = history.calendar.periods(USUAL_DAYS)
    sold = history.demand[rows, max(period - span, 0) : period].sum(axis=1)
    return sold / (period - history.first_period[rows]).clip(1, span)
