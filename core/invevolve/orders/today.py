"""Today's orders from an epoch's policies, each with a line on why."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np

from invevolve.cohort import Cohort, Window, planned_features
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.deployment import Deployment
from invevolve.epoch.result import EpochResult, SkuResult
from invevolve.forecasters.signals import FORECAST_LEVEL, signals_of
from invevolve.policy.policy import Policy
from invevolve.replay.simulation.stock import Stock
from invevolve.seams import PolicyRunner
from invevolve.tables import StockLine


@dataclass(frozen=True)
class OrderLine:
    """`order` is None where no order could be worked out; `reason` then says why."""

    sku: str
    date: date
    order: int | None
    status: str
    reason: str


def orders_today(
    result: EpochResult, history: SalesHistory, stock: Mapping[str, StockLine], runner: PolicyRunner
) -> list[OrderLine]:
    """One line per SKU of `result`. Today is the day after the last in `history`."""
    today, rows = history.date_of(history.days), {sku: row for row, sku in enumerate(history.skus)}
    lines, ready = {}, []
    for sku in result.skus:
        if sku.deployed is None:
            obstacle = f"no policy: {sku.reason}"
        elif sku.sku not in rows:
            obstacle = "it is not in the sales table"
        elif sku.sku not in stock:
            obstacle = "it is not in the stock table"
        else:
            ready.append(sku)
            continue
        lines[sku.sku] = OrderLine(sku.sku, today, None, "skipped", obstacle)
    if ready:
        sales = history.select([rows[sku.sku] for sku in ready])
        planned = planned_features(sales, result.known_ahead)
        cohort = Cohort(sales, tuple(sku.terms for sku in ready), planned)
        deployment = Deployment(result, cohort, runner)
        opening = stock_of(cohort, [stock[sku.sku] for sku in ready])
        window = Window(cohort.days, cohort.days + 1)
        orders, failures = deployment.orders(deployment.deployed, window, opening)
        for row, sku in enumerate(ready):
            status, reason = (
                str(sku.status),
                _reason(sku, stock[sku.sku], deployment.evaluator.cohort, row),
            )
            if row in failures:
                status, reason = (
                    "fallback",
                    f"the reference ordered, as the policy failed: {failures[row]}",
                )
            lines[sku.sku] = OrderLine(sku.sku, today, int(orders[row, 0]), status, reason)
    return [lines[sku.sku] for sku in result.skus]


def stock_of(cohort: Cohort, lines: list[StockLine]) -> Stock:
    """Deliveries due later than today's order count as arriving just before it."""
    on_hand = np.array([line.on_hand for line in lines], dtype=float)
    past_orders = np.zeros((len(lines), cohort.horizon))
    for row, (line, lead_time) in enumerate(zip(lines, cohort.lead_times.tolist(), strict=True)):
        for days, quantity in enumerate(line.pipeline, 1):
            if lead_time <= 1:
                on_hand[row] += quantity
            else:
                past_orders[row, min(days, lead_time - 1) - lead_time] += quantity
    return Stock(on_hand, past_orders)


def _reason(sku: SkuResult, line: StockLine, cohort: Cohort, row: int) -> str:
    assert sku.deployed is not None
    terms, today = sku.terms, cohort.history.date_of(cohort.days)
    if today.weekday() not in terms.order_days:
        return f"{today:%A} is not an order day"
    days = terms.lead_time + terms.days_to_next_order(today.weekday())
    forecasts = signals_of(cohort).forecasts
    start = int(forecasts.offsets[0, -1])
    expected = (
        forecasts.daily[FORECAST_LEVEL][row, -1] * forecasts.multipliers[row, start : start + days]
    )
    parts = [
        f"{line.on_hand:g} on hand and {sum(line.pipeline):g} on order, against about "
        f"{expected.sum():.0f} of demand through {cohort.history.date_of(cohort.days + days - 1)}",
        f"by {Policy.parse(sku.deployed.source).name}",
        *([f"in packs of {terms.pack_size}"] if terms.pack_size > 1 else []),
        *([f"at least {terms.min_order} or none"] if terms.min_order else []),
        *([f"at most {terms.max_order}"] if terms.max_order else []),
    ]
    return "; ".join(parts)
