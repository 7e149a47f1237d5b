"""Notices a shop that orders by these policies, and whose sales table does not mark stock-outs.

Its sales then stop at the stock that the policies provide. The forecast takes them for demand, the
next orders are smaller, and every replay on those sales finds the policy as good as ever. The
classical rules keep a margin over their own sales, so they hold steady until stock-outs are marked.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import SalesHistory
from invevolve.deployment.deployment import Deployment, deployed_on
from invevolve.deployment.watch import ledger_since
from invevolve.epoch.result import EpochResult
from invevolve.epoch.settings import Settings
from invevolve.epoch.true_demand import true_sales
from invevolve.seams import PolicyRunner

# With less stock or steadier sales, demand is often about what is on the shelf anyway.
_LEAST_STOCK, _LEAST_DEVIATION = 5, 1.5
_LEAST_CASES, _TIMES_CHANCE = 30, 2
# Stored as each SKU's reason, by which the next epoch knows of the hold.
_HELD = "the sales hide stock-outs, so no policy can be certified until they are marked"


def guard_against_sell_outs(
    cohort: Cohort, settings: Settings, previous: EpochResult | None, runner: PolicyRunner
) -> tuple[Cohort, Settings]:
    """The next epoch's, with a warning and a hold if the policies in use cut the sales short."""
    if previous is None:
        return cohort, settings
    history = cohort.history
    if found := sold_out_warnings(previous, history, runner):
        cohort = replace(cohort, history=replace(history, warnings=(*found, *history.warnings)))
    held = settings.gate.name != "none" and (found or _still_held(previous, cohort, settings))
    return cohort, replace(settings, hold=_HELD) if held else settings


def sold_out_warnings(
    result: EpochResult, history: SalesHistory, runner: PolicyRunner
) -> list[str]:
    terms = {s.sku: s.terms for s in result.skus if s.deployed and s.sku in history.row_of}
    if not terms or (window := _telling_days(result, history)) is None:
        return []
    deployment = deployed_on(result, history, terms, runner)
    heaps = _heaps(_left_over(deployment, window))
    telling = [at for at, heap in enumerate(heaps) if heap.stands_out]
    if telling and not _is_held(result):
        # Demand that is regular enough stops at the stock by itself, and did so before.
        before = Window(max(window.start - window.days, window.start // 2), window.start)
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


def _telling_days(result: EpochResult, history: SalesHistory) -> Window | None:
    """The days since that epoch, if there are enough."""
    window = Window(history.day_of(result.as_of), history.days)
    long_enough = window.start > 0 and window.days >= history.calendar.periods(7, least=2)
    return window if long_enough and result.period == history.period else None


def _is_held(result: EpochResult) -> bool:
    return any(sku.reason == _HELD for sku in result.skus)


def _still_held(previous: EpochResult, cohort: Cohort, settings: Settings) -> bool:
    """Running again at once must not lift a hold, unless the sales now mark stock-outs."""
    if not _is_held(previous) or _telling_days(previous, cohort.history) is not None:
        return False
    shelf = true_sales(cohort.history, cohort.known_ahead, infer=False).shelf
    only_guessed = settings.infer_stock_outs and shelf is not None and shelf.on_hand is None
    return shelf is None or shelf.empty is None or only_guessed


def _left_over(deployment: Deployment, window: Window) -> Floats:
    """The replayed stock less the sales, by SKU and day; infinite where that tells nothing."""
    ledger = ledger_since(deployment, deployment.deployed, window)
    stock, demand = ledger.on_hand[:, -window.days :], ledger.demand[:, -window.days :]
    sales = deployment.evaluator.cohort.history
    varied = sales.demand.std(axis=1, keepdims=True) >= _LEAST_DEVIATION
    marked = sales.cut_short[:, window.start : window.stop]
    return np.where(varied & (stock >= _LEAST_STOCK) & ~marked, stock - demand, np.inf)


class _Heap(NamedTuple):
    """How many days end at one level of stock, how many just beside it, and how many in all."""

    level: int
    beside: int
    days: int

    @property
    def share(self) -> float:
        return self.level / max(self.days, 1)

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
