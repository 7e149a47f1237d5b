"""How often the cohort gate certifies a policy that saves nothing, and how often one that does.

Every trial replays two real base-stock policies on fresh demand and asks the real certifier, with
no shift margin to help it. For the null, the lost-sale cost is set where the two policies' long-run
costs are equal, which is the hardest case: any lower true gain is easier to refuse.

    python -m benchmarks.calibration [--trials 300] [--days 56]
"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from datetime import date

import numpy as np
from scipy import signal, stats

from invevolve.arrays import Floats
from invevolve.cohort import Cohort, Window
from invevolve.cohort.history import SalesHistory
from invevolve.cohort.terms import Terms
from invevolve.gate.certifier import LocalCertifier
from invevolve.gate.evidence import Entry, Evidence, Gate
from invevolve.gate.rollback import is_losing
from invevolve.policy.baselines import BASELINES
from invevolve.replay.runner import LocalRunner
from invevolve.replay.simulation.accounting import Ledger, account
from invevolve.replay.simulation.scenario import Scenario
from invevolve.seams import Trial

LEAD_IN = 40
TERMS = Terms(lead_time=5, holding_cost=1, lost_sale_cost=10)
COHORTS = (1, 10, 150)
Shape = tuple[int, int, int]  # trials, SKUs, days
Demand = Callable[[np.random.Generator, Shape], Floats]


def drifting(random: np.random.Generator, shape: Shape, memory: float, size: float) -> Floats:
    """A log-normal factor of mean 1 that follows an AR(1) process."""
    shocks = random.normal(0, size * np.sqrt(1 - memory**2), shape)
    shocks[..., 0] = random.normal(0, size, shape[:-1])
    return np.exp(signal.lfilter([1], [1, -memory], shocks) - size**2 / 2)


def shared(random: np.random.Generator, shape: Shape) -> Floats:
    """A common season, and promotion weeks that lift every SKU at once."""
    trials, _, days = shape
    weeks = (random.random((trials, 1, days // 7 + 1)) < 0.15).repeat(7, axis=2)[..., :days]
    return random.poisson(
        9 * drifting(random, (trials, 1, days), 0.8, 0.2) * (1 + 0.6 * weeks), shape
    )


DEMANDS: dict[str, Demand] = {
    "independent": lambda random, shape: random.poisson(10, shape),
    "autocorrelated": lambda random, shape: random.poisson(
        10 * drifting(random, shape, 0.85, 0.35)
    ),
    "cross-correlated": shared,
    "intermittent": lambda random, shape: (
        (random.random(shape) < 0.15) * random.geometric(0.3, shape)
    ),
    "heavy-tailed": lambda random, shape: random.poisson(6 * (1 + random.pareto(2.2, shape))),
}


def cohort_of(demand: Floats, terms: Terms = TERMS) -> Cohort:
    table = demand.reshape(-1, demand.shape[-1]).astype(float)
    skus = tuple(map(str, range(len(table))))
    history = SalesHistory(skus, date(2024, 1, 1), table, np.ones(table.shape, dtype=bool))
    return Cohort(history, (terms,) * len(table))


def replay(cohort: Cohort, level: int) -> tuple[Scenario, Ledger]:
    setting = Scenario.warmed(cohort, cohort.rows, Window(LEAD_IN, cohort.days))
    where = cohort.rows, setting.window, setting.opening
    trial = Trial(BASELINES["base-stock"], *where, values={"level": np.array([float(level)])})
    return setting, account(cohort, *where, LocalRunner().run(cohort, [trial])[0].orders)


class LongRun:
    """Stock left and demand lost per day at each base-stock level, over two million days."""

    def __init__(self, demand: Demand, days: int) -> None:
        self.cohort = cohort_of(
            demand(np.random.default_rng(1), (500_000 // days, 1, LEAD_IN + days))
        )
        self.days = days
        self._known: dict[int, tuple[float, float]] = {}

    def at(self, level: int) -> tuple[float, float]:
        if level not in self._known:
            ledger = replay(self.cohort, level)[1]
            self._known[level] = (
                ledger.left[:, -self.days :].mean(),
                ledger.lost[:, -self.days :].mean(),
            )
        return self._known[level]

    def cost(self, level: int) -> float:
        return self.at(level)[0] + TERMS.lost_sale_cost * self.at(level)[1]

    def first(self, start: int, step: int, holds: Callable[[int], bool]) -> int:
        return next(level for level in range(start, 400 * step, step) if holds(level))


def certified_share(
    demand: Floats, reference: int, candidate: int, terms: Terms, days: int
) -> float:
    trials, skus, _ = demand.shape
    everything = cohort_of(demand[..., : LEAD_IN + days], terms)
    (setting, ours), (_, theirs) = replay(everything, candidate), replay(everything, reference)
    passes = 0
    for rows in np.arange(trials * skus).reshape(trials, skus):
        evidence = Evidence(
            cohort=everything.select(rows),
            window=setting.window,
            scored_from=LEAD_IN,
            opening=setting.opening.select(rows),
            reference_orders=theirs.orders[rows],
            entries=(Entry("candidate", ours.orders[rows]),),
            gate=Gate(),
            shift_margins=np.zeros(1),
            held_out=True,
            rounds=1,
        )
        passes += LocalCertifier().certify(evidence)[0].verdict == "certified"
    return passes / trials


def calibrate(name: str, trials: int, days: int) -> list[float]:
    long_run = LongRun(DEMANDS[name], days)
    start = int(5 * long_run.cohort.history.demand.mean())
    best = long_run.first(start, 1, lambda level: long_run.cost(level + 1) > long_run.cost(level))

    def dearer(share: float, step: int) -> int:
        wanted = long_run.cost(best) / (1 - share)
        return long_run.first(best + step, step, lambda n: n == 1 or long_run.cost(n) >= wanted)

    lean, full, wasteful = dearer(0.05, -1), dearer(0.05, 1), dearer(0.2, 1)
    (lean_left, lean_lost), (full_left, full_lost) = long_run.at(lean), long_run.at(full)
    tied = replace(TERMS, lost_sale_cost=(full_left - lean_left) / (lean_lost - full_lost))
    false_rates = []
    for skus in COHORTS:
        random = np.random.default_rng([17, list(DEMANDS).index(name), skus])
        demand = DEMANDS[name](random, (trials, skus, LEAD_IN + days))
        nulls = [
            certified_share(demand, *pair, tied, days) for pair in ((full, lean), (lean, full))
        ]
        power = certified_share(demand, wasteful, best, TERMS, days)
        gain = 1 - long_run.cost(best) / long_run.cost(wasteful)
        print(
            f"| {name} | {skus} | {nulls[0]:.1%} | {nulls[1]:.1%} "
            f"| {power:.0%} (true saving {gain:.0%}) |",
            flush=True,
        )
        false_rates += nulls
    return false_rates


def regime_change(trials: int, days: int) -> None:
    """A lean policy is certified on steady demand, which then rises by 40% for four weeks."""
    print("\n| SKUs | Certified | Cost after the change | Rolled back in 3 weeks | If no change |")
    print("|---|---|---|---|---|")
    for skus in COHORTS:
        random = np.random.default_rng([18, skus])
        rolled_back = []
        for rise in (1.0, 1.4):
            means = np.repeat([10, 10 * rise], [LEAD_IN + days, 28])
            demand = random.poisson(means, (trials, skus, len(means)))
            reference, lean = (
                replay(cohort_of(demand), level)[1]
                .cost[:, -28:]
                .reshape(trials, skus, 28)
                .sum(axis=1)
                for level in (78, 65)
            )
            checks = range(7, 22, 7)
            rolled_back.append(
                np.mean([any(is_losing(g[:d]) for d in checks) for g in reference - lean])
            )
        certified = certified_share(demand, 78, 65, TERMS, days)
        change = lean.sum() / reference.sum() - 1
        print(
            f"| {skus} | {certified:.0%} | {change:+.0%} "
            f"| {rolled_back[1]:.0%} | {rolled_back[0]:.1%} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=300)
    parser.add_argument("--days", type=int, default=56, help="held-out days")
    args = parser.parse_args()
    print("| Demand | SKUs | False, leaner candidate | False, fuller candidate | Power |")
    print("|---|---|---|---|---|")
    worst = max(rate for name in DEMANDS for rate in calibrate(name, args.trials, args.days))
    regime_change(args.trials, args.days)
    allowed = stats.binom.ppf(0.975, args.trials, Gate().error_rate) / args.trials
    print(f"\nWorst false rate: {worst:.1%}; δ with binomial error allows {allowed:.1%}")
    raise SystemExit(int(worst > allowed))


if __name__ == "__main__":
    main()
