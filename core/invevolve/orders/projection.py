"""Runs one epoch's policies forward from this morning, with demand as it is forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.cohort.buyer import LONGEST_COVER_DAYS
from invevolve.cohort.history import SalesHistory, Shelf
from invevolve.deployment.deployment import Deployment
from invevolve.orders.counter import Counter
from invevolve.orders.draft import Draft
from invevolve.orders.line import OrderLine
from invevolve.orders.stand_in import accepted
from invevolve.replay.parts import part_count
from invevolve.replay.stepping import needs_in
from invevolve.replay.tuning import SkuPolicies
from invevolve.shop.ledger import account
from invevolve.shop.settlement import settle
from invevolve.shop.state import Stock

_LEDGER = {"order": "orders", "freight": "freight", "on_hand": "on_hand"}
_LEDGER |= {"demand": "demand", "lost_sales": "lost", "waste": "wasted", "left": "left"}
_RANGE = float(ndtri(0.9))


class Projection:
    """Deliveries come as promised. The forecast stays as it is today, since nothing new is seen."""

    def __init__(self, counter: Counter, drafts: Sequence[Draft], periods: int) -> None:
        self._counter, self._drafts, self._periods = counter, drafts, periods
        self._today = counter.sales.periods
        self._tuned = np.flatnonzero([d.policy is not None and d.has_policy for d in drafts])
        self._untuned = np.setdiff1d(np.arange(len(drafts)), self._tuned).tolist()
        self._policies = [d.policy for d in drafts if d.policy and d.has_policy]
        self.failures: dict[str, str] = {}

    def tables(self, lines: Mapping[str, OrderLine]) -> dict[str, Floats]:
        """By SKU and period. Today's orders are those of the `lines`. Fills `failures`, by SKU."""
        shop, (stock, booked) = self._shop, self._opening()
        found = {name: np.zeros((len(shop.skus), self._periods)) for name in _LEDGER}
        orders = np.array([lines[sku].order for sku in shop.skus], float)
        for column, period in enumerate(range(self._today, self._today + self._periods)):
            orders = self._orders(period, stock) if column else orders
            ledger = account(shop, shop.rows, Window(period, period + 1), stock, orders[:, None])
            for name, own in _LEDGER.items():
                found[name][:, column] = getattr(ledger, own)[:, 0]
            stock = _with_booked(ledger.closing, booked[:, column], shop)
        left = found.pop("left")
        before = np.column_stack([[d.supply.on_hand for d in self._drafts], left[:, :-1]])
        costs = np.array([self._counter.buyer.of(sku).unit_cost or np.nan for sku in shop.skus])
        found |= {"arrivals": found["on_hand"] - before, "value": found["order"] * costs[:, None]}
        return found | self._risks(found)

    def _orders(self, period: int, stock: Stock) -> Floats:
        shop, tuned = self._shop, self._tuned
        ahead = slice(period - self._today, period - self._today + shop.reach)
        means, variances = (table[:, ahead] for table in self._expected)
        needs = needs_in(shop, period, stock, means, variances)
        if not needs.is_due.any():
            return np.zeros(len(shop.skus))
        # Without a policy, a SKU orders up to its forecast and a newsvendor's safety stock.
        wanted = needs.asked[0] + shop.term("service_z") * needs.asked[1] - needs.position
        for row in self._untuned:
            wanted[row] = accepted(wanted[row], shop.terms[row]) * bool(needs.cover[row])
        for rows, part, policies in self._parts:
            wanted[tuned[rows]], fallbacks = part.wanted(
                policies, period, stock.select(tuned[rows])
            )
            self.failures |= {part.cohort.skus[row]: its.reason for row, its in fallbacks.items()}
        return settle(wanted, needs, self._stopped).orders

    @cached_property
    def _stopped(self) -> Flags:
        return np.array([draft.status == "stopped" for draft in self._drafts])

    @cached_property
    def _parts(self) -> list[tuple[Ints, Deployment, SkuPolicies]]:
        """Each is asked in every period, and so must be small enough for a runner to keep."""
        if not self._policies:
            return []
        terms = [(self._drafts[row].sku, self._drafts[row].terms) for row in self._tuned.tolist()]
        later = self._counter.deployed_on(self._sales)
        return [
            (rows, later.under(dict(terms[at] for at in rows)), [self._policies[at] for at in rows])
            for rows in np.array_split(np.arange(len(terms)), part_count(later.cohort, len(terms)))
        ]

    @cached_property
    def _expected(self) -> tuple[Floats, Floats]:
        """From today on. A SKU without a policy goes on at today's rate."""
        drafts, calendar = self._drafts, self._counter.sales.calendar
        longest = calendar.periods(LONGEST_COVER_DAYS if self._counter.buyer.suppliers else 7)
        width = self._periods + max(draft.terms.lead_time for draft in drafts) + longest
        tables = np.zeros((2, len(drafts), width))
        for row in self._untuned:
            draft, (usual, spread) = drafts[row], drafts[row].usual
            own = draft.means[: draft.span].mean(), draft.variances[: draft.span].mean()
            tables[:, row] = np.reshape((usual, spread**2) if draft.override else own, (2, 1))
        if terms := {drafts[row].sku: drafts[row].terms for row in self._tuned.tolist()}:
            found = self._counter.deployment.under(terms).expected(self._policies, width)
            tables[:, self._tuned] = np.array(found)[:, :, :width]
        return tables[0], tables[1]

    @cached_property
    def _sales(self) -> SalesHistory:
        """With the forecast as demand, in periods of which the forecaster learns nothing."""
        counter, skus = self._counter, [draft.sku for draft in self._drafts]
        past = counter.demand.with_skus(skus)
        more = ((0, 0), (0, self._periods))
        demand = np.pad(past.demand, more)
        demand[[past.row_of[sku] for sku in skus], self._today :] = self._expected[0][
            :, : self._periods
        ]
        closed = np.pad(past.shelf.closed if past.shelf else np.zeros(self._today, bool), more[1])
        unseen = Shelf(
            closed, np.pad(past.cut_short, more, constant_values=True), np.pad(past.sales, more)
        )
        stop = self._today + self._expected[0].shape[1]
        features = {name: past.feature(name, stop) for name in past.features}
        recorded = np.pad(past.recorded, more, constant_values=True)
        return replace(past, demand=demand, recorded=recorded, shelf=unseen, features=features)

    @cached_property
    def _shop(self) -> Cohort:
        terms, sales = {draft.sku: draft.terms for draft in self._drafts}, self._sales
        buying = replace(self._counter.buyer, history=sales).buying(terms)
        history = replace(sales, features={}, receipts=None).select(
            [sales.row_of[s] for s in terms]
        )
        return Cohort(history, tuple(terms.values()), buying=buying)

    def _opening(self) -> tuple[Stock, Floats]:
        """Today's stock, and by period what was ordered long ago and is then a lead time away."""
        lines, lots, booked = [], [], np.zeros((len(self._drafts), self._periods))
        for row, draft in enumerate(self._drafts):
            supply, lead_time = draft.supply, draft.terms.lead_time
            arrivals = [*supply.arrivals[:-1], supply.arrivals[-1] - supply.far_counted]
            lines.append(replace(supply, arrivals=arrivals).line if supply.far else supply.line)
            lots.append(draft.ages() if draft.terms.shelf_life else ())
            booked[row, 0] -= min(supply.owed, draft.order)
            for periods, quantity in supply.far:
                if (column := periods - max(lead_time, 1)) < self._periods:
                    booked[row, column] += quantity
        return Stock.of(lines, lots), booked

    def _risks(self, found: Mapping[str, Floats]) -> dict[str, Floats]:
        """A period's stock is settled by the last order that could arrive for it.

        So it is as uncertain as the demand since that order was placed.
        """
        shop, columns = self._shop, np.arange(self._periods)
        buying, planned = shop.bought, slice(self._today, self._today + self._periods)
        is_open = buying.covers[buying.calendars, planned] > 0
        is_sent = buying.by_supplier(found["order"])[buying.members] > 0
        reviews = is_open & (is_sent | (buying.members[:, None] == 0))
        last = np.maximum.accumulate(reviews * columns, axis=1)
        since = np.take_along_axis(last, (columns - shop.lead_times[:, None]).clip(0), axis=1)
        so_far = np.pad(self._expected[1][:, : self._periods].cumsum(axis=1), ((0, 0), (1, 0)))
        spread = np.sqrt((so_far[:, 1:] - np.take_along_axis(so_far, since, axis=1)).clip(0))
        spare = found["on_hand"] - found["demand"]
        return {
            "stock_low": (spare - _RANGE * spread).clip(0),
            "stock_high": (spare + _RANGE * spread).clip(0),
            "stock_out_risk": ndtr(-(spare + 0.5) / spread.clip(1e-9)) * (found["demand"] > 0),
        }


def _with_booked(stock: Stock, booked: Floats, shop: Cohort) -> Stock:
    """They come with the last period's order, or tomorrow where that has come already."""
    past, on_hand, is_late = stock.past_orders.copy(), stock.on_hand, shop.lead_times > 0
    past[:, -1] = (past[:, -1] + booked * is_late).clip(0)
    return replace(stock, on_hand=(on_hand + booked * ~is_late).clip(0), past_orders=past)
