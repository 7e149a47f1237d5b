"""What `evolve` finds for perishables, against exact optima.

python -m benchmarks.shops.perishables [--rows 0,3] [--seed 0]

Demand is Poisson with mean 4, holding is all but free, and a lost or wasted unit costs 100. The
exact costs are from the results of "Deep Controlled Learning for Inventory Control" (Temizöz et
al.), in tarkantemizoz/DynaPlex.
"""

import argparse
from typing import NamedTuple

import numpy as np

from benchmarks.calibration.demands import cohort_of
from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.cohort.terms import Terms
from invevolve.deployment.deployment import Deployment
from invevolve.epoch.run import run_epoch
from invevolve.epoch.settings import Seams
from invevolve.options import SearchOptions
from invevolve.policy.baselines import BASELINES
from invevolve.policy.policy import Policy
from invevolve.replay.evaluator import Evaluator
from invevolve.replay.runner import LocalRunner
from invevolve.replay.tuning import FittedPolicy
from invevolve.shop.ledger import Ledger, account
from invevolve.shop.scenario import Scenario

_SKUS, _DAYS, _LATER_DAYS = 150, 400, 10_000


class Row(NamedTuple):
    lead_time: int
    shelf_life: int
    lifo_share: float
    base_stock_cost: float
    optimal_cost: float

    @property
    def terms(self) -> Terms:
        ages = {"shelf_life": self.shelf_life, "lifo_share": self.lifo_share}
        return Terms(self.lead_time, 0.001, 100, waste_cost=100, **ages)


ROWS = (
    Row(0, 3, 0.0, 13.7918, 13.2096),
    Row(0, 3, 0.5, 34.3876, 32.5869),
    Row(0, 3, 1.0, 60.8586, 50.2483),
    Row(1, 3, 0.0, 24.6034, 23.2582),
    Row(1, 3, 0.5, 54.4109, 50.0608),
    Row(1, 3, 1.0, 84.8992, 75.8469),
    Row(2, 3, 0.0, 32.3381, 29.0163),
    Row(2, 3, 1.0, 106.447, 91.4943),
    Row(0, 4, 0.0, 3.70733, 3.6891),
    Row(0, 4, 0.5, 17.3056, 16.5407),
    Row(0, 4, 1.0, 44.1989, 35.7869),
    Row(1, 4, 0.0, 9.65198, 9.0916),
    Row(1, 4, 1.0, 65.0312, 56.3499),
    Row(0, 5, 0.0, 0.971515, 0.9646),
    Row(0, 5, 1.0, 35.139, 27.5005),
)


class Gap(NamedTuple):
    """To an exact cost, as a share of it."""

    gap: float
    error: float

    @classmethod
    def of(cls, costs: Floats, exact: float) -> "Gap":
        return cls(costs.mean() / exact - 1, costs.std() / exact / len(costs) ** 0.5)

    def __str__(self) -> str:
        return f"{self.gap:+.2%} ± {self.error:.2%}"


class Finding(NamedTuple):
    base_stock: Gap
    policy: Gap
    rule: str
    verdict: str


def without_holding(ledger: Ledger, periods: int) -> Floats:
    """Each SKU's mean cost over the last periods."""
    costs = ledger.itemised()
    return (costs.lost_sales + costs.waste)[:, -periods:].mean(axis=1)


def base_stock_costs(cohort: Cohort, window: Window, level: int) -> Floats:
    warmed = Scenario.warmed(cohort, cohort.rows, window)
    rule = FittedPolicy(BASELINES["base-stock"], "baseline", {"level": level})
    evaluator, where = Evaluator(cohort, LocalRunner()), (warmed.window, warmed.opening)
    orders = evaluator.replay([rule] * len(cohort.skus), *where).orders
    return without_holding(account(cohort, cohort.rows, *where, orders), window.periods)


def best_level(row: Row, cohort: Cohort, window: Window) -> int:
    levels = range(4 * row.lead_time + 2, 4 * row.lead_time + 14)
    return min(levels, key=lambda level: base_stock_costs(cohort, window, level).mean())


def measure(row: Row, seed: int, runs: int) -> Finding:
    """The best finalist orders on, with no further epoch, through so many `runs` of fresh days.

    The best base-stock level meets the same demand. Its exact cost is known, so its luck is taken
    off the policy's, as a control variate.
    """
    random = np.random.default_rng([seed, ROWS.index(row)])
    past, window = random.poisson(4, (_SKUS, _DAYS)), Window(_DAYS, _DAYS + _LATER_DAYS)
    result = run_epoch(cohort_of(past, row.terms), SearchOptions(), Seams(), traced=False).result
    found = [sku.deployed if sku.switched else sku.best_uncertified for sku in result.skus]
    rules = [rule for rule in found if rule]
    ours, theirs, level = [], [], 0
    for _ in range(runs):
        later = cohort_of(np.hstack([past, random.poisson(4, (_SKUS, _LATER_DAYS))]), row.terms)
        level = level or best_level(row, later, window)
        deployment = Deployment(result, later.history, LocalRunner())
        ours += [without_holding(deployment.ledger_over(rules, window), _LATER_DAYS)]
        theirs += [base_stock_costs(later, window, level)]
    policy, base = np.concatenate(ours), np.concatenate(theirs)
    policy -= np.polyfit(base, policy, 1)[0] * (base - row.base_stock_cost)
    return Finding(
        Gap.of(base, row.base_stock_cost),
        Gap.of(policy, row.optimal_cost),
        Policy.parse(rules[0].source).name,
        result.certificates[0].verdict,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", default=",".join(map(str, range(len(ROWS)))))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--runs", type=int, default=4, help="of 1.5 million SKU-days each")
    args = parser.parse_args()
    print("| Lead time | Shelf life | lifo_share | Base-stock | Best finalist | Rule | Verdict |")
    for row in (ROWS[int(at)] for at in args.rows.split(",")):
        print("", *row[:3], *measure(row, args.seed, args.runs), "", sep=" | ", flush=True)


if __name__ == "__main__":
    main()
