"""A lost-sales shop that shares no code with the product, to score orders on raw sales."""

from collections.abc import Callable, Mapping

import numpy as np

from invevolve.arrays import Floats

Order = Callable[[int, Floats], Floats]
"""Given the period and each SKU's stock (on hand, then arrivals by period), returns the orders."""


def usual_stock(demand: Floats, day: int, lead_time: int, recent: int) -> Floats:
    """A period's recent demand on hand and in each earlier order, as a backtest starts."""
    each = np.rint(demand[:, max(day - recent, 0) : day].mean(axis=1))
    return each[:, None] * np.array([2] + [1] * (lead_time - 1))


def play(
    order: Order, demand: Floats, days: range, stock: Floats, terms: Mapping[str, float]
) -> Floats:
    """The cost of each SKU and period. Orders that could not arrive in time are not asked for."""
    costs = []
    for day in days:
        in_time = day + terms["lead_time"] < days.stop
        ordered = order(day, stock) if in_time else np.zeros(len(stock))
        left = stock[:, 0] - demand[:, day]
        costs.append(np.maximum(left * terms["holding_cost"], -left * terms["lost_sale_cost"]))
        stock = np.column_stack([stock[:, 1:], ordered])
        stock[:, 0] += np.maximum(left, 0)
    return np.column_stack(costs)
