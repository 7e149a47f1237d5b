"""The one way to today's orders, for the command, the Python API and the services."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Any

from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.deployment.deployment import Deployment
from invevolve.deployment.result import EpochResult
from invevolve.errors import InputError
from invevolve.orders import dating
from invevolve.orders.counter import Counter
from invevolve.orders.current_terms import CurrentTerms
from invevolve.orders.draft import Draft
from invevolve.orders.line import OrderLine
from invevolve.orders.morning import Morning
from invevolve.orders.overrides import Override
from invevolve.orders.plan import DEFAULT_DAYS, MOST_ROWS, Plan
from invevolve.orders.projection import Projection
from invevolve.orders.purchase_list import PurchaseList
from invevolve.orders.warnings import count_warnings, uncounted_warnings
from invevolve.replay.trials import PolicyRunner
from invevolve.shop.state import StockLine
from invevolve.stockouts.true_demand import true_sales
from invevolve.wording import listed

_APART = "its supplier takes one order for all its SKUs, and the stock table lacks most of them"


@dataclass(frozen=True)
class Source:
    """What a SKU orders by: that epoch's policy, or its reference if `on_reference` says why."""

    epoch: str
    on_reference: str = ""


class Desk:
    """Prepared once on all the SKUs, so that a line never depends on which others are asked for.

    `results` are the epochs by any name. `terms` are the options in force, which win over an
    epoch's terms and lose to the tables'. Unless it is given, today follows the sales.
    A runner gets `at_once` SKUs at most. Threads may share a desk.
    """

    def __init__(
        self,
        results: Mapping[str, EpochResult],
        history: SalesHistory,
        runner: PolicyRunner,
        terms: Mapping[str, Any] | None = None,
        today: date | None = None,
        at_once: int | None = None,
    ) -> None:
        today = dating.today_of(history, today)
        history = history.with_terms_of(history.period_of(today)) if today else history
        sales = dating.sales_before(history, today)
        self._history, self._given, self._at_once = history, today, at_once
        self.today = today or dating.next_date(sales)
        self._warnings = [*history.warnings, *dating.date_warnings(history, today)]
        self._home: dict[str, str] = {}
        for name, result in results.items():
            self._home |= {sku.sku: name for sku in result.skus if sku.sku not in self._home}
        # A SKU that its epoch never saw takes what terms it lacks from those of every epoch.
        everyone = [s for n, r in results.items() for s in r.skus if self._home[s.sku] == n]
        mornings: dict[object, Morning] = {}
        self._counters: dict[str, Counter] = {}
        for name, result in results.items():
            if (seen_as := (result.known_ahead, result.infer_stock_outs)) not in mornings:
                mornings[seen_as] = Morning(true_sales(sales, *seen_as), today, self.today)
            own, shared = (
                CurrentTerms(skus, sales, terms or {}, result.target_fill_rate)
                for skus in (result.skus, everyone)
            )
            self._counters[name] = Counter(name, result, mornings[seen_as], own, shared, runner)

    def deployment(self, epoch: str) -> Deployment:
        return self._counters[epoch].deployment

    def terms(self, epoch: str) -> Mapping[str, Terms]:
        """Today's, for the SKUs that the epoch has a policy for."""
        return self._counters[epoch].todays_terms

    def look_back(self) -> None:
        """Apply the rollback test first, where nothing else watches the epochs."""
        for counter in self._counters.values():
            counter.look_back()

    def purchase_list(
        self,
        stock: Mapping[str, StockLine],
        skus: Sequence[str] | None = None,
        source_of: Callable[[str], Source] | None = None,
        overrides: Mapping[str, Override] | None = None,
    ) -> PurchaseList:
        """A line for each of `skus` that an epoch or the stock table has; by default, for all.

        `source_of` is a rollout's. Without one, a SKU orders by the first epoch that saw it.
        """
        return self._answer(stock, skus, source_of, overrides or {})[0]

    def plan(
        self,
        stock: Mapping[str, StockLine],
        periods: int | None = None,
        skus: Sequence[str] | None = None,
        source_of: Callable[[str], Source] | None = None,
        overrides: Mapping[str, Override] | None = None,
    ) -> Plan:
        """From today, for four weeks unless `periods` are given. It opens with today's list."""
        periods = periods or self._history.calendar.periods(DEFAULT_DAYS)
        if periods * len(stock) > MOST_ROWS:
            raise InputError(f"periods: a plan may have {MOST_ROWS:,} rows, one a SKU and period")
        today, answers = self._answer(stock, skus, source_of, overrides or {})
        parts, failures, warnings = [], dict[str, str](), list(today.warnings)
        for name, (lines, drafts) in answers.items():
            if drafts:
                projection = Projection(self._counters[name], drafts, periods)
                parts.append(([draft.sku for draft in drafts], projection.tables(lines)))
                failures |= projection.failures
        if failed := list(failures):
            warnings.append(
                f"the policy fails in a later period for {listed(failed, 5)}, and the plan then "
                f"has the fallback's order: {failures[failed[0]]}"
            )
        return Plan.of(self._history.calendar, today.lines, parts, periods, self.today, warnings)

    def _answer(
        self,
        stock: Mapping[str, StockLine],
        skus: Sequence[str] | None,
        source_of: Callable[[str], Source] | None,
        overrides: Mapping[str, Override],
    ) -> tuple[PurchaseList, dict[str, tuple[dict[str, OrderLine], list[Draft]]]]:
        first = next(iter(self._counters))
        if skus is None:
            skus = list(dict.fromkeys([*self._home, *sorted(stock), *self._history.known_skus]))
        asked: dict[str, dict[str, str]] = defaultdict(dict)
        unlisted = []
        mates, stock = self._with_mates(skus, stock)
        for sku in mates:
            if sku in stock or sku in self._home:
                home = self._home.get(sku) or self._home.get(self._joint.get(sku, [sku])[0], first)
                source = source_of(sku) if source_of else Source(home)
                asked[source.epoch][sku] = source.on_reference
            elif sku not in overrides:
                unlisted.append(sku)
        answers = {
            name: self._counters[name].lines(its, stock, overrides, self._at_once)
            for name, its in asked.items()
        }
        lines = {sku: line for its, _ in answers.values() for sku, line in its.items()}
        warnings = [
            *self._warnings,
            *count_warnings(self._history, stock, self._given),
            *uncounted_warnings(self._history, unlisted),
            *(warning for name in asked for warning in self._counters[name].warnings()),
        ]
        in_order = [lines[sku] for sku in skus if sku in lines]
        return PurchaseList(self.today, in_order, list(dict.fromkeys(warnings))), answers

    @cached_property
    def _joint(self) -> dict[str, list[str]]:
        """For each SKU that shares a purchase order, all that do. Those of an epoch come first."""
        first, groups = next(iter(self._counters)), defaultdict(list)
        if any(counter.buyer.suppliers for counter in self._counters.values()):
            for sku in dict.fromkeys([*self._home, *self._history.known_skus]):
                buyer = self._counters[self._home.get(sku, first)].buyer
                if (its := buyer.suppliers.get(name := buyer.of(sku).supplier)) and its.is_joint:
                    groups[name].append(sku)
        return {sku: group for group in groups.values() for sku in group}

    def _with_mates(
        self, skus: Sequence[str], stock: Mapping[str, StockLine]
    ) -> tuple[list[str], Mapping[str, StockLine]]:
        """A few SKUs must not be topped up to what all of a supplier's should share."""
        groups = {id(group): group for sku in skus if (group := self._joint.get(sku))}.values()
        mates, withheld, history = dict.fromkeys(skus), dict[str, StockLine](), self._history
        recent, rows = history.demand[:, -history.calendar.periods(28) :], history.row_of
        for group in groups:
            mates |= dict.fromkeys(counted := [sku for sku in group if sku in stock])
            selling = {sku for sku in group if sku in rows and recent[rows[sku]].any()}
            if 2 * len(selling.difference(counted)) > len(selling):
                withheld |= {sku: replace(stock[sku], problem=_APART) for sku in counted}
        return list(mates), {**stock, **withheld} if withheld else stock
