"""The reference, the comparator and the policy side by side, and beside what really happened."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.epoch.decision import Trace
from invevolve.gate import radii
from invevolve.orders.backtest import saving_of
from invevolve.report.packing import coarse, packed
from invevolve.shop.outcome import Outcome

View = dict[str, Any]


class Arms:
    """`expected` has, per SKU and period of the trace, the forecast for that order's arrival."""

    def __init__(self, cohort: Cohort, trace: Trace, expected: Floats) -> None:
        self._trace, self._expected = trace, expected
        rows = np.array([cohort.history.row_of[sku] for sku in trace.skus])
        self._cohort = cohort if trace.skus == cohort.skus else cohort.select(rows)
        self._reference, self._policy, self._comparator = (
            Outcome.of(arm, trace.first) for arm in (trace.reference, trace.policy, trace.forecast)
        )
        self._periods = self._policy.cost.shape[1]
        self._shown = slice(trace.window.stop - self._periods, trace.window.stop)

    def sku_costs(self) -> dict[str, View]:
        arms = self._reference, self._policy
        costs = np.column_stack([arm.mean(arm.cost, per_sku=True) for arm in arms]).round(4)
        return {
            sku: {"place": place, "costs": pair}
            for place, (sku, pair) in enumerate(zip(self._trace.skus, costs.tolist(), strict=True))
        }

    def view(self) -> View:
        history, trace, stocked = self._cohort.history, self._trace, self._stocked()
        tables = {
            "demand": trace.policy.demand,
            "referenceStock": trace.reference.on_hand,
            "policyStock": trace.policy.on_hand,
            "referenceOrders": trace.reference.orders,
            "policyOrders": trace.policy.orders,
            "forecast": coarse(self._at_arrival()),
        }
        tables = {
            name: table[:, trace.window.periods - self._periods :] for name, table in tables.items()
        }
        if history.shelf and history.shelf.sales is not None:
            tables["sales"] = history.sales[:, self._shown]
        if stocked is not None:
            tables["counted"] = stocked + history.sales[:, self._shown]
        periods = np.arange(self._shown.start, self._shown.stop)
        arms = self._reference, self._policy, self._comparator
        return {
            "saving": self._saving(self._reference),
            "againstForecast": self._saving(self._comparator),
            "dates": history.calendar.dates(history.start, periods).astype(str).tolist(),
            "arms": [_arm(arm) for arm in arms],
            "itemised": list(map(_itemised, arms)) if self._has_waste_or_freight(arms) else None,
            "actual": None if stocked is None else self._actual(stocked),
            "tables": packed(tables),
        }

    def _has_waste_or_freight(self, arms: Iterable[Outcome]) -> bool:
        freight = (arm.ledger.freight.any() for arm in arms if arm.ledger)
        return bool(self._cohort.term("shelf_life").any() or any(freight))

    def _saving(self, other: Outcome) -> View:
        cohort, gains = self._cohort, other.cost - self._policy.cost
        cost = max(float(other.cost.mean()), 1e-12) if self._periods else 1
        block = cohort.calendar.block_length(cohort.horizon)
        radius = min(radii.of_total(gains, 0.025, block) / cost, 1e6)
        saving = saving_of(float(other.cost.sum()), float(self._policy.cost.sum()))
        return {"saving": saving, "lower": saving - radius, "upper": min(saving + radius, 1)}

    def _at_arrival(self) -> Floats:
        """Each forecast moved to the period that it was for."""
        made = np.arange(self._expected.shape[1]) - self._cohort.lead_times[:, None]
        moved = np.take_along_axis(self._expected, np.maximum(made, 0), axis=1)
        return np.where(made >= 0, moved, np.nan)

    def _stocked(self) -> Floats | None:
        """The stock really left after each period; NaN until a SKU is first counted."""
        history = self._cohort.history
        if history.shelf is None or history.shelf.on_hand is None:
            return None
        counts, sales = np.maximum(history.shelf.on_hand, 0), history.sales
        # Sales often equal a morning count and never exceed it; a closing count they often exceed.
        closing = (sales > counts).sum() > ((sales == counts) & (sales > 0)).sum()
        stocked = counts if closing else np.maximum(counts - sales, 0)
        # The reader fills a gap with one more than was sold, so that it is not a stock-out.
        counted = np.logical_or.accumulate(counts != sales + 1, axis=1)
        return np.where(counted, stocked, np.nan)[:, self._shown]

    def _actual(self, stocked: Floats) -> View | None:
        """On the SKU-periods that have a count and that the replay scores."""
        history, policy = self._cohort.history, self._policy
        scored = ~np.isnan(stocked) & (np.arange(self._periods) >= policy.first[:, None])
        if not scored.any():
            return None
        lost = (history.demand - history.sales)[:, self._shown]
        prices = np.array([history.item(sku).unit_cost or np.nan for sku in history.skus])
        rows = scored.any(axis=1)

        def figures(left: Floats, lost: Floats) -> View:
            stock = np.where(scored, left, 0).sum(axis=1)[rows] / scored.sum(axis=1)[rows]
            value = float(stock @ prices[rows])
            return {
                "stock": float(stock.sum()),
                "value": None if np.isnan(value) else value,
                "lost": float(lost[scored].sum()),
                "fillRate": float(1 - lost[scored].sum() / max(policy.demand[scored].sum(), 1e-12)),
            }

        arms = [figures(arm.left, arm.lost) for arm in (self._reference, policy)]
        return {"skus": int(rows.sum()), "rows": [figures(stocked, lost), *arms]}


def _itemised(arm: Outcome) -> View:
    """Each kind of cost per SKU-period, and the units wasted for each one sold."""
    costs = {name: float(arm.mean(t, False)[0]) for name, t in arm.itemised()._asdict().items()}
    return costs | {"share": float(arm.wasted().sum() / max((arm.demand - arm.lost).sum(), 1))}


def _arm(arm: Outcome) -> View:
    return {
        "cost": float(arm.mean(arm.cost, per_sku=False)[0]),
        "fillRate": float(arm.fill_rate(per_sku=False)[0]),
        "stock": float(arm.mean(arm.left, per_sku=False)[0]),
        "daily": arm.cost.sum(axis=0).round(2).tolist(),
    }
