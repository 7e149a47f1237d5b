"""Notices a shop that orders by these policies, and whose sales table does not mark stock-outs.

Its sales then stop at the stock that the policies provide. The forecast takes them for demand, the
next orders are smaller, and every replay on those sales finds the policy as good as ever.
"""

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Window
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.deployment import deployed_on
from invevolve.deployment.watch import ledger_since
from invevolve.epoch.result import EpochResult
from invevolve.seams import PolicyRunner

# With less stock or steadier sales, demand is often about what is on the shelf anyway.
_LEAST_STOCK, _LEAST_DEVIATION = 5, 1.5
_LEAST_CASES, _TIMES_CHANCE = 30, 2


def sold_out_warnings(
    result: EpochResult, history: SalesHistory, runner: PolicyRunner
) -> list[str]:
    window = Window(history.day_of(result.as_of), history.days)
    terms = {s.sku: s.terms for s in result.skus if s.deployed and s.sku in history.row_of}
    long_enough = window.start > 0 and window.days >= history.calendar.periods(7, least=2)
    if not (terms and long_enough and result.period == history.period):
        return []
    deployment = deployed_on(result, history, terms, runner)
    ledger = ledger_since(deployment, deployment.deployed, window)
    stock, demand = ledger.on_hand[:, -window.days :], ledger.demand[:, -window.days :]
    sales = deployment.evaluator.cohort.history
    varied = sales.demand.std(axis=1, keepdims=True) >= _LEAST_DEVIATION
    telling = varied & (stock >= _LEAST_STOCK) & ~sales.cut_short[:, window.start :]
    # The replay does not know the real opening stock, so it may stay a unit out.
    if not (cases := max(_heaped_at_zero((stock - demand)[telling], slack) for slack in (0, 1))):
        return []
    return [
        f"since {result.as_of}, sales have {cases:,} times stopped at the stock that these "
        "policies provide, with no stock-out marked. They understate demand, so orders will keep "
        "shrinking: add an on_hand or stock_out column to the sales"
    ]


def _heaped_at_zero(left_over: Floats, slack: int) -> int:
    """How many are within `slack` of 0, if that is far more than just beside it; else 0."""
    (short, level, spare), _ = np.histogram(left_over, (slack + 0.5) * np.array([-3, -1, 1, 3]))
    return int(level) if level >= max(_LEAST_CASES, _TIMES_CHANCE * max(short, spare)) else 0
