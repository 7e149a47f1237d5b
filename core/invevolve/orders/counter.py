"""One epoch's place at the desk: its policies at work on this morning's sales."""

import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

from invevolve.cohort import Window
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.deployment.deployment import Deployment, suppliers_of, tuned_terms
from invevolve.deployment.result import EpochResult, SkuResult
from invevolve.deployment.watch import has_later_sales, watched
from invevolve.errors import InputError
from invevolve.forecasters.supply import Suppliers
from invevolve.orders import dating
from invevolve.orders.current_terms import CurrentTerms
from invevolve.orders.draft import Draft, Morning
from invevolve.orders.life_rules import apply_life_rules
from invevolve.orders.line import OrderLine, Remark
from invevolve.orders.overrides import Override
from invevolve.orders.stand_in import accepted
from invevolve.orders.warnings import epoch_warnings
from invevolve.replay.trials import PolicyRunner
from invevolve.shop.state import Stock, StockLine

_UNCOUNTED = "it is not in the stock table"
_NO_SALES = "no policy, and no sales to go by"


class Counter:
    """`terms` are for the epoch's own SKUs, and `newcomers` for those that it never saw."""

    def __init__(
        self,
        name: str,
        result: EpochResult,
        morning: Morning,
        terms: CurrentTerms,
        newcomers: CurrentTerms,
        runner: PolicyRunner,
    ) -> None:
        self._name, self._morning, self._runner = name, morning, runner
        self._terms, self._newcomers = terms, newcomers
        self._result, self._decided = result, {sku.sku: sku for sku in result.skus}
        self._unseen = dating.unseen_periods(morning.sales, morning.given)
        self._lock = threading.Lock()
        self._deployment: Deployment | None = None
        self._warnings: list[str] | None = None

    @property
    def deployment(self) -> Deployment:
        """On the sales up to today, and able to serve every SKU under its terms of today."""
        with self._lock:
            if self._deployment is None:
                self._deployment = Deployment(self._result, self._sales, self._runner, self._tuned)
            return self._deployment

    @cached_property
    def _sales(self) -> SalesHistory:
        return dating.bridged(self._morning.sales, self._unseen)

    @cached_property
    def _tuned(self) -> dict[str, Terms]:
        terms = {}
        for sku in tuned_terms(self._result, self._morning.sales):
            with suppress(InputError):  # its line says why
                terms[sku] = self._terms_of(sku)
        return terms

    @cached_property
    def _suppliers(self) -> Suppliers:
        if not self._morning.sales.receipts:
            return suppliers_of(self._result, self._morning.sales)
        return suppliers_of(self._result, self._sales, self._tuned)

    def look_back(self) -> None:
        """Roll the epoch back if it is losing."""
        result, sales = self._result, self._morning.sales
        if not has_later_sales(result, sales):
            return
        seen = Deployment(result, sales, self._runner) if len(self._unseen) else self.deployment
        self._result = watched(seen)
        self._decided = {sku.sku: sku for sku in self._result.skus}

    def warnings(self) -> list[str]:
        if self._warnings is None:
            self._warnings = epoch_warnings(self._result, self._terms.history, self._morning.given)
        return self._warnings

    def lines(
        self,
        on_reference: Mapping[str, str],
        stock: Mapping[str, StockLine],
        overrides: Mapping[str, Override],
        at_once: int | None,
    ) -> dict[str, OrderLine]:
        """For each SKU in `on_reference`, whose text is empty where the policy is to order."""
        morning, opened = self._morning, []
        for sku, why in on_reference.items():
            decided, override = self._decided.get(sku), overrides.get(sku)
            if override and override.kind != "reference":
                opened.append(self._overridden(sku, override, sku in stock))
            else:
                decided = decided.on_reference(why) if decided and (why or override) else decided
                opened.append(self._open(sku, decided, stock.get(sku)))
        drafts = [item for item in opened if isinstance(item, Draft)]
        rows = morning.sales.row_of
        selling = [draft for draft in drafts if draft.sku in rows]
        means, spreads = morning.lives.usual([rows[draft.sku] for draft in selling])
        for draft, mean, spread in zip(selling, means.tolist(), spreads.tolist(), strict=True):
            draft.usual = mean, spread
        tuned = [draft for draft in drafts if draft.has_policy]
        for start in range(0, len(tuned), step := at_once or len(tuned) or 1):
            self._run_policies(tuned[start : start + step])
        return {item.sku: self._close(item, overrides.get(item.sku)) for item in opened}

    def _terms_of(self, sku: str) -> Terms:
        decided = self._decided.get(sku)
        return (self._terms if decided else self._newcomers).of(sku, decided)

    def _open(
        self, sku: str, decided: SkuResult | None, stock: StockLine | None
    ) -> Draft | OrderLine:
        """An order to work out, or at once the line of a SKU for which there is none."""
        morning, sales = self._morning, self._morning.sales
        if (item := sales.item(sku)).discontinued or item.blocked:
            why = "it is discontinued" if item.discontinued else "it is blocked for purchasing"
            return morning.line(sku, 0, "stopped", Remark(why))
        if problem := item.problem or (stock and stock.problem):
            return morning.unanswered(sku, problem)
        if sku not in sales.row_of and decided and decided.deployed:
            return morning.unanswered(sku, "it is not in the sales table")
        if not (decided or sku in sales.row_of or sku in sales.items):
            return morning.unanswered(
                sku, "no policy: it is in neither the sales nor the item table"
            )
        silence = morning.lives.silence(sku)
        if stock is None:
            if silence and silence.withdrawn and not silence.recurring:
                return morning.line(sku, 0, "stopped", Remark(silence.text(sales.calendar)))
            return morning.unanswered(sku, _UNCOUNTED)
        try:
            terms = self._terms_of(sku)
        except InputError as error:
            return morning.unanswered(sku, str(error))
        supplier = self._suppliers.record_of(sku, terms.lead_time)
        return Draft(morning, sku, decided, terms, stock, silence, supplier)

    def _overridden(self, sku: str, override: Override, is_counted: bool) -> Draft | OrderLine:
        """A fixed quantity keeps to the supplier's terms, like any other."""
        morning, why = self._morning, override.text
        if override.kind == "retired":
            return morning.line(sku, 0, "stopped", Remark(why))
        if not is_counted:  # or each table of some SKUs would buy it again
            return morning.unanswered(sku, f"{why}, but {_UNCOUNTED}")
        try:
            terms = self._terms_of(sku)
        except InputError as error:
            return morning.unanswered(sku, f"{why}, but {error}")
        quantity = accepted(override.quantity, terms) * morning.can_order(terms)
        if quantity != override.quantity:
            why += f"; the supply terms make that {quantity}"
        line = morning.line(sku, quantity, "overridden", Remark(why))
        return replace(line, **morning.figures(sku, quantity, terms))

    def _run_policies(self, drafts: list[Draft]) -> None:
        deployment = self.deployment.under({draft.sku: draft.terms for draft in drafts})
        for draft, expected in zip(drafts, deployment.expected().tolist(), strict=True):
            draft.expect(expected)
        policies = [d.decided.deployed for d in drafts if d.decided and d.decided.deployed]
        today = deployment.cohort.periods
        opening = Stock.of([draft.supply.line for draft in drafts], [d.lots for d in drafts])
        orders, fallbacks = deployment.orders(policies, Window(today, today + 1), opening)
        for row, draft in enumerate(drafts):
            draft.by_policy(int(orders[row, 0]), fallbacks.get(row))

    def _close(self, item: Draft | OrderLine, override: Override | None) -> OrderLine:
        if isinstance(item, Draft):
            answered = apply_life_rules(item)
            item = item.line() if answered else self._morning.unanswered(item.sku, _NO_SALES)
        if override and override.kind == "reference":
            return replace(item, epoch=self._name, reason=f"{override.text}; {item.reason}")
        return replace(item, epoch=self._name)
