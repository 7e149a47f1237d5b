"""Puts an epoch's policies to work on the days after it."""

from dataclasses import replace

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.epoch.result import EpochResult
from invevolve.epoch.true_demand import with_true_demand
from invevolve.fitting.bench import Bench, FittedPolicy, Lineup
from invevolve.forecast.feature_model import FeatureModel, SkuModel
from invevolve.policy.baselines import BASELINES
from invevolve.seams import PolicyRunner
from invevolve.simulation.accounting import Ledger, account
from invevolve.simulation.stock import Stock
from invevolve.terms import Terms


class Deployment:
    """The epoch's numbers and feature model, frozen, on a cohort that may have later days.

    A SKU that the epoch skipped or never saw gets an untuned newsvendor rule in both lineups.
    """

    def __init__(self, result: EpochResult, cohort: Cohort, runner: PolicyRunner) -> None:
        cohort, _ = with_true_demand(cohort, result.infer_stock_outs)
        by_sku = {sku.sku: sku for sku in result.skus}
        found = [by_sku.get(sku) for sku in cohort.skus]
        model = FeatureModel.from_skus(0, [(sku and sku.model) or SkuModel() for sku in found])
        self.bench = Bench(replace(cohort, models=(model,)), runner)
        pairs = list(zip(found, cohort.terms, strict=True))
        self.reference: Lineup = [(sku and sku.reference) or _untuned(t) for sku, t in pairs]
        self.deployed: Lineup = [(sku and sku.deployed) or _untuned(t) for sku, t in pairs]

    def orders(self, lineup: Lineup, window: Window, stock: Stock) -> tuple[Floats, dict[int, str]]:
        """The lineup's orders, and where it failed. On a day that it fails, a fallback orders."""
        replay = self.bench.replay(lineup, window, stock)
        if not replay.failures:
            return replay.orders, {}
        rows = np.array(sorted(replay.failures))
        bench = self.bench.select(rows)
        ladder = [[choice[row] for row in rows] for choice in (lineup, self.reference)]
        ladder.append([_untuned(terms) for terms in bench.cohort.terms])
        stock = stock.select(rows)
        for day in range(window.start, window.stop):
            one_day = Window(day, day + 1)
            orders = _first_that_works(bench, ladder, one_day, stock)
            replay.orders[rows, day - window.start] = orders[:, 0]
            if day + 1 < window.stop:
                stock = account(bench.cohort, bench.cohort.rows, one_day, stock, orders).closing
        return replay.orders, dict(replay.failures)

    def run(self, lineup: Lineup, window: Window, stock: Stock) -> Ledger:
        cohort = self.bench.cohort
        return account(cohort, cohort.rows, window, stock, self.orders(lineup, window, stock)[0])


def _first_that_works(
    bench: Bench, ladder: list[list[FittedPolicy]], window: Window, stock: Stock
) -> Floats:
    orders, open_rows = np.zeros((len(bench.cohort.skus), window.days)), bench.cohort.rows
    for lineup in ladder:
        if len(open_rows):
            replay = bench.replay(lineup, window, stock)
            orders[open_rows] = replay.orders[open_rows]
            open_rows = np.intersect1d(open_rows, list(replay.failures)).astype(np.int64)
    return orders


def _untuned(terms: Terms) -> FittedPolicy:
    return FittedPolicy(BASELINES["newsvendor"], "baseline", {"z": terms.service_z / 2})
