"""Whole epochs, one after another: the search, the finalists, the gate and the incumbent.

The reference wastes a fifth, so there is mostly something to certify. Beside the product's simple
rules, the proposer offers the best base-stock level and a lean one, which wins until demand spikes.
A certificate is false if the policies that it deploys save less on fresh demand than its lower
bound. That is stricter than asking for any saving at all.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import cache, partial
from itertools import cycle, islice

import numpy as np

from benchmarks.calibration.demands import (
    DEMANDS,
    LATE,
    WEEKLY,
    LongRun,
    always_late,
    cohort_of,
    terms_for,
    with_receipts,
)
from invevolve.cohort import Cohort, Window
from invevolve.cohort.forecast import PLAIN, FeatureModel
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
_SURVIVAL_START = 280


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
        self.demand, self.terms, weekly = DEMANDS[name], terms_for(name), name in WEEKLY
        self.period = "week" if weekly else "day"
        self.every, self.year = (4, 52) if weekly else (28, 364)
        long_run = LongRun(name, 104)
        wasteful = up_to(long_run.dearer(0.2, 1))
        self.settings = SearchOptions(rounds=2, reference=wasteful)
        self.seams = Seams(Offer((long_run.best, long_run.dearer(0.05, -1))))
        demand = self.demand(np.random.default_rng(2), (_FRESH_SERIES, 1, _FRESH_DAYS))
        fresh = cohort_of(demand, self.terms, self.period)
        self._fresh = always_late(fresh) if name in LATE else fresh
        self._reference_cost = cache(
            partial(self._cost, self._fresh, [FittedPolicy(wasteful, "user", {})])
        )

    def true_saving(self, result: EpochResult) -> float:
        """Of the policy on every SKU, as the bound takes no credit for vetoes.

        Weekly sales are costed on whole years, unless the evidence has only some weeks of one.
        """
        (certificate,), window = result.certificates, Window(52, _FRESH_DAYS)
        if self.period == "week" and certificate.days < self.year:
            start = (
                52 + self._fresh.history.period_of(date.fromisoformat(certificate.first_date)) % 52
            )
            window = Window(start, start + certificate.days)
        policies = [sku.deployed if sku.switched else sku.best_uncertified for sku in result.skus]
        models = islice(cycle(sku.models[PLAIN] for sku in result.skus), _FRESH_SERIES)
        model = FeatureModel.from_skus(list(models), result.shared[PLAIN])
        cost = self._cost(
            replace(self._fresh, models=(model,)), list(filter(None, policies)), window
        )
        return 1 - cost / self._reference_cost(window)

    def _cost(self, cohort: Cohort, policies: SkuPolicies, window: Window) -> float:
        each, where = (
            list(islice(cycle(policies), _FRESH_SERIES)),
            Scenario.warmed(cohort, cohort.rows, window),
        )
        replay = Evaluator(cohort, LocalRunner()).replay(each, where.window, where.opening)
        return float(total_costs(where, replay.orders).sum())


shop_of = cache(Shop)


def calibrate(name: str, skus: int, first: int, trials: int, epochs: int) -> float:
    """Prints a row, and returns the share of cohorts that ever got a false guarantee.

    The first epoch has `first` periods of sales. The last column sets the time that certification
    took against what `more_days` had said.
    """
    shop, random = shop_of(name), np.random.default_rng([19, list(DEMANDS).index(name), skus])
    certified, false, guaranteed = np.zeros((3, trials, epochs), dtype=bool)
    ends, said = first + shop.every * np.arange(epochs), np.full((trials, epochs), np.nan)
    for trial in range(trials):
        cohort = cohort_of(shop.demand(random, (1, skus, ends[-1])), shop.terms, shop.period)
        if name in LATE:
            cohort = with_receipts(cohort, random, per_supplier=-(-skus // 3), known=0.6)
        result = None
        for at, end in enumerate(ends.tolist()):
            result = run_epoch(
                cohort.until(end), shop.settings, shop.seams, result, traced=False
            ).result
            for certificate in result.certificates:
                certified[trial, at] = certificate.verdict == "certified" and bool(result.basis)
                if certified[trial, at]:
                    lower = certificate.shares(certificate.best)["lower"]
                    false[trial, at] = shop.true_saving(result) < lower
                guaranteed[trial, at] = certificate.kind == "guarantee"
                said[trial, at] = certificate.more_days or np.nan
    since = np.where(certified, ends, np.inf).min(axis=1, keepdims=True)
    # Only a wait that the trial outlasted twice over can be seen to be too long or too short.
    ratios = ((since - ends) / said.clip(shop.every))[
        (ends < since) & (ends + 2 * said <= ends[-1])
    ]
    shares = false.any(axis=1), since <= shop.year, since <= first + shop.year
    cells = " | ".join(f"{flags.mean():.1%}" for flags in shares)
    kind, wait = (
        "guarantee" if guaranteed.any() else "screen",
        np.median(ratios) if len(ratios) else np.nan,
    )
    print(f"| {name} | {first} | {skus} | {kind} | {cells} | {wait:.1f} |", flush=True)
    return float((false & guaranteed).any(axis=1).mean())


def survival(skus: int, rise: float, trials: int) -> None:
    """Steady demand rises for good on the day that a policy is deployed. Epochs go on monthly."""
    shop, random = shop_of("independent"), np.random.default_rng([20, skus])
    lives, losses, watched_for = [], [], 3 * shop.every
    for _ in range(trials):
        means = np.repeat([10, 10 * (1 + rise)], [_SURVIVAL_START, watched_for])
        cohort, day = cohort_of(random.poisson(means, (skus, len(means)))), _SURVIVAL_START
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
        lives.append(day - _SURVIVAL_START if not result.basis else np.inf)
        losses.append(sum(result.gains.values()) < 0)
    gone = [np.mean(np.array(lives) <= days) for days in (21, 42, watched_for)]
    still_losing = np.mean(losses)
    cells = " | ".join(f"{share:.0%}" for share in (*gone, still_losing))
    print(f"| {skus} | +{rise:.0%} | {len(lives)} | {cells} |", flush=True)
