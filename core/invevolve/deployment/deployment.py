"""Puts an epoch's policies to work on the periods after it."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.cohort.forecast import PLAIN, FeatureModel, GroupSales, SharedModel, SkuModel
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import NO_TERMS, Terms
from invevolve.deployment.result import EpochResult
from invevolve.errors import InputError
from invevolve.forecasters.choices import resume
from invevolve.forecasters.groups import group_sales
from invevolve.forecasters.signals import signals_of
from invevolve.forecasters.supply import Suppliers
from invevolve.policy.baselines import BASELINES
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.inputs import GROUP_DEMAND
from invevolve.replay.trials import PolicyRunner
from invevolve.replay.tuning import FittedPolicy, SkuPolicies
from invevolve.shop.ledger import Ledger, account
from invevolve.shop.scenario import Scenario, lead_in
from invevolve.shop.state import Stock
from invevolve.stockouts.true_demand import true_sales

_FLAT = SkuModel()


@dataclass(frozen=True)
class Fallback:
    """Why a SKU's policy failed, and what ordered in its place."""

    reason: str
    policy: FittedPolicy


class Deployment:
    """The epoch's numbers and forecasters, frozen, on sales that may have later periods.

    It is made on every SKU that has a policy, since stock-outs, groups and trees draw on them all,
    and then narrowed by `under`. `terms` are those that it may be asked for besides the epoch's.
    A SKU among them that has no policy gets an untuned newsvendor rule in every arm.
    """

    def __init__(
        self,
        result: EpochResult,
        sales: SalesHistory,
        runner: PolicyRunner,
        terms: Mapping[str, Terms] | None = None,
    ) -> None:
        if sales.period != result.period:
            raise InputError(
                f"the policies order by the {result.period}, but these sales are by the "
                f"{sales.period}: give --period {result.period}"
            )
        self.result, self.tuned = result, tuned_terms(result, sales)
        widest = dict(self.tuned)
        for sku, its in (terms or {}).items():
            if sku not in widest or its.horizon > widest[sku].horizon:
                widest[sku] = its
        sales = true_sales(sales, result.known_ahead, result.infer_stock_outs)
        groups = _groups(result, sales, list(widest))
        self.suppliers = suppliers_of(result, sales, terms)
        supply = self.suppliers.forecast(
            list(widest), [(terms or {}).get(s, widest[s]) for s in widest]
        )
        sales = replace(sales, receipts=None) if sales.receipts else sales
        if sales.skus != tuple(widest):
            sales = sales.select([sales.row_of[sku] for sku in widest])
        cohort = Cohort(
            sales, tuple(widest.values()), result.known_ahead, groups=groups, supply=supply
        )

        by_sku = {sku.sku: sku for sku in result.skus}
        found = [by_sku.get(sku) for sku in cohort.skus]
        pairs = list(zip(found, cohort.terms, strict=True))
        self.reference: SkuPolicies = [(s and s.reference) or _untuned(t) for s, t in pairs]
        self.deployed: SkuPolicies = [(s and s.deployed) or _untuned(t) for s, t in pairs]
        self.comparator: SkuPolicies = [(s and s.comparator) or _untuned(t) for s, t in pairs]
        since = min(max(sales.period_of(result.as_of), 0), cohort.periods)
        first = lead_in(cohort, Window(since, since)).start

        def frozen(name: str) -> Cohort:
            models = [sku.models.get(name, _FLAT) if sku else _FLAT for sku in found]
            model = FeatureModel.from_skus(models, result.shared.get(name, SharedModel()))
            return resume(name, replace(cohort, models=(model,)), result.states, first)

        others = {name: frozen(name) for name in result.shared if name != PLAIN}
        self.evaluator = Evaluator(frozen(PLAIN), runner, forecasts=others)

    @property
    def cohort(self) -> Cohort:
        return self.evaluator.cohort

    def under(self, terms: Mapping[str, Terms]) -> "Deployment":
        """For these SKUs and terms. Which others are asked for changes no SKU's forecast."""
        cohort, its = self.cohort, tuple(terms.values())
        if (cohort.skus, cohort.terms) == (tuple(terms), its):
            return self
        part, rows = copy(self), np.array([cohort.history.row_of[sku] for sku in terms])
        part.evaluator = self.evaluator.changed(lambda c: replace(c.select(rows), terms=its))
        for arm in ("reference", "deployed", "comparator"):
            setattr(part, arm, [getattr(self, arm)[row] for row in rows])
        return part

    def expected(self) -> Floats:
        """Each SKU's demand from today on, for as many periods as any order looks at."""
        cohort = self.evaluator.cohort
        names = np.array([policy.forecaster for policy in self.comparator])
        expected = np.zeros((len(names), cohort.horizon))
        for name in set(names.tolist()):
            forecast = signals_of(self.evaluator.under(name)).forecast
            today = forecast.known(np.array([cohort.periods]), cohort.horizon)[:, 0]
            expected[names == name] = today[names == name]
        return expected

    def orders(
        self, policies: SkuPolicies, window: Window, stock: Stock
    ) -> tuple[Floats, dict[int, Fallback]]:
        """The policies' orders, and where it failed. On a day that it fails, a fallback orders."""
        replay = self.evaluator.replay(policies, window, stock)
        if not replay.failures:
            return replay.orders, {}
        rows = np.array(sorted(replay.failures))
        evaluator = self.evaluator.select(rows)
        ladder = [[choice[row] for row in rows] for choice in (policies, self.reference)]
        ladder.append([_untuned(terms) for terms in evaluator.cohort.terms])
        stock = stock.select(rows)
        for period in range(window.start, window.stop):
            one_period = Window(period, period + 1)
            orders, rungs = _first_that_works(evaluator, ladder, one_period, stock)
            replay.orders[rows, period - window.start] = orders[:, 0]
            if period + 1 < window.stop:
                stock = account(
                    evaluator.cohort, evaluator.cohort.rows, one_period, stock, orders
                ).closing
        return replay.orders, {
            row: Fallback(replay.failures[row], ladder[rungs[at]][at])
            for at, row in enumerate(rows.tolist())
        }

    def ledger_over(self, policies: SkuPolicies, window: Window) -> Ledger:
        """Every arm warms up from the same stock, so only the window's own columns count."""
        cohort = self.cohort
        warmed = Scenario.warmed(cohort, cohort.rows, window)
        orders, _ = self.orders(policies, warmed.window, warmed.opening)
        return account(cohort, cohort.rows, warmed.window, warmed.opening, orders)


def tuned_terms(result: EpochResult, sales: SalesHistory) -> dict[str, Terms]:
    """Of the SKUs that have both a policy and sales."""
    return {s.sku: s.terms for s in result.skus if s.deployed and s.sku in sales.row_of}


def suppliers_of(
    result: EpochResult, sales: SalesHistory, terms: Mapping[str, Terms] | None = None
) -> Suppliers:
    """By the receipts of the SKUs that the epoch knew, or else by the records that it kept."""
    known = [s for s in result.skus if s.first_date < result.as_of and s.terms != NO_TERMS]
    pooled = {s.sku: (terms or {}).get(s.sku, s.terms) for s in known}
    return Suppliers(sales, pooled, {s.sku: s.supplier for s in result.skus}, result.suppliers)


def _groups(result: EpochResult, sales: SalesHistory, skus: Sequence[str]) -> GroupSales | None:
    """The epoch's own groups, whatever the item table says now. Only if a policy reads them."""
    sources = {p.source for sku in result.skus for p in (sku.deployed, sku.reference) if p}
    if not any(Policy.parse(source).reads(GROUP_DEMAND) for source in sources):
        return None
    return group_sales(sales, {s.sku: s.group for s in result.skus if s.deployed}, skus)


def _first_that_works(
    evaluator: Evaluator, ladder: list[list[FittedPolicy]], window: Window, stock: Stock
) -> tuple[Floats, Ints]:
    """The orders, and each SKU's rung of the ladder."""
    open_rows, rungs = evaluator.cohort.rows, np.zeros(len(evaluator.cohort.skus), np.int64)
    orders = np.zeros((len(open_rows), window.periods))
    for rung, policies in enumerate(ladder):
        if len(open_rows):
            replay = evaluator.replay(policies, window, stock)
            orders[open_rows], rungs[open_rows] = replay.orders[open_rows], rung
            open_rows = np.intersect1d(open_rows, list(replay.failures)).astype(np.int64)
    return orders, rungs


def _untuned(terms: Terms) -> FittedPolicy:
    return FittedPolicy(BASELINES["newsvendor"], "baseline", {"z": terms.service_z / 2})
