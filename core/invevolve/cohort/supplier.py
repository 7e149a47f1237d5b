"""What a supplier asks of a whole purchase order, and when it takes one."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from invevolve.errors import InputError
from invevolve.options import MAX_QUANTITY, TermOptions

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
    hold for its SKUs without their own. With a `problem`, its SKUs get no order.
    """

    order_cost: float = 0.0
    min_value: float = 0.0
    free_freight_value: float = 0.0
    closures: tuple[Closure, ...] = ()
    terms: Mapping[str, Any] = field(default_factory=dict)
    problem: str = ""

    def __post_init__(self) -> None:
        for name in ("order_cost", "min_value", "free_freight_value"):
            if not 0 <= getattr(self, name) <= MAX_QUANTITY:
                raise InputError(f"{name} must be from 0 to {MAX_QUANTITY:g}")
        if any(closure.last < closure.first for closure in self.closures):
            raise InputError("closed_to lies before closed_from")
        if not set(self.terms) <= set(SUPPLIER_TERMS):
            raise InputError(f"a supplier's terms are {' and '.join(SUPPLIER_TERMS)}")
        vars(self)["terms"] = TermOptions(**self.terms).terms

    @property
    def is_joint(self) -> bool:
        """Whether what one SKU orders bears on the others."""
        return bool(self.order_cost or self.min_value)
