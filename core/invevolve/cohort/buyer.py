"""Works out each supplier's calendar, and the cycle at which its freight and minimum are met.

A period's cycle comes from the sales before it, so a replay sees what an order saw on that day.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort.buying import Buying
from invevolve.cohort.history import USUAL_DAYS, SalesHistory
from invevolve.cohort.supplier import PER_ORDER, Supplier
from invevolve.cohort.terms import Terms

_LONGEST_CYCLE_DAYS = 56
LONGEST_COVER_DAYS = 182
_NOBODY = Supplier()


class Bought(NamedTuple):
    """A SKU as its supplier knows it."""

    supplier: str
    unit_cost: float


@dataclass(frozen=True, eq=False)
class Buyer:
    """Cycles go by the sales of the SKUs in `pooled`.

    `kept` serves where the tables say nothing of a SKU. `patience` scales the bars.
    """

    history: SalesHistory
    pooled: Mapping[str, Terms]
    suppliers: Mapping[str, Supplier]
    kept: Mapping[str, Bought] = field(default_factory=dict)
    patience: float = 1.0

    def of(self, sku: str) -> Bought:
        item, kept = self.history.item(sku), self.kept.get(sku, ("", 0.0))
        return Bought(
            kept[0] if item.supplier is None else item.supplier, item.unit_cost or kept[1]
        )

    def buying(self, terms: Mapping[str, Terms]) -> Buying | None:
        """None unless some supplier has freight, a minimum or a closure."""
        if not self.suppliers:
            return None
        asked = (self.suppliers.get(name, _NOBODY) for name in self._skus_by_supplier)
        return self.tables(terms) if any(s.is_joint or s.closures for s in asked) else None

    def tables(self, terms: Mapping[str, Terms]) -> Buying:
        bought = [self.of(sku) for sku in terms]
        joint = sorted({name for name, _ in bought if self.suppliers.get(name, _NOBODY).is_joint})
        numbers = {name: number for number, name in enumerate(joint, 1)}
        rows: dict[tuple[str, tuple[int, ...], int], int] = {}
        keys = (
            (name * (name in self.suppliers), its.order_days, its.shelf_life * (name in numbers))
            for (name, _), its in zip(bought, terms.values(), strict=True)
        )
        calendars = np.array([rows.setdefault(key, len(rows)) for key in keys], np.int64)
        cycles = self._cycles
        cycles |= {name: self._cycle(name) for name in joint if name not in cycles}
        gaps, covers = np.zeros((2, len(rows), self.history.periods + 1))
        for row, (name, order_days, life) in enumerate(rows):
            cycle = np.rint(cycles[name][0]).clip(1, life or None) if name in numbers else 1
            supplier = self.suppliers.get(name, _NOBODY)
            gaps[row], covers[row] = calendar_of(self.history, order_days, supplier, cycle)
        asked = [_NOBODY, *(self.suppliers[name] for name in joint)]
        return replace(
            Buying.apart(calendars, gaps, covers),
            members=np.array([numbers.get(name, 0) for name, _ in bought], np.int64),
            unit_costs=np.array([cost for _, cost in bought], float),
            asks=np.array([[getattr(each, n) for n in PER_ORDER] for each in asked], float),
            bars=self.patience * np.vstack([gaps[:1] * 0, *(cycles[name][1] for name in joint)]),
        )

    @cached_property
    def _cycles(self) -> dict[str, tuple[Floats, Floats]]:
        return {}

    @cached_property
    def _skus_by_supplier(self) -> dict[str, list[str]]:
        found: dict[str, list[str]] = {}
        for sku in sorted(self.pooled.keys() & self.history.row_of.keys()):
            found.setdefault(self.of(sku).supplier, []).append(sku)
        return found

    def _cycle(self, name: str) -> tuple[Floats, Floats]:
        """By period, the cheapest cycle that the supplier allows, and its bar.

        By Harris's formula, a cycle T costs K / T + H T / 2 a period, which is H T at its best. A
        period of waiting pays as long as it loses less than that.
        """
        history, supplier = self.history, self.suppliers[name]
        skus = self._skus_by_supplier.get(name, [])
        costs = [(self.pooled[s].holding_cost, self.pooled[s].lost_sale_cost) for s in skus]
        prices = np.column_stack([np.reshape(costs, (-1, 2)), [self.of(s).unit_cost for s in skus]])
        flows = prices.T @ history.demand[[history.row_of[sku] for sku in skus]]
        periods, span = np.arange(history.periods + 1), history.calendar.periods(USUAL_DAYS)
        first = min((history.first_period[history.row_of[sku]] for sku in skus), default=0)
        so_far = np.pad(flows.cumsum(axis=1), ((0, 0), (1, 0)))
        recent = (so_far - so_far[:, (periods - span).clip(0)]) / (periods - first).clip(1, span)
        holding, at_stake, value = recent.clip(1e-12)
        least = supplier.min_value / value
        paid = np.maximum(np.sqrt(2 * supplier.order_cost / holding), least).clip(1e-9)
        free = np.maximum(supplier.free_freight_value / value, least)
        is_free = holding * free < 2 * supplier.order_cost / paid + holding * paid
        cycle = np.where(is_free & (supplier.free_freight_value > 0), free, paid)
        cycle = cycle.clip(max=history.calendar.periods(_LONGEST_CYCLE_DAYS, least=3))
        cycle *= recent[:2].any(axis=0)
        return cycle, np.minimum(holding * cycle, at_stake / 3)


def calendar_of(
    history: SalesHistory,
    order_days: tuple[int, ...],
    supplier: Supplier = _NOBODY,
    cycle: Floats | int = 1,
) -> tuple[Floats, Floats]:
    """A row of `Buying.gaps` and one of its `covers`."""
    periods, longest = np.arange(history.periods + 1), history.calendar.periods(LONGEST_COVER_DAYS)
    columns = np.arange(len(periods) + longest)
    is_open = np.isin(history.weekdays(len(columns)), order_days)
    for closure in supplier.closures:
        dates = history.calendar.dates(history.start, columns)
        is_open &= (dates < np.datetime64(closure.first)) | (dates > np.datetime64(closure.last))
    opens: Ints = np.append(columns[is_open], len(columns))
    gaps, covers = (
        (opens[np.searchsorted(opens, periods + wait)] - periods).clip(max=longest).astype(float)
        for wait in (1, cycle)
    )
    return gaps, covers * is_open[: len(periods)]
