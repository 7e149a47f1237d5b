"""A backtest's fast path: what the desk would have answered in each period of an epoch.

Most SKUs follow their policy, and are replayed in one go. Only those that are new or fall silent
are taken through the rules of a SKU's life, a period at a time.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.deployment import Deployment, suppliers_of
from invevolve.deployment.result import EpochResult
from invevolve.deployment.watch import watched
from invevolve.forecasters.signals import arrival_forecasts
from invevolve.orders.current_terms import CurrentTerms
from invevolve.orders.dating import sales_before
from invevolve.orders.draft import Draft, Morning
from invevolve.orders.life import least_silence
from invevolve.orders.life_rules import apply_life_rules
from invevolve.replay.trials import PolicyRunner
from invevolve.shop.ledger import Ledger, account
from invevolve.shop.reporting import reported
from invevolve.shop.state import Stock

Arm = Literal["reference", "deployed", "comparator"]


class BulkOrders:
    """`cohort` has the epoch's SKUs, in its order, and `table` every cohort's true demand.

    `watched` is the result after the rollback test on these periods.
    """

    def __init__(
        self,
        result: EpochResult,
        cohort: Cohort,
        table: SalesHistory,
        window: Window,
        runner: PolicyRunner,
    ) -> None:
        current = CurrentTerms(result.skus, cohort.history, {}, result.target_fill_rate)
        terms = tuple(current.of(sku.sku, sku) for sku in result.skus)
        self._suppliers = suppliers_of(
            result, cohort.history, dict(zip(cohort.skus, terms, strict=True))
        )
        supply = self._suppliers.forecast(cohort.skus, terms)
        self.cohort = replace(cohort, terms=terms, supply=supply)
        self._result, self._table = result, table
        self._mornings: dict[int, Morning] = {}
        has_policy = np.array([sku.deployed is not None for sku in result.skus])
        self._tuned = np.flatnonzero(has_policy)
        silent = self._fall_silent(window)
        self._silent = self._tuned[silent]
        new = np.flatnonzero(~has_policy & (cohort.history.first_period < window.stop))
        self._special = np.concatenate([self._silent, new])
        self._part = self.cohort.select(self._special) if len(self._special) else None
        self._all: Deployment | None = None
        self._of_silent: Deployment | None = None
        self.watched = result
        if len(self._tuned):
            tuned = {cohort.skus[row]: terms[row] for row in self._tuned}
            whole = Deployment(result, cohort.history, runner, tuned)
            self._all, self.watched = whole.under(tuned), watched(whole)
            if len(silent):
                self._of_silent = whole.under({cohort.skus[r]: terms[r] for r in self._silent})

    def run(self, arm: Arm, window: Window, opening: Stock) -> Ledger:
        cohort = self.cohort
        orders = np.zeros((len(cohort.skus), window.periods))
        if self._all:
            stock = opening.select(self._tuned)
            orders[self._tuned], _ = self._all.orders(getattr(self._all, arm), window, stock)
        if self._part:
            stock = opening.select(self._special)
            orders[self._special] = self._step(
                self._part, arm, window, stock, orders[self._special]
            )
        return account(cohort, cohort.rows, window, opening, orders)

    def expected(self, window: Window) -> Floats:
        """The demand expected for each order's arrival; NaN for a SKU without a policy."""
        expected = np.full((len(self.cohort.skus), window.periods), np.nan)
        if self._all:
            cohort = self._all.evaluator.under(self._all.comparator[0].forecaster)
            expected[self._tuned] = arrival_forecasts(cohort, window)
        return expected

    def _step(self, part: Cohort, arm: Arm, window: Window, stock: Stock, orders: Floats) -> Floats:
        """`orders` holds the policies' own, which are good until a rule overrides one."""
        silent, overridden = np.arange(len(self._silent)), False
        for column, period in enumerate(range(window.start, window.stop)):
            if overridden and self._of_silent:
                policies, rest = getattr(self._of_silent, arm), Window(period, window.stop)
                orders[silent, column:], _ = self._of_silent.orders(
                    policies, rest, stock.select(silent)
                )
            wanted = orders[silent, column]
            for place in part.rows.tolist():
                orders[place, column] = self._order(
                    part, place, period, stock, int(orders[place, column])
                )
            overridden = bool((orders[silent, column] != wanted).any())
            placed = orders[:, column : column + 1]
            stock = account(part, part.rows, Window(period, period + 1), stock, placed).closing
        return orders

    def _order(self, part: Cohort, place: int, period: int, stock: Stock, by_policy: int) -> int:
        row, morning = int(self._special[place]), self._morning(period)
        decided, terms = self._result.skus[row], self.cohort.terms[row]
        if not morning.can_order(terms) or not self._is_listed(row, period):
            return 0
        line, silence = reported(part, stock, place, period), morning.lives.silence(decided.sku)
        supplier = self._suppliers.record_of(decided.sku, terms.lead_time, period)
        draft = Draft(
            morning, decided.sku, decided, terms, line, silence, supplier, order=by_policy
        )
        return draft.order if apply_life_rules(draft) else 0

    def _is_listed(self, row: int, period: int) -> bool:
        """On the morning of its first sale, a SKU is known only by a plan or a description."""
        history, sku = self.cohort.history, self.cohort.skus[row]
        announced = self.cohort.known_ahead or sku in history.items
        return period >= history.first_period[row] + (not announced)

    def _morning(self, period: int) -> Morning:
        if period not in self._mornings:
            today = self._table.date_of(period)
            self._mornings[period] = Morning(sales_before(self._table, today), None, today)
        return self._mornings[period]

    def _fall_silent(self, window: Window) -> Ints:
        """Places among the SKUs with a policy. A run without sales is at its worst as it ends."""
        history = self.cohort.history
        least, periods = least_silence(history.calendar), np.arange(window.start, window.stop)
        sold = history.sales[self._tuned, : window.stop] > 0
        so_far = np.pad(sold.cumsum(axis=1), ((0, 0), (1, 0)))
        quiet = so_far[:, periods] == so_far[:, np.maximum(periods - least, 0)]
        ends = quiet & (sold[:, periods] | (periods == window.stop - 1))
        found = set()
        for place, column in zip(*np.nonzero(ends), strict=True):
            sku = history.skus[self._tuned[place]]
            silence = self._morning(int(periods[column])).lives.silence(sku)
            if silence and not silence.recurring:
                found.add(place)
        return np.array(sorted(found), dtype=np.int64)
