"""A SKU's costs and supply terms, as the one value that every layer passes along."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import ndtri

from invevolve.arrays import Floats
from invevolve.errors import InputError
from invevolve.options import TermOptions
from invevolve.spellings import EVERY_DAY


def service_z(holding_cost: Floats | float, lost_sale_cost: Floats | float) -> Floats:
    """The newsvendor's safety factor, kept finite where a cost is 0."""
    ratio = (lost_sale_cost + 1e-300) / (holding_cost + lost_sale_cost + 2e-300)
    return np.round(ndtri(np.clip(ratio, 1e-4, 1 - 1e-4)), 4)


@lru_cache(1024, typed=True)
def _checked(*values: Any) -> Mapping[str, Any]:
    """Most of a large catalogue's SKUs have the same terms."""
    names = (field.name for field in fields(Terms))
    return TermOptions(**dict(zip(names, values, strict=True))).terms


@dataclass(frozen=True)
class Terms:
    """What stock costs and how it can be ordered.

    `holding_cost` (h) is per unit left overnight and `lost_sale_cost` (p) per unit of demand lost.
    `order_days` counts Monday as 0. A unit can be sold on `shelf_life` days, counting the day it
    arrives, and `lifo_share` of demand takes the freshest. A `max_order`, `max_stock` or
    `shelf_life` of 0 means no limit.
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
    lifo_share: float = 0.0
    min_stock: int = 0
    max_stock: int = 0

    def __post_init__(self) -> None:
        given = (tuple(v) if isinstance(v, list) else v for v in vars(self).values())
        vars(self).update(_checked(*given))
        if self.largest_order < self.smallest_order:
            raise InputError(
                f"max_order {self.max_order} is below the smallest possible order, "
                f"{self.smallest_order}"
            )
        if 0 < self.max_stock < max(self.min_stock, self.smallest_order):
            raise InputError(
                f"max_stock {self.max_stock} is below min_stock or the smallest possible order"
            )

    @property
    def service_z(self) -> float:
        """
        >>> Terms(lead_time=2, holding_cost=1, lost_sale_cost=19).service_z
        1.6449
        """
        return float(service_z(self.holding_cost, self.lost_sale_cost))

    @property
    def smallest_order(self) -> int:
        """The least quantity above zero that the supplier accepts."""
        return max(1, math.ceil(self.min_order / self.pack_size)) * self.pack_size

    @property
    def largest_order(self) -> float:
        if not self.max_order:
            return math.inf
        return self.max_order // self.pack_size * self.pack_size

    @property
    def ages_shown(self) -> int:
        """The periods for which a policy is told what expires. Later ones barely touch an order."""
        return min(self.shelf_life, self.lead_time + 14)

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

    def periods_to_next_order(self, weekday: int) -> int:
        """Periods from `weekday` to the next order day after it.

        >>> Terms(2, 1, 10, order_days=(0, 3)).periods_to_next_order(3)
        4
        """
        return min((day - weekday - 1) % 7 + 1 for day in self.order_days)

    @property
    def cover_periods(self) -> list[int]:
        """From Monday, the days that an order must last; 0 where none can be placed."""
        return [self.periods_to_next_order(day) * (day in self.order_days) for day in EVERY_DAY]

    @property
    def longest_cover(self) -> int:
        """The most periods that one order must last until the next one arrives."""
        return 1 if self.order_days == EVERY_DAY else max(self.cover_periods)

    @property
    def horizon(self) -> int:
        """The most periods that an order looks at, today included."""
        return self.lead_time + self.longest_cover


REQUIRED_TERMS = ("lead_time", "holding_cost", "lost_sale_cost")
NO_TERMS = Terms(lead_time=0, holding_cost=0, lost_sale_cost=0)
"""Stands in for the terms of a SKU that has none, and is skipped for that."""
