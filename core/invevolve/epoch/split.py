"""Which SKUs take part in an epoch, and which days are searched on and which held out."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from invevolve.arrays import Flags
from invevolve.cohort import Cohort, Window
from invevolve.cohort.calendar import Calendar
from invevolve.gate.radii import MIN_BLOCKS
from invevolve.shop.scenario import first_scored_days, unscored_days

HELD_OUT_SHARE = 0.45


def least_fit_days(calendar: Calendar) -> int:
    return calendar.periods(14, least=4)


def skip_reasons(cohort: Cohort) -> dict[int, str]:
    """The rows for which not even a reference can be tuned, and why."""
    history, reasons = cohort.history, {}
    calendar = cohort.calendar
    needed = unscored_days(cohort) + least_fit_days(calendar)
    for row in cohort.rows.tolist():
        days = cohort.days - int(history.first_day[row])
        if problem := history.item(cohort.skus[row]).problem:
            reasons[row] = problem
        elif days < needed[row]:
            reasons[row] = (
                f"too little history: {calendar.words(days)}, where {needed[row]} are needed"
            )
        elif not history.demand[row].any():
            reasons[row] = "it has never sold"
        elif cohort.days - history.last_day[row] > calendar.periods(56, least=12):
            reasons[row] = f"it has no rows since {history.date_of(history.last_day[row])}"
    return reasons


@dataclass(frozen=True, eq=False)
class Split:
    """The search ends before day `search_end`. Only `members` have enough days before it."""

    search_end: int
    held_out: Window
    members: Flags

    def blocks(self, calendar: Calendar) -> list[Window]:
        """The held-out days, cut where parameters are tuned again."""
        count = max(round(self.held_out.days / calendar.periods(28, least=6)), 1)
        edges = np.linspace(self.held_out.start, self.held_out.stop, count + 1).astype(int)
        return [Window(start, stop) for start, stop in pairwise(edges.tolist())]


def hold_out(cohort: Cohort) -> Split | None:
    """None if history is too short. The search's end moves only forward as days are added."""
    blocks = np.array([cohort.calendar.block_length(days) for days in cohort.horizons.tolist()])
    first = int(np.median(cohort.history.first_day))
    days = cohort.days - first
    unseen = min(
        max(int(HELD_OUT_SHARE * days), MIN_BLOCKS * int(np.median(blocks))), cohort.calendar.memory
    )
    search_end = cohort.days - unseen
    members = first_scored_days(cohort, 0) + least_fit_days(cohort.calendar) <= search_end
    # One SKU with a very long lead time must not leave all the others without enough blocks.
    members &= MIN_BLOCKS * blocks <= unseen
    if not members.any():
        return None
    block = int(blocks[members].max())
    return Split(search_end, Window(cohort.days - unseen // block * block, cohort.days), members)


def days_to_certify(cohort: Cohort) -> int:
    """The least history with which `hold_out` succeeds."""
    calendar = cohort.calendar
    held_out = MIN_BLOCKS * calendar.block_length(cohort.horizon)
    return int(unscored_days(cohort).min()) + least_fit_days(calendar) + held_out
