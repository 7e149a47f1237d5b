"""The terms in force today, which may not be those that a policy was tuned for."""

import statistics
from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, replace
from functools import cached_property
from operator import eq
from typing import Any

from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import NO_TERMS, REQUIRED_TERMS, Terms
from invevolve.deployment.result import SkuResult
from invevolve.errors import InputError
from invevolve.options import TERMS
from invevolve.orders.line import Remark
from invevolve.policy.policy import Policy
from invevolve.replay.inputs import reads_forecast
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
        stated = {**self.options, **self.history.terms_of(sku)}
        was = decided.target_fill_rate if decided else self.target_fill_rate
        if not (target := self.history.item(sku).target_fill_rate or was):
            return self._with(stated, decided)
        # The epoch found a lost-sale cost only for the SKUs that it gave a policy.
        if decided and decided.deployed and was and decided.terms.holding_cost:
            tuned, terms = decided.terms, self._with(_without_lost_sales(stated), decided)
            factor = _odds(target) / _odds(was) * terms.holding_cost / tuned.holding_cost
            cost = factor * tuned.lost_sale_cost
        else:
            terms = self._with(stated | {"lost_sale_cost": 0.0}, decided)
            cost = self._premium * _odds(target) * terms.holding_cost
        return terms if cost == terms.lost_sale_cost else replace(terms, lost_sale_cost=cost)

    @cached_property
    def _premium(self) -> float:
        """The ratio of the two costs over the odds of the target, as it came out for the others."""
        premiums = [
            sku.terms.lost_sale_cost / sku.terms.holding_cost / _odds(sku.target_fill_rate)
            for sku in self._tuned
            if sku.deployed and sku.terms.holding_cost and sku.target_fill_rate
        ]
        return statistics.median(premiums or [1.0])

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
        own = self.history.terms_of
        for name in (name for name in TERMS if name not in _COSTS):
            values = {getattr(s.terms, name) for s in self._tuned if name not in own(s.sku)}
            if not values and name not in REQUIRED_TERMS:
                values = {getattr(NO_TERMS, name)}
            if not values:
                values = {getattr(terms, name) for terms in ranked}
            if len(values) == 1:
                shared[name] = values.pop()
        return shared


def _odds(share: float) -> float:
    return share / (1 - share)


def _without_lost_sales(terms: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in terms.items() if name != "lost_sale_cost"}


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


def outgrown(decided: SkuResult, now: Terms, is_joint: bool) -> bool:
    """Whether an order must now last for another span, which the policy does not allow for.

    One that reads the forecast and has no number of this SKU's own follows any span.
    """
    tuned, fitted = decided.terms, decided.deployed
    spans = ((its.lead_time, its.longest_cover) for its in (tuned, now))
    if fitted is None or ((tuned is now or eq(*spans)) and is_joint == bool(decided.cycle)):
        return False
    policy = Policy.parse(fitted.source)
    return not (reads_forecast(policy) and all(p.shared for p in policy.parameters))


def limits(terms: Terms) -> list[str]:
    return [
        *([f"in packs of {terms.pack_size}"] if terms.pack_size > 1 else []),
        *([f"at least {terms.min_order} or none"] if terms.min_order else []),
        *([f"at most {terms.max_order}"] if terms.max_order else []),
        *([f"keeping {terms.min_stock} in stock"] if terms.min_stock else []),
        *([f"up to a stock of {terms.max_stock}"] if terms.max_stock else []),
    ]


def _text(value: Any) -> str:
    if isinstance(value, tuple):
        return "/".join(WEEKDAYS[day][:3] for day in value)
    return f"{value:g}" if isinstance(value, float) else str(value)
