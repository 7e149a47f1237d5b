"""The terms in force today, which may not be those that a policy was tuned for."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from typing import Any

from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import NO_TERMS, REQUIRED_TERMS, Terms
from invevolve.deployment.result import SkuResult
from invevolve.errors import InputError
from invevolve.options import TERMS
from invevolve.orders.line import Remark
from invevolve.spellings import WEEKDAYS

_COSTS = ("holding_cost", "lost_sale_cost", "order_cost", "waste_cost")
_NOTABLE_COST_CHANGE = 0.1


@dataclass(frozen=True, eq=False)
class CurrentTerms:
    """The tables' terms win over the `options`, and those over the epoch's."""

    decided: Sequence[SkuResult]
    history: SalesHistory
    options: Mapping[str, Any]
    target_fill_rate: float | None = None

    def of(self, sku: str, decided: SkuResult | None) -> Terms:
        """Raises `InputError` where they are unknown, or contradict each other."""
        stated = {**self.options, **self.history.item(sku).terms}
        terms = self._with(stated, decided)
        # The epoch found a lost-sale cost only for the SKUs that it gave a policy.
        priced = "lost_sale_cost" in stated or (decided and decided.deployed)
        if self.target_fill_rate and not priced:
            return replace(terms, lost_sale_cost=self._ratio * terms.holding_cost)
        return terms

    @cached_property
    def _ratio(self) -> float:
        """Of lost-sale to holding cost, as the service target came out for the others."""
        item, target = self.history.item, self.target_fill_rate or 0.0
        ratios = [
            sku.terms.lost_sale_cost / sku.terms.holding_cost
            for sku in self._tuned
            if sku.deployed
            and sku.terms.holding_cost
            and "lost_sale_cost" not in item(sku.sku).terms
        ]
        return statistics.median(ratios) if ratios else target / max(1 - target, 1e-4)

    def _with(self, stated: dict[str, Any], decided: SkuResult | None) -> Terms:
        if decided and (decided.deployed or decided.terms != NO_TERMS):
            same = all(getattr(decided.terms, name) == value for name, value in stated.items())
            return decided.terms if same else replace(decided.terms, **stated)
        if decided and not stated:
            raise InputError(f"no policy: {decided.reason}")
        found = {**self._shared, **stated}
        for name in TERMS:
            if name not in found and (name in REQUIRED_TERMS or self._tuned):
                raise InputError(f"its {name} is not known: give it in the item table (--items)")
        return Terms(**found)

    @cached_property
    def _tuned(self) -> list[SkuResult]:
        return [sku for sku in self.decided if sku.terms != NO_TERMS]

    @cached_property
    def _shared(self) -> dict[str, Any]:
        """What a SKU that the epoch never saw takes from the others.

        A supply term must be the same for all that the tables do not give their own. Costs only
        set the safety stock, so those of the middle SKU will do.
        """
        if not self._tuned:
            return {}
        ranked = sorted({sku.terms for sku in self._tuned}, key=astuple)
        ranked.sort(key=lambda terms: terms.service_z)
        shared = {name: getattr(ranked[len(ranked) // 2], name) for name in _COSTS}
        item = self.history.item
        for name in (name for name in TERMS if name not in _COSTS):
            values = {getattr(s.terms, name) for s in self._tuned if name not in item(s.sku).terms}
            if not values and name not in REQUIRED_TERMS:
                values = {getattr(NO_TERMS, name)}
            if not values:
                values = {getattr(terms, name) for terms in ranked}
            if len(values) == 1:
                shared[name] = values.pop()
        return shared


def changes(tuned: Terms, now: Terms) -> list[Remark]:
    """
    >>> changes(Terms(5, 1, 10), Terms(20, 1, 10))
    [Remark(text='its lead time is now 20, not 5', flag='terms')]
    """
    remarks = []
    for name in TERMS if tuned is not now else ():
        old, new = getattr(tuned, name), getattr(now, name)
        if _text(old) != _text(new):
            slight = name in _COSTS and abs(new - old) <= _NOTABLE_COST_CHANGE * old
            verb = "are" if name == "order_days" else "is"
            text = f"its {name.replace('_', ' ')} {verb} now {_text(new)}, not {_text(old)}"
            remarks.append(Remark(text, None if slight else "terms"))
    return remarks


def outgrown(tuned: Terms, now: Terms) -> bool:
    """Whether an order must now last for another span, so that tuned levels no longer hold."""
    return tuned is not now and (
        tuned.lead_time != now.lead_time or tuned.longest_cover != now.longest_cover
    )


def limits(terms: Terms) -> list[str]:
    return [
        *([f"in packs of {terms.pack_size}"] if terms.pack_size > 1 else []),
        *([f"at least {terms.min_order} or none"] if terms.min_order else []),
        *([f"at most {terms.max_order}"] if terms.max_order else []),
    ]


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return "/".join(WEEKDAYS[day][:3] for day in value)
    return f"{value:g}" if isinstance(value, float) else str(value)
