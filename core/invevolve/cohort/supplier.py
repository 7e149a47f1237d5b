"""What a supplier asks of a whole purchase order, and when it takes one."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

from invevolve.errors import InputError
from invevolve.options import MAX_QUANTITY, TermOptions

PER_ORDER = ("order_cost", "min_value", "free_freight_value")
SUPPLIER_TERMS = ("lead_time", "order_days")


@dataclass(frozen=True)
class Closure:
    """No order is taken on these two dates or between them."""

    first: date
    last: date


@dataclass(frozen=True)
class Supplier:
    """`order_cost` is the freight, which an order worth `free_freight_value` does not pay.

    Values are in units times `unit_cost`, and 0 is none. `terms` has those of `SUPPLIER_TERMS` that
    hold for its SKUs without their own. With a `problem`, its SKUs get no order. `unsaid` names the
    fields for which its table had no column.
    """

    order_cost: float = 0.0
    min_value: float = 0.0
    free_freight_value: float = 0.0
    closures: tuple[Closure, ...] = ()
    terms: Mapping[str, Any] = field(default_factory=dict)
    problem: str = ""
    unsaid: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in PER_ORDER:
            if not 0 <= getattr(self, name) <= MAX_QUANTITY:
                raise InputError(f"{name} must be from 0 to {MAX_QUANTITY:g}")
        if any(closure.last < closure.first for closure in self.closures):
            raise InputError("closed_to lies before closed_from")
        if not set(self.terms) <= set(SUPPLIER_TERMS):
            raise InputError(f"a supplier's terms are {' and '.join(SUPPLIER_TERMS)}")
        if not set(self.unsaid) <= {*PER_ORDER, "closures"}:
            raise InputError("unsaid names an unknown field")
        vars(self)["terms"] = TermOptions(**self.terms).terms

    @property
    def is_joint(self) -> bool:
        """Whether what one SKU orders bears on the others."""
        return bool(self.order_cost or self.min_value)


def plain_name(name: str) -> str:
    return "".join(name.casefold().split())


def updated(known: Mapping[str, Supplier], newer: Mapping[str, Supplier]) -> dict[str, Supplier]:
    """A table of closures alone leaves the freight and the minimum as they were.

    >>> acme = updated({"Acme": Supplier(5, 90)}, {"ACME": Supplier(7, unsaid=("min_value",))})
    >>> acme["Acme"].order_cost, acme["Acme"].min_value
    (7, 90)
    """
    found, spelling = dict(known), {plain_name(name): name for name in known}
    for name, new in newer.items():
        if (was := spelling.get(plain_name(name))) is None:
            found[name] = new
            continue
        kept = {unsaid: getattr(known[was], unsaid) for unsaid in new.unsaid}
        terms = {**known[was].terms, **new.terms}
        found[was] = found[name] = replace(new, **kept, terms=terms, unsaid=())
    return found
