"""Notices a shop that orders by these policies, and whose sales table does not mark stock-outs.

Its sales then stop at the stock that the policies provide. The forecast takes them for demand, the
next orders are smaller, and every replay on those sales finds the policy as good as ever. The
classical rules keep a margin over their own sales, so they hold steady until stock-outs are marked.
"""

from typing import NamedTuple

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Window
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.deployment import Deployment
from invevolve.deployment.result import EpochResult

# With less stock or steadier sales, demand is often about what is on the shelf anyway.
_LEAST_STOCK, _LEAST_DEVIATION = 5, 1.5
_LEAST_CASES, _TIMES_CHANCE = 30, 2


def sold_out_warnings(deployment: Deployment) -> list[str]:
    result, deployment = deployment.result, deployment.under(deployment.tuned)
    if (window := _telling_window(result, deployment.cohort.history)) is None:
        return []
    heaps = _heaps(_left_over(deployment, window))
    telling = [at for at, heap in enumerate(heaps) if heap.stands_out]
    if telling and not result.stock_outs_hidden:
        # Demand that is regular enough stops at the stock by itself, and did so before.
        before = Window(max(window.start - window.periods, window.start // 2), window.start)
        usual = _heaps(_left_over(deployment, before))
        telling = [at for at in telling if heaps[at].share >= _TIMES_CHANCE * usual[at].share]
    if not telling:
        return []
    cases = max(heaps[at].level for at in telling)
    return [
        f"since {result.as_of}, sales have {cases:,} times stopped at the stock that these "
        "policies provide, with no stock-out marked. They understate demand, so orders will keep "
        "shrinking: add an on_hand or stock_out column to the sales"
    ]


def _telling_window(result: EpochResult, history: SalesHistory) -> Window | None:
    """The days since that epoch, if there are enough."""
    window = Window(history.period_of(result.as_of), history.periods)
    long_enough = window.start > 0 and window.periods >= history.calendar.periods(7, least=2)
    return window if long_enough and result.period == history.period else None


def is_still_hidden(previous: EpochResult, history: SalesHistory, guessed: bool) -> bool:
    """Running again at once must not clear the sales, unless they now mark stock-outs."""
    if not previous.stock_outs_hidden or _telling_window(previous, history) is not None:
        return False
    shelf = history.shelf
    return shelf is None or shelf.empty is None or (guessed and shelf.on_hand is None)


def _left_over(deployment: Deployment, window: Window) -> Floats:
    """The replayed stock less the sales, by SKU and period; infinite where that tells nothing."""
    ledger = deployment.ledger_over(deployment.deployed, window)
    stock, demand = ledger.on_hand[:, -window.periods :], ledger.demand[:, -window.periods :]
    sales = deployment.cohort.history
    varied = sales.demand.std(axis=1, keepdims=True) >= _LEAST_DEVIATION
    marked = sales.cut_short[:, window.start : window.stop]
    return np.where(varied & (stock >= _LEAST_STOCK) & ~marked, stock - demand, np.inf)


class _Heap(NamedTuple):
    """How many days end at one level of stock, how many just beside it, and how many in all."""

    level: int
    beside: int
    periods: int

    @property
    def share(self) -> float:
        return self.level / max(self.periods, 1)

    @property
    def stands_out(self) -> bool:
        return self.level >= max(_LEAST_CASES, _TIMES_CHANCE * self.beside)


def _heaps(left_over: Floats) -> list[_Heap]:
    """At zero and at each SKU's lowest, exactly and to a unit.

    The replay does not know the real opening stock, so an empty shelf may show as a few units.
    """
    ordered = np.sort(left_over[np.isfinite(left_over).any(axis=1)], axis=1)
    above_lowest, heaps = ordered[:, 1:] - ordered[:, :1], []
    for slack in (0, 1):
        for values in (ordered, above_lowest - slack):
            told = values[np.isfinite(values)]
            (short, level, spare), _ = np.histogram(told, (slack + 0.5) * np.array([-3, -1, 1, 3]))
            heaps.append(_Heap(int(level), int(max(short, spare)), len(told)))
    return heaps
