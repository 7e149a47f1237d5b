"""Which SKUs take part in an epoch, and which days are searched on and which held out."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from invevolve.arrays import Flags
from invevolve.cohort import Cohort, Window
from invevolve.gate.radii import MIN_BLOCKS, block_length
from invevolve.replay.simulation.scenario import FIRST_WEEK, first_scored_days, warm_up

MIN_FIT_DAYS = 14
DORMANT_DAYS = 56
HELD_OUT_SHARE = 0.45
MAX_HELD_OUT_DAYS = 364
REFIT_EVERY = 28


def skip_reasons(cohort: Cohort) -> dict[int, str]:
    """The rows for which not even a reference can be tuned, and why."""
    history, reasons = cohort.history, {}
    needed = FIRST_WEEK + warm_up(cohort) + MIN_FIT_DAYS
    for row in cohort.rows.tolist():
        days = cohort.days - int(history.first_day[row])
        if problem := history.attributes.get(cohort.skus[row], {}).get("problem"):
            reasons[row] = problem
        elif days < needed[row]:
            reasons[row] = f"too little history: {days} days, where {needed[row]} are needed"
        elif not history.demand[row].any():
            reasons[row] = "it has never sold"
        elif cohort.days - history.last_day[row] > DORMANT_DAYS:
            reasons[row] = f"it has no rows since {history.date_of(history.last_day[row])}"
    return reasons


@dataclass(frozen=True, eq=False)
class Split:
    """The search ends before day `search_end`. Only `members` have enough days before it."""

    search_end: int
    held_out: Window
    members: Flags

    def blocks(self) -> list[Window]:
        """The held-out days, cut where parameters are tuned again."""
        count = max(round(self.held_out.days / REFIT_EVERY), 1)
        edges = np.linspace(self.held_out.start, self.held_out.stop, count + 1).astype(int)
        return [Window(start, stop) for start, stop in pairwise(edges.tolist())]


def hold_out(cohort: Cohort) -> Split | None:
    """None if history is too short. The search's end moves only forward as days are added."""
    blocks = np.array([block_length(days) for days in cohort.horizons.tolist()])
    first = int(np.median(cohort.history.first_day))
    days = cohort.days - first
    held = min(
        max(int(HELD_OUT_SHARE * days), MIN_BLOCKS * int(np.median(blocks))), MAX_HELD_OUT_DAYS
    )
    search_end = cohort.days - held
    members = first_scored_days(cohort, 0) + MIN_FIT_DAYS <= search_end
    # One SKU with a very long lead time must not leave all the others without enough blocks.
    members &= MIN_BLOCKS * blocks <= held
    if not members.any():
        return None
    block = int(blocks[members].max())
    return Split(search_end, Window(cohort.days - held // block * block, cohort.days), members)


def days_to_certify(cohort: Cohort) -> int:
    """The least history with which `hold_out` succeeds."""
    return (
        FIRST_WEEK
        + int(warm_up(cohort).min())
        + MIN_FIT_DAYS
        + MIN_BLOCKS * block_length(cohort.horizon)
    )
