"""Whole epochs, one after another: the search, the finalists, the gate and the incumbent.

The reference wastes a fifth, so there is mostly something to certify. Beside the five baselines,
the proposer offers the best base-stock level and a lean one, which wins until demand spikes. A
certificate is false if the policies that it deploys save less on fresh demand than its lower bound.
That is stricter than asking for any saving at all.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from benchmarks.calibration.demands import (
    DEMANDS,
    LATE,
    WEEKLY,
    LongRun,
    always_late,
    cohort_of,
    with_receipts,
)
from invevolve.cohort import Window
from invevolve.deployment.deployment import Deployment
from invevolve.deployment.result import EpochResult
from invevolve.deployment.watch import watched
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.policy.baselines import SIGNATURE
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.runner import LocalRunner
from invevolve.replay.tuning import FittedPolicy, Proposal, SkuPolicies
from invevolve.search.proposals import ProposalRequest, Proposals
from invevolve.shop.ledger import total_costs
from invevolve.shop.scenario import Scenario

_FRESH_SERIES, _FRESH_DAYS = 1500, 156


def up_to(level: int) -> str:
    return f"{SIGNATURE}\n    return {level} - on_hand_inventory - sum(pipeline_inventory)\n"


@dataclass(frozen=True)
class Offer:
    levels: tuple[int, ...]

    def propose(self, request: ProposalRequest) -> Proposals:
        return Proposals(tuple(Proposal(up_to(level), "user") for level in self.levels))


class Shop:
    """One kind of demand, with its reference, its candidates and the truth about any policy."""

    def __init__(self, name: str) -> None:
        self.demand, weekly = DEMANDS[name], name in WEEKLY
        self.period = "week" if weekly else "day"
        self.first, self.every = (116, 8) if weekly else (125, 28)
        long_run = LongRun(name, 104)
        wasteful = up_to(long_run.dearer(0.2, 1))
        self.settings = SearchOptions(rounds=2, reference=wasteful)
        self.seams = Seams(Offer((long_run.best, long_run.dearer(0.05, -1))))
        demand = self.demand(np.random.default_rng(2), (_FRESH_SERIES, 1, _FRESH_DAYS))
        fresh = cohort_of(demand, period=self.period)
        fresh = always_late(fresh) if name in LATE else fresh
        self._evaluator = Evaluator(fresh, LocalRunner())
        self._scenario = Scenario.warmed(fresh, fresh.rows, Window(52, _FRESH_DAYS))
        self._reference_cost = self._cost([FittedPolicy(wasteful, "user", {})])

    def true_saving(self, result: EpochResult) -> float:
        """Of the policy on every SKU, as the bound takes no credit for vetoes."""
        policies = [sku.deployed if sku.switched else sku.best_uncertified for sku in result.skus]
        return 1 - self._cost([policy for policy in policies if policy]) / self._reference_cost

    def _cost(self, policies: SkuPolicies) -> float:
        each = [policies[at % len(policies)] for at in range(_FRESH_SERIES)]
        replay = self._evaluator.replay(each, self._scenario.window, self._scenario.opening)
        return float(total_costs(self._scenario, replay.orders).sum())


shop_of = cache(Shop)


def calibrate(name: str, skus: int, trials: int, epochs: int) -> list[float]:
    """Prints a row, and returns the share of trials with a false guarantee, epoch by epoch."""
    shop, random = shop_of(name), np.random.default_rng([19, list(DEMANDS).index(name), skus])
    deployed, false, guaranteed = np.zeros((3, trials, epochs), dtype=bool)
    for trial in range(trials):
        days = shop.first + (epochs - 1) * shop.every
        cohort, result = cohort_of(shop.demand(random, (1, skus, days)), period=shop.period), None
        if name in LATE:
            cohort = with_receipts(cohort, random, per_supplier=-(-skus // 3), known=0.6)
        for at in range(epochs):
            known = cohort.until(shop.first + at * shop.every)
            result = run_epoch(known, shop.settings, shop.seams, result).result
            (certificate,) = result.certificates
            deployed[trial, at] = any(sku.switched for sku in result.skus)
            if certificate.verdict == "certified" and deployed[trial, at]:
                lower = certificate.shares(certificate.best)["lower"]
                false[trial, at] = shop.true_saving(result) < lower
            guaranteed[trial, at] = certificate.kind == "guarantee"
    cells = [" / ".join(f"{share:.1%}" for share in t.mean(axis=0)) for t in (false, deployed)]
    kind = "guarantee" if guaranteed.any() else "screen"
    print(f"| {name} | {skus} | {kind} | {cells[0]} | {cells[1]} |", flush=True)
    return (false & guaranteed).mean(axis=0).tolist()


def survival(skus: int, rise: float, trials: int) -> None:
    """Steady demand rises for good on the day that a policy is deployed. Epochs go on monthly."""
    shop, random = shop_of("independent"), np.random.default_rng([20, skus])
    lives, losses, watched_for = [], [], 3 * shop.every
    for _ in range(trials):
        means = np.repeat([10, 10 * (1 + rise)], [shop.first, watched_for])
        cohort, day = cohort_of(random.poisson(means, (skus, len(means)))), shop.first
        result = run_epoch(cohort.until(day), shop.settings, shop.seams).result
        if not result.basis:
            continue
        while result.basis and day < cohort.periods:
            day += shop.every
            result = watched(Deployment(result, cohort.until(day).history, shop.seams.runner))
            if result.rolled_back_on:
                day = cohort.history.period_of(result.rolled_back_on)
            elif day < cohort.periods:
                result = run_epoch(cohort.until(day), shop.settings, shop.seams, result).result
        lives.append(day - shop.first if not result.basis else np.inf)
        losses.append(sum(result.gains.values()) < 0)
    gone = [np.mean(np.array(lives) <= days) for days in (21, 42, watched_for)]
    still_losing = np.mean(losses)
    cells = " | ".join(f"{share:.0%}" for share in (*gone, still_losing))
    print(f"| {skus} | +{rise:.0%} | {len(lives)} | {cells} |", flush=True)
