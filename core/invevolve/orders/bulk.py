"""A backtest's fast path: what the desk would have answered in each period of an epoch.

Most SKUs follow their policy, and are replayed in one go. Only those that are new, fall silent or
come near a glut are taken through the desk's rules period by period, with their suppliers' others.
"""

from dataclasses import replace
from typing import Literal

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.supply import longest_wait
from invevolve.deployment.deployment import Deployment, buyer_of, suppliers_of
from invevolve.deployment.result import EpochResult
from invevolve.deployment.watch import watched
from invevolve.forecasters.signals import arrival_forecasts
from invevolve.orders.current_terms import CurrentTerms
from invevolve.orders.dating import sales_before
from invevolve.orders.draft import Draft, Turn
from invevolve.orders.life import least_silence
from invevolve.orders.life_rules import apply_life_rules
from invevolve.orders.morning import Morning
from invevolve.replay.stepping import needs_in, usual_before
from invevolve.replay.trials import PolicyRunner
from invevolve.replay.tuning import groups_of
from invevolve.shop.ledger import Ledger, account, advance
from invevolve.shop.needs import glut_from
from invevolve.shop.reporting import reported
from invevolve.shop.settlement import settle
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
        has_policy = np.array([sku.deployed is not None for sku in result.skus])
        self._tuned, named = np.flatnonzero(has_policy), dict(zip(cohort.skus, terms, strict=True))
        self._result, self._table, self.watched = result, table, result
        self._all: Deployment | None = None
        if tuned := {cohort.skus[row]: terms[row] for row in self._tuned}:
            whole = Deployment(result, cohort.history, runner, tuned)
            self._all, self.watched = whole.under(tuned), watched(whole)
        buying = buyer_of(result, cohort.history, named).buying(named)
        supply = self._suppliers.forecast(cohort.skus, terms)
        self.cohort = replace(cohort, terms=terms, supply=supply, buying=buying)
        self._mornings: dict[int, Morning] = {}
        new = np.flatnonzero(~has_policy & (cohort.history.first_period < window.stop))
        self._special = np.concatenate([self._tuned[self._fall_silent(window)], new])

    def run(self, arm: Arm, window: Window, opening: Stock) -> Ledger:
        cohort = self.cohort
        orders = np.zeros((len(cohort.skus), window.periods))
        if self._all:
            stock = opening.select(self._tuned)
            orders[self._tuned], _ = self._all.orders(getattr(self._all, arm), window, stock)
        ledger = account(cohort, cohort.rows, window, opening, orders)
        rows = np.union1d(self._special, self._near_a_glut(ledger, window, opening))
        if not len(rows := cohort.bought.with_mates(rows)):
            return ledger
        orders[rows] = self._step(rows, arm, window, opening.select(rows), orders[rows])
        return account(cohort, cohort.rows, window, opening, orders)

    def expected(self, window: Window) -> Floats:
        """The demand expected for each order's arrival; NaN for a SKU without a policy."""
        expected = np.full((len(self.cohort.skus), window.periods), np.nan)
        if self._all and (rule := self._all.result.shown):
            cohort = self._all.evaluator.seen_by(rule)
            expected[self._tuned] = arrival_forecasts(cohort, window)
        return expected

    def _step(self, rows: Ints, arm: Arm, window: Window, stock: Stock, orders: Floats) -> Floats:
        """`orders` holds the policies' own, which are good until one of them is changed."""
        part, tuned = self.cohort.select(rows), np.flatnonzero(np.isin(rows, self._tuned))
        terms = {part.skus[place]: part.terms[place] for place in tuned}
        deployment = self._all.under(terms) if self._all and terms else None
        policies = getattr(deployment, arm, [])
        groups, is_stale = list(groups_of(policies)), part.is_stepped
        special = np.flatnonzero(np.isin(rows, self._special)).tolist()
        for column, period in enumerate(range(window.start, window.stop)):
            wanted, fixed = orders[:, column].copy(), ~np.isin(part.rows, tuned)
            tables = np.zeros((2, len(rows), part.reach))
            if deployment:
                if is_stale:
                    wanted[tuned], _ = deployment.wanted(policies, period, stock.select(tuned))
                near = np.array(deployment.evaluator.expected(groups, period))[:, :, : part.reach]
                tables[:, tuned, : near.shape[2]] = near
            turns = Turn.all_of(part.bought, period) if special else []
            for place in special:
                draft = self._draft(part, place, period, stock, turns[place], int(wanted[place]))
                wanted[place], fixed[place] = (draft.order, draft.is_fixed) if draft else (0, True)
                if draft and draft.expected:
                    tables[:, place, : draft.span] = draft.means, draft.variances
            placed = settle(wanted, needs_in(part, period, stock, *tables), fixed).orders
            is_stale |= bool((placed != orders[:, column])[tuned].any())
            orders[:, column], stock = placed, advance(part, period, stock, placed)
        return orders

    def _draft(
        self, part: Cohort, place: int, period: int, stock: Stock, turn: Turn, by_policy: int
    ) -> Draft | None:
        row, morning = self.cohort.history.row_of[part.skus[place]], self._morning(period)
        decided, terms = self._result.skus[row], self.cohort.terms[row]
        if not turn.cover or not self._is_listed(row, period):
            return None
        line, silence = reported(part, stock, place, period), morning.lives.silence(decided.sku)
        record = self._suppliers.record_of(decided.sku, terms.lead_time, period)
        draft = Draft(morning, decided.sku, decided, terms, line, silence, record, turn)
        draft.order = by_policy
        return draft if apply_life_rules(draft) else None

    def _near_a_glut(self, ledger: Ledger, window: Window, opening: Stock) -> Ints:
        """The SKUs that may have ordered into one. A stepped replay has seen to that itself."""
        cohort, periods = self.cohort, range(window.start, window.stop)
        if cohort.is_stepped:
            return np.zeros(0, np.int64)
        placed = np.hstack([opening.past_orders, ledger.orders])
        placed = np.pad(placed.cumsum(axis=1), ((0, 0), (1, 0)))
        now = opening.past_orders.shape[1] + np.arange(window.periods)
        wait = cohort.lead_times[:, None] + longest_wait(cohort.calendar) * bool(cohort.supply)
        coming = placed[:, now] - np.take_along_axis(placed, (now - wait + 1).clip(0, now), axis=1)
        usual = np.column_stack([usual_before(cohort.history, period) for period in periods])
        span = cohort.term("lead_time")[:, None] + 1
        least = glut_from(cohort.calendar, span, usual, np.sqrt(usual * span))
        return np.flatnonzero(
            ((ledger.orders > 0) & (ledger.on_hand + coming >= least)).any(axis=1)
        )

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
