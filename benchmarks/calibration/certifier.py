"""The certifier alone, asked about a policy that saves nothing and about one that does.

Every trial replays two real base-stock policies on fresh demand, with no shift margin to help. For
the null, the lost-sale cost is set where the two policies' long-run costs are equal, which is the
hardest case: any lower true gain is easier to refuse.
"""

from dataclasses import replace

import numpy as np

from benchmarks.calibration.demands import (
    COHORTS,
    DEMANDS,
    LEAD_IN,
    TERMS,
    LongRun,
    cohort_of,
    replay,
)
from invevolve.arrays import Floats
from invevolve.cohort.terms import Terms
from invevolve.gate.certifier import LocalCertifier
from invevolve.gate.evidence import Entry, Evidence, Gate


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
    long_run = LongRun(name, days)
    best, dearer = long_run.best, long_run.dearer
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
        false_rates += nulls if skus > 1 else []  # a single SKU gets only a screen
    return false_rates
