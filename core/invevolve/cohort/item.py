"""What the tables say of a SKU besides its sales."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any, Self

from invevolve.options import MAX_QUANTITY


@dataclass(frozen=True)
class Item:
    """None is what no table has said. Empty text, or False, lifts what an earlier table said.

    `product` and `store` are set where the sales have stores. A SKU with a `problem` gets no
    order; if that is in its sales, it is `doubted_on` some dates, with spaces between them.
    One that is `blocked` may not be bought for now. `working_days` is its lead time, if
    that counts them. `terms` has the `Terms` fields that are its own, and `labels` all other text.
    """

    product: str | None = None
    store: str | None = None
    sales_unit: str | None = None
    cohort: str | None = None
    supplier: str | None = None
    predecessor: str | None = None
    discontinued: bool | None = None
    blocked: bool | None = None
    problem: str | None = None
    doubted_on: str | None = None
    unit_cost: float | None = None
    reorder_point: float | None = None
    order_up_to: float | None = None
    working_days: float | None = None
    target_fill_rate: float | None = None
    terms: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, attributes: Mapping[str, str], terms: Mapping[str, Any] | None = None) -> Self:
        """From text by name, as a table, a message or a workspace has it.

        >>> Item.of({"unit_cost": "1.5", "discontinued": "", "brand": "Oak"}).attributes
        {'brand': 'Oak', 'discontinued': '', 'unit_cost': '1.5'}
        """
        facts: dict[str, Any] = {}
        for name in attributes.keys() & _FACTS:
            with suppress(ValueError):
                facts[_FACTS[name]] = _READERS.get(name, str)(attributes[name])
        labels = {name: text for name, text in attributes.items() if name not in _FACTS}
        return cls(**facts, terms=terms or {}, labels=labels)

    @property
    def attributes(self) -> dict[str, str]:
        """What `of` reads."""
        facts = ((name, getattr(self, own)) for name, own in _FACTS.items())
        return {**self.labels, **{name: _text(fact) for name, fact in facts if fact is not None}}

    @property
    def groups(self) -> dict[str, str]:
        """All that it may have in common with other SKUs, by name."""
        own = {"item": self.product, "store": self.store, "cohort": self.cohort}
        return {**self.labels, **{name: text for name, text in own.items() if text is not None}}

    def updated(self, newer: "Item | None") -> Self:
        if newer is None:
            return self
        said = {name: fact for name, fact in vars(newer).items() if fact is not None}
        said |= {"terms": {**self.terms, **newer.terms}, "labels": {**self.labels, **newer.labels}}
        said |= {"working_days": newer.working_days} if "lead_time" in newer.terms else {}
        return replace(self, **said)


UNDESCRIBED = Item()


def _amount(text: str) -> float:
    if not 0 <= (amount := float(text)) <= MAX_QUANTITY:
        raise ValueError(text)
    return amount


def _target(text: str) -> float:
    if not 0.5 <= (share := float(text)) < 1:
        raise ValueError(text)
    return share


def _text(fact: str | bool | float) -> str:
    if isinstance(fact, bool):
        return "yes" * fact
    return fact if isinstance(fact, str) else f"{fact:.12g}"


# Each attribute's field.
_FACTS = {"item": "product"} | {
    name: name for name in vars(UNDESCRIBED) if name not in ("product", "terms", "labels")
}
_READERS: dict[str, Any] = {"discontinued": bool, "blocked": bool}
_READERS |= dict.fromkeys(("unit_cost", "reorder_point", "order_up_to", "working_days"), _amount)
_READERS["target_fill_rate"] = _target
