"""The certifier alone, asked about a policy that saves nothing and about one that does.

Every trial replays two real base-stock policies on fresh demand, with no shift margin to help. For
the null, the lost-sale cost is set where the two policies' long-run costs are equal, which is the
hardest case: any lower true gain is easier to refuse.
"""

from dataclasses import replace

import numpy as np

from benchmarks.calibration.demands import (
    DEMANDS,
    LEAD_IN,
    WEEKLY,
    LongRun,
    cohort_of,
    replay,
    terms_for,
)
from invevolve.arrays import Floats, Ints
from invevolve.cohort.calendar import CALENDARS
from invevolve.cohort.terms import Terms
from invevolve.epoch.tickets import SIMPLE_AMONG
from invevolve.gate.certifier import LocalCertifier
from invevolve.gate.evidence import Entry, Evidence, Gate
from invevolve.options import Period


def certified_share(
    demand: Floats, reference: int, candidate: int, terms: Terms, looks: range, period: Period
) -> float:
    """The share of trials that pass at any look, each of which has so many periods of evidence."""
    trials, skus, _ = demand.shape
    everything = cohort_of(demand, terms, period)
    (setting, ours), (_, theirs) = replay(everything, candidate), replay(everything, reference)

    def passes(rows: Ints, periods: int) -> bool:
        window = replace(setting.window, stop=LEAD_IN + periods)
        evidence = Evidence(
            cohort=everything.select(rows).until(window.stop),
            window=window,
            scored_from=LEAD_IN,
            opening=setting.opening.select(rows),
            reference_orders=theirs.orders[rows, : window.periods],
            entries=(Entry("new", ours.orders[rows, : window.periods], chosen_among=SIMPLE_AMONG),),
            gate=Gate(),
            shift_margins=np.zeros(1),
            held_out=True,
            rounds=1,
        )
        return LocalCertifier().certify(evidence)[0].verdict == "certified"

    cohorts = np.arange(trials * skus).reshape(trials, skus)
    return sum(any(passes(rows, periods) for periods in looks) for rows in cohorts) / trials


def calibrate(name: str, trials: int, epochs: int, sizes: list[int]) -> list[float]:
    """The looks are twelve weeks apart, so that twelve of them span nearly three years."""
    period: Period = "week" if name in WEEKLY else "day"
    step, long_run = CALENDARS[period].periods(84), LongRun(name, 104)
    looks = range(step, step * epochs + 1, step)
    best, dearer = long_run.best, long_run.dearer
    lean, full, wasteful = dearer(0.05, -1), dearer(0.05, 1), dearer(0.2, 1)
    (lean_left, lean_lost), (full_left, full_lost) = long_run.at(lean), long_run.at(full)
    tied = replace(
        terms_for(name), lost_sale_cost=(full_left - lean_left) / (lean_lost - full_lost)
    )
    false_rates = []
    for skus in sizes:
        random = np.random.default_rng([17, list(DEMANDS).index(name), skus])
        demand = DEMANDS[name](random, (trials, skus, LEAD_IN + looks[-1]))
        nulls = [
            certified_share(demand, *pair, tied, looks, period)
            for pair in ((full, lean), (lean, full))
        ]
        power = certified_share(demand, wasteful, best, terms_for(name), looks, period)
        gain = 1 - long_run.cost(best) / long_run.cost(wasteful)
        print(
            f"| {name} | {skus} | {nulls[0]:.1%} | {nulls[1]:.1%} "
            f"| {power:.0%} (true saving {gain:.0%}) |",
            flush=True,
        )
        false_rates += nulls if skus > 1 else []  # a single SKU gets only a screen
    return false_rates
