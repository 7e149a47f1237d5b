"""Puts an epoch's policies to work on the periods after it."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.cohort.buyer import Bought, Buyer
from invevolve.cohort.forecast import PLAIN, FeatureModel, GroupSales, SkuModel
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.supplier import updated
from invevolve.cohort.terms import NO_TERMS, Terms
from invevolve.deployment.result import EpochResult
from invevolve.errors import InputError
from invevolve.forecasters.choices import resume
from invevolve.forecasters.multipliers import multipliers_of
from invevolve.forecasters.signals import signals_of
from invevolve.forecasters.supply import Suppliers
from invevolve.policy.baselines import BASELINES
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.inputs import reads_groups
from invevolve.replay.stepping import step_through
from invevolve.replay.trials import PolicyRunner
from invevolve.replay.tuning import FittedPolicy, SkuPolicies, groups_of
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
        self.buyer = buyer_of(result, sales, terms)
        if buying := self.buyer.buying(widest):
            rest = (its for its in (self.tuned, terms) if its and its != widest)
            longest = max(each.longest for each in (buying, *map(self.buyer.tables, rest)))
            buying = replace(buying, longest=longest)
        cohort = Cohort(sales, tuple(widest.values()), result.known_ahead)
        cohort = replace(cohort, groups=groups, supply=supply, buying=buying)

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
            model = FeatureModel.from_skus(models, result.shared_by(name))
            return resume(replace(cohort, models=(model,)), result.states, first)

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
        buying = cohort.buying and replace(self.buyer.tables(terms), longest=cohort.buying.longest)
        part.evaluator = self.evaluator.changed(
            lambda whole: replace(whole.select(rows), terms=its, buying=buying)
        )
        for arm in ("reference", "deployed", "comparator"):
            setattr(part, arm, [getattr(self, arm)[row] for row in rows])
        return part

    def expected(self, policies: SkuPolicies, periods: int = 0) -> tuple[Floats, Floats]:
        """The means and variances of demand from today on, for at least so many periods.

        Beyond what any order looks at, they are the white-box forecast's.
        """
        today, groups = self.cohort.periods, list(groups_of(policies))
        near = self.evaluator.expected(groups, today)
        means, variances = np.zeros((2, len(policies), max(periods - self.cohort.reach, 0)))
        for cohort, its in self.evaluator.by_forecast(groups if means.size else []):
            rows = np.concatenate([group.rows for group in its])
            level, noise = (signals_of(cohort).running[n][rows, -1:] for n in ("level", "noise"))
            lifts = multipliers_of(cohort, cohort.models[-1], today + periods, today + cohort.reach)
            means[rows] = level * lifts[rows]
            variances[rows] = noise * means[rows]
        return np.hstack([near[0], means]), np.hstack([near[1], variances])

    def wanted(
        self, policies: SkuPolicies, period: int, stock: Stock, unrounded: bool = False
    ) -> tuple[Floats, dict[int, Fallback]]:
        """Each policy's own order. Where one fails, the reference orders, or else a newsvendor."""
        window, evaluator = Window(period, period + 1), self.evaluator
        replay = evaluator.by_runner(list(groups_of(policies)), window, stock, unrounded)
        orders, failed, fallbacks = replay.orders[:, 0], sorted(replay.failures), {}
        for rung in (self.reference.__getitem__, lambda row: _untuned(self.cohort.terms[row])):
            if not failed:
                break
            rows, instead = np.array(failed), list(map(rung, failed))
            groups = [replace(group, rows=rows[group.rows]) for group in groups_of(instead)]
            again = evaluator.by_runner(groups, window, stock, unrounded)
            orders[rows] = again.orders[rows, 0]
            for row, policy in zip(failed, instead, strict=True):
                fallbacks[row] = Fallback(replay.failures[row], policy)
            failed = sorted(again.failures)
        return orders, fallbacks

    def orders(
        self, policies: SkuPolicies, window: Window, stock: Stock
    ) -> tuple[Floats, dict[int, Fallback]]:
        """The policies' orders, and where it failed. On a day that it fails, a fallback orders."""
        replay, cohort = self.evaluator.replay(policies, window, stock), self.cohort
        if not replay.failures:
            return replay.orders, {}
        rows = cohort.bought.with_mates(np.array(sorted(replay.failures)))
        part = self.under({cohort.skus[row]: cohort.terms[row] for row in rows})
        own, fallbacks = [policies[row] for row in rows], dict[int, Fallback]()

        def want(period: int, stock: Stock) -> Floats:
            orders, failed = part.wanted(own, period, stock)
            fallbacks.update({int(rows[at]): its for at, its in failed.items()} | fallbacks)
            return orders

        expect = partial(part.evaluator.expected, list(groups_of(own)))
        replay.orders[rows] = step_through(part.cohort, window, stock.select(rows), want, expect)
        return replay.orders, fallbacks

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


def buyer_of(
    result: EpochResult, sales: SalesHistory, terms: Mapping[str, Terms] | None = None
) -> Buyer:
    """The tables' word on a supplier or a SKU goes before the epoch's."""
    suppliers = updated(result.supplier_terms, sales.suppliers)
    kept = {s.sku: Bought(s.supplier, s.unit_cost) for s in result.skus}
    pooled = {s.sku: (terms or {}).get(s.sku, s.terms) for s in result.skus if s.deployed}
    return Buyer(sales, pooled, suppliers, kept, result.patience)


def _groups(result: EpochResult, sales: SalesHistory, skus: Sequence[str]) -> GroupSales | None:
    """Only if a policy reads them."""
    sources = {p.source for sku in result.skus for p in (sku.deployed, sku.reference) if p}
    if not any(reads_groups(Policy.parse(source)) for source in sources):
        return None
    return result.groups_in(sales, skus)


def _untuned(terms: Terms) -> FittedPolicy:
    return FittedPolicy(BASELINES["newsvendor"], "baseline", {"z": terms.service_z / 2})
