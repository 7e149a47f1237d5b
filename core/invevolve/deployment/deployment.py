"""Puts an epoch's policies to work on the days after it."""

from dataclasses import replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.cohort.terms import Terms
from invevolve.epoch.result import EpochResult
from invevolve.epoch.true_demand import with_true_demand
from invevolve.forecasters.feature_model import FeatureModel, SkuModel
from invevolve.policy.baselines import BASELINES
from invevolve.replay.evaluator import Evaluator, FittedPolicy, SkuPolicies
from invevolve.replay.simulation.accounting import Ledger, account
from invevolve.replay.simulation.stock import Stock
from invevolve.seams import PolicyRunner


class Deployment:
    """The epoch's numbers and feature model, frozen, on a cohort that may have later days.

    A SKU that the epoch skipped or never saw gets an untuned newsvendor rule in both policy_sets.
    """

    def __init__(self, result: EpochResult, cohort: Cohort, runner: PolicyRunner) -> None:
        cohort, _ = with_true_demand(cohort, result.infer_stock_outs)
        by_sku = {sku.sku: sku for sku in result.skus}
        found = [by_sku.get(sku) for sku in cohort.skus]
        model = FeatureModel.from_skus(0, [(sku and sku.model) or SkuModel() for sku in found])
        self.evaluator = Evaluator(replace(cohort, models=(model,)), runner)
        pairs = list(zip(found, cohort.terms, strict=True))
        self.reference: SkuPolicies = [(sku and sku.reference) or _untuned(t) for sku, t in pairs]
        self.deployed: SkuPolicies = [(sku and sku.deployed) or _untuned(t) for sku, t in pairs]

    def orders(
        self, policies: SkuPolicies, window: Window, stock: Stock
    ) -> tuple[Floats, dict[int, str]]:
        """The policies's orders, and where it failed. On a day that it fails, a fallback orders."""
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
