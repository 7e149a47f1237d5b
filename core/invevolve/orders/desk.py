"""The one way to today's orders, for the command, the Python API and the services."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from invevolve.cohort.history import SalesHistory
from invevolve.deployment.deployment import Deployment
from invevolve.deployment.result import EpochResult
from invevolve.orders import dating
from invevolve.orders.counter import Counter
from invevolve.orders.current_terms import CurrentTerms
from invevolve.orders.draft import Morning
from invevolve.orders.line import OrderLine
from invevolve.orders.overrides import Override
from invevolve.orders.purchase_list import PurchaseList
from invevolve.orders.warnings import count_warnings, uncounted_warnings
from invevolve.replay.trials import PolicyRunner
from invevolve.shop.state import StockLine
from invevolve.stockouts.true_demand import true_sales


@dataclass(frozen=True)
class Source:
    """What a SKU orders by: that epoch's policy, or its reference if `on_reference` says why."""

    epoch: str
    on_reference: str = ""


class Desk:
    """Prepared once on all the SKUs, so that a line never depends on which others are asked for.

    `results` are the epochs by any name. `terms` are the options in force, which win over an
    epoch's terms and lose to the tables'. Unless it is given, today is the period after the sales.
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
        overrides, first = overrides or {}, next(iter(self._counters))
        if skus is None:
            skus = list(dict.fromkeys([*self._home, *sorted(stock), *self._history.known_skus]))
        asked: dict[str, dict[str, str]] = defaultdict(dict)
        unlisted = []
        for sku in skus:
            if sku in stock or sku in self._home:
                source = source_of(sku) if source_of else Source(self._home.get(sku, first))
                asked[source.epoch][sku] = source.on_reference
            elif sku not in overrides:
                unlisted.append(sku)
        lines: dict[str, OrderLine] = {}
        for name, its in asked.items():
            lines |= self._counters[name].lines(its, stock, overrides, self._at_once)
        warnings = [
            *self._warnings,
            *count_warnings(self._history, stock, self._given),
            *uncounted_warnings(self._history, unlisted),
            *(warning for name in asked for warning in self._counters[name].warnings()),
        ]
        listed = [lines[sku] for sku in skus if sku in lines]
        return PurchaseList(self.today, listed, list(dict.fromkeys(warnings)))
