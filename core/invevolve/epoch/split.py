"""Which SKUs take part in an epoch, and which days are searched on and which held out."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from invevolve.arrays import Flags
from invevolve.cohort import Cohort, Window
from invevolve.cohort.calendar import Calendar
from invevolve.gate.radii import MIN_BLOCKS
from invevolve.shop.scenario import first_scored, unscored_periods

HELD_OUT_SHARE = 0.45


def least_to_fit(calendar: Calendar) -> int:
    return calendar.periods(14, least=4)


def is_tunable(cohort: Cohort, before: int) -> Flags:
    """Whether each SKU has enough sales before that period to tune numbers of its own on."""
    return first_scored(cohort, 0) + least_to_fit(cohort.calendar) <= before


def skip_reasons(cohort: Cohort, per_sku: bool) -> dict[int, str]:
    """The rows that get no policy, and why. A gate `per_sku` must be able to tune on each."""
    history, reasons = cohort.history, {}
    calendar = cohort.calendar
    needed = unscored_periods(cohort) + least_to_fit(calendar)
    needed = needed if per_sku else needed.clip(max=calendar.least_for_a_policy)
    for row in cohort.rows.tolist():
        periods = cohort.periods - int(history.first_period[row])
        if problem := history.item(cohort.skus[row]).problem:
            reasons[row] = problem
        elif periods < needed[row]:
            reasons[row] = (
                f"too little history: {calendar.words(periods)}, where {needed[row]} are needed"
            )
        elif not history.demand[row].any():
            reasons[row] = "it has never sold"
        elif cohort.periods - history.last_period[row] > calendar.periods(56, least=12):
            reasons[row] = f"it has no rows since {history.date_of(history.last_period[row])}"
    return reasons


@dataclass(frozen=True, eq=False)
class Split:
    """The search ends before day `search_end`. Only `members` have enough days before it.

    A rule that no search chose can be judged on all the `evidence`, and not only the `held_out`.
    """

    search_end: int
    held_out: Window
    members: Flags
    evidence: Window

    def blocks(self, calendar: Calendar, since: int) -> list[Window]:
        """Cut where parameters are tuned again: each quarter, and each month of the held-out."""
        start = max(self.held_out.start, since)
        count = max(round((self.held_out.stop - start) / calendar.periods(28, least=6)), 1)
        edges = np.linspace(start, self.held_out.stop, count + 1).astype(int).tolist()
        earlier = range(since, start, calendar.periods(91, least=6))
        return [Window(*pair) for pair in pairwise([*earlier, *edges])]


def hold_out(cohort: Cohort, tuned_reference: bool = True) -> Split | None:
    """None if history is too short. The search's end moves only forward as days are added.

    A reference that was tuned on under half of what it has today would be too easy to beat.
    """
    blocks = np.array(
        [cohort.calendar.block_length(periods) for periods in cohort.horizons.tolist()]
    )
    first = int(np.median(cohort.history.first_period))
    periods = cohort.periods - first
    unseen = min(
        max(int(HELD_OUT_SHARE * periods), MIN_BLOCKS * int(np.median(blocks))),
        cohort.calendar.memory,
    )
    search_end = cohort.periods - unseen
    members = is_tunable(cohort, search_end)
    # One SKU with a very long lead time must not leave all the others without enough blocks.
    members &= MIN_BLOCKS * blocks <= unseen
    if not members.any():
        return None
    block = int(blocks[members].max())
    held_out = Window(cohort.periods - unseen // block * block, cohort.periods)
    start = int(np.median(first_scored(cohort, 0)[members]))
    if tuned_reference:
        half_tuned = first + min(periods, cohort.calendar.memory) // 2
        start = max(start + least_to_fit(cohort.calendar), half_tuned)
    return Split(search_end, held_out, members, Window(min(start, held_out.start), cohort.periods))


def periods_to_certify(cohort: Cohort) -> int:
    """The least history with which `hold_out` succeeds."""
    calendar = cohort.calendar
    held_out = MIN_BLOCKS * calendar.block_length(cohort.horizon)
    return int(unscored_periods(cohort).min()) + least_to_fit(calendar) + held_out
