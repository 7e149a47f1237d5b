"""Puts an epoch's policies to work on the periods after it."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window, planned_features
from invevolve.cohort.forecast import PLAIN, FeatureModel, GroupSales, SkuModel
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.epoch.result import EpochResult
from invevolve.epoch.true_demand import true_sales, with_true_demand
from invevolve.errors import InputError
from invevolve.forecasters.choices import resume
from invevolve.forecasters.groups import group_sales
from invevolve.forecasters.signals import signals_of
from invevolve.policy.baselines import BASELINES
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.inputs import GROUP_DEMAND
from invevolve.replay.simulation.accounting import Ledger, account
from invevolve.replay.simulation.scenario import lead_in
from invevolve.replay.simulation.stock import Stock
from invevolve.replay.tuning import FittedPolicy, SkuPolicies
from invevolve.seams import PolicyRunner


class Deployment:
    """The epoch's numbers and forecasters, frozen, on a cohort that may have later periods.

    A SKU that the epoch skipped or never saw gets an untuned newsvendor rule in every arm.
    """

    def __init__(self, result: EpochResult, cohort: Cohort, runner: PolicyRunner) -> None:
        if (period := cohort.history.period) != result.period:
            raise InputError(
                f"the policies order by the {result.period}, but these sales are by the {period}: "
                f"give --period {result.period}"
            )
        cohort, _ = with_true_demand(cohort, result.infer_stock_outs)
        groups = cohort.groups or _groups(result, cohort.history, cohort.skus)
        cohort = replace(cohort, groups=groups)
        by_sku = {sku.sku: sku for sku in result.skus}
        found = [by_sku.get(sku) for sku in cohort.skus]
        pairs = list(zip(found, cohort.terms, strict=True))
        self.reference: SkuPolicies = [(s and s.reference) or _untuned(t) for s, t in pairs]
        self.deployed: SkuPolicies = [(s and s.deployed) or _untuned(t) for s, t in pairs]
        self.comparator: SkuPolicies = [(s and s.comparator) or _untuned(t) for s, t in pairs]
        since = min(max(cohort.history.day_of(result.as_of), 0), cohort.days)
        first = lead_in(cohort, Window(since, since)).start

        def frozen(name: str) -> Cohort:
            models = [sku.models.get(name, SkuModel()) if sku else SkuModel() for sku in found]
            model = FeatureModel.from_skus(models, result.shared.get(name))
            return resume(name, replace(cohort, models=(model,)), result.states, first)

        others = {name: frozen(name) for name in result.shared if name != PLAIN}
        self.evaluator = Evaluator(frozen(PLAIN), runner, forecasts=others)
        self._forecasters = [
            s.comparator.forecaster if s and s.comparator else PLAIN for s in found
        ]

    def select(self, rows: Ints, terms: tuple[Terms, ...]) -> "Deployment":
        """For some SKUs, whose forecasts have by now drawn on all the others' sales."""
        part = copy(self)
        part.evaluator = self.evaluator.changed(lambda c: replace(c.select(rows), terms=terms))
        for name in ("reference", "deployed", "comparator", "_forecasters"):
            setattr(part, name, [getattr(self, name)[row] for row in rows])
        return part

    def expected(self) -> Floats:
        """Each SKU's demand from today on, for as many periods as any order looks at."""
        cohort = self.evaluator.cohort
        names = np.array(self._forecasters)
        expected = np.zeros((len(names), cohort.horizon))
        for name in set(names.tolist()):
            forecast = signals_of(self.evaluator.under(name)).forecast
            today = forecast.known(np.array([cohort.days]), cohort.horizon)[:, 0]
            expected[names == name] = today[names == name]
        return expected

    def orders(
        self, policies: SkuPolicies, window: Window, stock: Stock
    ) -> tuple[Floats, dict[int, str]]:
        """The policies' orders, and where it failed. On a day that it fails, a fallback orders."""
        replay = self.evaluator.replay(policies, window, stock)
        if not replay.failures:
            return replay.orders, {}
        rows = np.array(sorted(replay.failures))
        evaluator = self.evaluator.select(rows)
        ladder = [[choice[row] for row in rows] for choice in (policies, self.reference)]
        ladder.append([_untuned(terms) for terms in evaluator.cohort.terms])
        stock = stock.select(rows)
        for day in range(window.start, window.stop):
            one_day = Window(day, day + 1)
            orders = _first_that_works(evaluator, ladder, one_day, stock)
            replay.orders[rows, day - window.start] = orders[:, 0]
            if day + 1 < window.stop:
                stock = account(
                    evaluator.cohort, evaluator.cohort.rows, one_day, stock, orders
                ).closing
        return replay.orders, dict(replay.failures)

    def run(self, policies: SkuPolicies, window: Window, stock: Stock) -> Ledger:
        cohort = self.evaluator.cohort
        return account(cohort, cohort.rows, window, stock, self.orders(policies, window, stock)[0])


_whole: WeakKeyDictionary[SalesHistory, tuple[object, Deployment]] = WeakKeyDictionary()


def deployed_on(
    result: EpochResult, history: SalesHistory, terms: Mapping[str, Terms], runner: PolicyRunner
) -> Deployment:
    """For the SKUs in `terms`. What is asked for changes no SKU's forecast.

    Stock-outs are judged on the whole table, and trees read the whole cohort. Both are worked
    out once for as long as `history` lives, so `result` must hold all its SKUs.
    """
    sales = true_sales(
        history, planned_features(history, result.known_ahead), result.infer_stock_outs
    )
    result = replace(result, infer_stock_outs=False)

    def on(terms: Mapping[str, Terms]) -> Deployment:
        part = sales.select([sales.row_of[sku] for sku in terms])
        groups = _groups(result, sales, part.skus)
        cohort = Cohort(part, tuple(terms.values()), result.known_ahead, groups=groups)
        return Deployment(result, cohort, runner)

    if not result.states:
        return on(terms)
    peers = {s.sku: s.terms for s in result.skus if s.deployed and s.sku in sales.row_of}
    horizon = max(t.lead_time + t.longest_cover for t in peers.values()) if peers else 0
    peers |= {
        s: t for s, t in terms.items() if s not in peers or t.lead_time + t.longest_cover > horizon
    }
    # A rollback changes the SKUs' policies and nothing else.
    key = result.as_of, result.states, result.skus, runner, peers
    if (kept := _whole.get(history)) is None or kept[0] != key:
        kept = _whole[history] = key, on(peers)
    rows = kept[1].evaluator.cohort.history.row_of
    return kept[1].select(np.array([rows[sku] for sku in terms]), tuple(terms.values()))


def _groups(result: EpochResult, sales: SalesHistory, skus: Sequence[str]) -> GroupSales | None:
    """The epoch's own groups, whatever the item table says now. Only if a policy reads them."""
    sources = {p.source for sku in result.skus for p in (sku.deployed, sku.reference) if p}
    if not any(Policy.parse(source).reads(GROUP_DEMAND) for source in sources):
        return None
    return group_sales(sales, {s.sku: s.group for s in result.skus if s.deployed}, skus)


def _first_that_works(
    evaluator: Evaluator, ladder: list[list[FittedPolicy]], window: Window, stock: Stock
) -> Floats:
    orders, open_rows = np.zeros((len(evaluator.cohort.skus), window.days)), evaluator.cohort.rows
    for policies in ladder:
        if len(open_rows):
            replay = evaluator.replay(policies, window, stock)
            orders[open_rows] = replay.orders[open_rows]
            open_rows = np.intersect1d(open_rows, list(replay.failures)).astype(np.int64)
    return orders


def _untuned(terms: Terms) -> FittedPolicy:
    return FittedPolicy(BASELINES["newsvendor"], "baseline", {"z": terms.service_z / 2})
