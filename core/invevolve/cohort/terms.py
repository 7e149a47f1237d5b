"""A SKU's costs and supply terms, as the one value that every layer passes along."""

import math
from dataclasses import dataclass, fields
from numbers import Real
from statistics import NormalDist
from typing import Any

from invevolve.errors import InputError

MAX_LEAD_TIME = 365
MAX_SHELF_LIFE = 3650
MAX_QUANTITY = 1e12
EVERY_DAY = (0, 1, 2, 3, 4, 5, 6)


@dataclass(frozen=True)
class Terms:
    """What stock costs and how it can be ordered.

    `holding_cost` (h) is per unit left overnight and `lost_sale_cost` (p) per unit of demand lost.
    `order_days` counts Monday as 0. A unit can be sold on `shelf_life` days, counting the day it
    arrives. A `max_order` or `shelf_life` of 0 means no limit.
    """

    lead_time: int
    holding_cost: float
    lost_sale_cost: float
    pack_size: int = 1
    min_order: int = 0
    max_order: int = 0
    order_days: tuple[int, ...] = EVERY_DAY
    order_cost: float = 0.0
    shelf_life: int = 0
    waste_cost: float = 0.0

    def __post_init__(self) -> None:
        for name in _NUMBERS:
            object.__setattr__(self, name, check_term(name, getattr(self, name)))
        if not self.order_days or not set(self.order_days) <= set(EVERY_DAY):
            raise InputError("order_days must name at least one weekday, 0 (Monday) to 6")
        object.__setattr__(self, "order_days", tuple(sorted(set(self.order_days))))
        if self.largest_order < self.smallest_order:
            raise InputError(
                f"max_order {self.max_order} is below the smallest possible order, "
                f"{self.smallest_order}"
            )

    @property
    def service_z(self) -> float:
        """The newsvendor's safety factor, kept finite where a cost is 0.

        >>> Terms(lead_time=2, holding_cost=1, lost_sale_cost=19).service_z
        1.6449
        """
        total = self.holding_cost + self.lost_sale_cost
        ratio = self.lost_sale_cost / total if total else 0.5
        return round(NormalDist().inv_cdf(min(max(ratio, 1e-4), 1 - 1e-4)), 4)

    @property
    def smallest_order(self) -> int:
        """The least quantity above zero that the supplier accepts."""
        return max(1, math.ceil(self.min_order / self.pack_size)) * self.pack_size

    @property
    def largest_order(self) -> float:
        if not self.max_order:
            return math.inf
        return self.max_order // self.pack_size * self.pack_size

    def is_like(self, other: "Terms", any_lost_sale_cost: bool = False) -> bool:
        """The same supply terms, and costs within a quarter of each other."""
        costs = {"holding_cost", "order_cost", "waste_cost", "lost_sale_cost"}
        return self == other or all(
            math.isclose(value, getattr(other, name), rel_tol=0.25)
            if name in costs
            else value == getattr(other, name)
            for name, value in vars(self).items()
            if not (any_lost_sale_cost and name == "lost_sale_cost")
        )

    def days_to_next_order(self, weekday: int) -> int:
        """Days from `weekday` to the next order day after it.

        >>> Terms(2, 1, 10, order_days=(0, 3)).days_to_next_order(3)
        4
        """
        return min((day - weekday - 1) % 7 + 1 for day in self.order_days)

    @property
    def longest_cover(self) -> int:
        """The most days that one order must last until the next one arrives."""
        if self.order_days == EVERY_DAY:
            return 1
        return max(self.days_to_next_order(day) for day in self.order_days)


_NUMBERS = tuple(field.name for field in fields(Terms) if field.name != "order_days")
_WHOLE_RANGES = {
    "lead_time": (0, MAX_LEAD_TIME),
    "pack_size": (1, MAX_QUANTITY),
    "min_order": (0, MAX_QUANTITY),
    "max_order": (0, MAX_QUANTITY),
    "shelf_life": (0, MAX_SHELF_LIFE),
}


def check_term(name: str, value: Any) -> Any:
    """Return one numeric term as its proper type, or say what is wrong with it."""
    if not isinstance(value, int | float | Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    value = float(value)
    low, high = _WHOLE_RANGES.get(name, (0, MAX_QUANTITY))
    if value < 0:
        raise InputError(f"{name} is negative ({value:g})")
    if not low <= value <= high:
        raise InputError(f"{name} must be between {low:g} and {high:g}, not {value:g}")
    if name not in _WHOLE_RANGES:
        return float(value)
    if value != int(value):
        raise InputError(f"{name} must be a whole number, not {value:g}")
    return int(value)


NO_TERMS = Terms(lead_time=0, holding_cost=0, lost_sale_cost=0)
"""Holds the place of a SKU whose terms are unknown, and which is skipped for that."""
