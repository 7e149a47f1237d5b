"""One epoch's place at the desk: its policies at work on this morning's sales."""

import threading
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from invevolve.cohort.buyer import Buyer
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.deployment.deployment import Deployment, buyer_of, suppliers_of, tuned_terms
from invevolve.deployment.result import EpochResult, SkuResult
from invevolve.deployment.watch import has_later_sales, watched
from invevolve.errors import InputError
from invevolve.forecasters.choices import GIVEN
from invevolve.forecasters.supply import Suppliers
from invevolve.orders import dating
from invevolve.orders.current_terms import CurrentTerms
from invevolve.orders.draft import Draft, Turn
from invevolve.orders.life_rules import apply_life_rules
from invevolve.orders.line import OrderLine, Remark
from invevolve.orders.morning import Morning
from invevolve.orders.overrides import Override
from invevolve.orders.settling import settle_drafts
from invevolve.orders.stand_in import accepted
from invevolve.orders.warnings import epoch_warnings
from invevolve.orders.write_up import write_up
from invevolve.replay.trials import PolicyRunner
from invevolve.shop.state import Stock, StockLine
from invevolve.stockouts.true_demand import true_sales

_FORESEEN_DAYS = 182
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
                self._deployment = self.deployed_on(self.demand)
            return self._deployment

    def deployed_on(self, sales: SalesHistory) -> Deployment:
        return Deployment(self._result, sales, self._runner, self.todays_terms)

    @cached_property
    def demand(self) -> SalesHistory:
        """The `sales`, with the demand of the periods between them and today."""
        return true_sales(self.sales, self._result.known_ahead, self._result.infer_stock_outs)

    @cached_property
    def buyer(self) -> Buyer:
        return buyer_of(self._result, self.demand, self.todays_terms)

    @cached_property
    def sales(self) -> SalesHistory:
        return dating.bridged(self._morning.sales, self._unseen)

    @cached_property
    def todays_terms(self) -> dict[str, Terms]:
        terms = {}
        for sku in tuned_terms(self._result, self._morning.sales):
            with suppress(InputError):  # its line says why
                terms[sku] = self._terms_of(sku)
        return terms

    @cached_property
    def _suppliers(self) -> Suppliers:
        if not self._morning.sales.receipts:
            return suppliers_of(self._result, self._morning.sales)
        return suppliers_of(self._result, self.sales, self.todays_terms)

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
    ) -> tuple[dict[str, OrderLine], list[Draft]]:
        """For each SKU in `on_reference`, whose text is empty where the policy is to order.

        The drafts are those from which a line was worked out.
        """
        opened = {
            sku: self._open(sku, why, stock.get(sku), overrides.get(sku))
            for sku, why in on_reference.items()
        }
        drafts = [item for item in opened.values() if isinstance(item, Draft)]
        lines = {sku: item for sku, item in opened.items() if isinstance(item, OrderLine)}
        lines |= self._finished(drafts, at_once) if drafts else {}
        for sku, override in overrides.items():
            if override.kind == "reference" and sku in lines:
                lines[sku] = replace(lines[sku], reason=f"{override.text}; {lines[sku].reason}")
        for sku in [sku for sku, line in lines.items() if line.packs is None]:
            lines[sku] = replace(lines[sku], epoch=self._name, supplier=self.buyer.of(sku).supplier)
        return lines, [draft for draft in drafts if lines[draft.sku].order is not None]

    def _finished(self, drafts: list[Draft], at_once: int | None) -> dict[str, OrderLine]:
        morning, today, rows = self._morning, self.sales.periods, self._morning.sales.row_of
        buying = self.buyer.tables({draft.sku: draft.terms for draft in drafts})
        for draft, turn in zip(drafts, Turn.all_of(buying, today), strict=True):
            draft.turn = turn
        selling = [draft for draft in drafts if draft.sku in rows]
        means, spreads = morning.lives.usual([rows[draft.sku] for draft in selling])
        for draft, mean, spread in zip(selling, means.tolist(), spreads.tolist(), strict=True):
            draft.usual = mean, spread
        tuned = [draft for draft in drafts if draft.has_policy and not draft.override]
        for start in range(0, len(tuned), step := at_once or len(tuned) or 1):
            self._run_policies(tuned[start : start + step])
        places = [at for at, draft in enumerate(drafts) if _is_answered(draft)]
        answered = [drafts[at] for at in places]
        settled = settle_drafts(answered, buying.select(np.array(places)), today) if places else []
        lines = {
            draft.sku: write_up(draft, its, self.buyer.of(draft.sku), self._name)
            for draft, its in zip(answered, settled, strict=True)
        }
        return {d.sku: lines.get(d.sku) or morning.unanswered(d.sku, _NO_SALES) for d in drafts}

    def _terms_of(self, sku: str) -> Terms:
        decided = self._decided.get(sku)
        return (self._terms if decided else self._newcomers).of(sku, decided)

    def _open(
        self, sku: str, why_reference: str, stock: StockLine | None, override: Override | None
    ) -> Draft | OrderLine:
        """An order to work out, or at once the line of a SKU for which there is none."""
        morning, decided = self._morning, self._decided.get(sku)
        if override and override.kind == "retired":
            return morning.line(sku, 0, "stopped", Remark(override.text))
        fixed = override if override and override.kind == "quantity" else None
        if not fixed and (line := self._without_an_order(sku, decided, stock)):
            return line
        try:
            if stock is None:  # even if fixed, or each table of some SKUs would buy it again
                raise InputError(_UNCOUNTED)
            terms = self._terms_of(sku)
        except InputError as error:
            return morning.unanswered(sku, f"{fixed.text}, but {error}" if fixed else str(error))
        if decided and (why_reference or override):
            decided = decided.on_reference(why_reference)
        record, silence = (
            self._suppliers.record_of(sku, terms.lead_time),
            morning.lives.silence(sku),
        )
        return Draft(morning, sku, decided, terms, stock, silence, record, override=fixed)

    def _without_an_order(
        self, sku: str, decided: SkuResult | None, stock: StockLine | None
    ) -> OrderLine | None:
        morning, sales = self._morning, self._morning.sales
        if (item := sales.item(sku)).discontinued or item.blocked:
            why = "it is discontinued" if item.discontinued else "it is blocked for purchasing"
            return morning.line(sku, 0, "stopped", Remark(why))
        if problem := sales.problem_of(sku) or (stock and stock.problem):
            return morning.unanswered(sku, problem)
        if sku not in sales.row_of and decided and decided.deployed:
            return morning.unanswered(sku, "it is not in the sales table")
        if not (decided or sku in sales.row_of or sku in sales.items):
            why = "no policy: it is in neither the sales nor the item table"
            return morning.unanswered(sku, why)
        silence = None if stock else morning.lives.silence(sku)
        if silence and silence.withdrawn and not silence.recurring:
            return morning.line(sku, 0, "stopped", Remark(silence.text(sales.calendar)))
        return None

    def _run_policies(self, drafts: list[Draft]) -> None:
        deployment = self.deployment.under({draft.sku: draft.terms for draft in drafts})
        policies = [d.decided.deployed for d in drafts if d.decided and d.decided.deployed]
        tables = deployment.expected(policies, deployment.cohort.calendar.periods(_FORESEEN_DAYS))
        for draft, means, variances in zip(drafts, *tables, strict=True):
            draft.expect(means, variances)
        opening = Stock.of([draft.supply.line for draft in drafts], [d.lots for d in drafts])
        wanted, fallbacks = deployment.wanted(policies, self.sales.periods, opening, True)
        for row, (draft, units) in enumerate(zip(drafts, wanted.tolist(), strict=True)):
            draft.by_policy(units, fallbacks.get(row), self._result.draws_on(policies[row], GIVEN))


def _is_answered(draft: Draft) -> bool:
    """An operator's quantity keeps to the supply terms, but stands on the day that it is given."""
    if override := draft.override:
        goes = draft.turn.cover or override.since == str(dating.next_date(draft.morning.sales))
        quantity = accepted(override.quantity, draft.terms) if goes else 0
        changed = f"; the supply terms make that {quantity}" * (quantity != override.quantity)
        draft.fix(quantity, "overridden", Remark(override.text + changed))
    elif not apply_life_rules(draft):
        return False
    draft.add_what_is_owed()
    return True
