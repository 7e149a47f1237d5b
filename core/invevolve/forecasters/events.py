"""Periods that are out of the ordinary: public holidays, the days around them, and closures."""

from collections import defaultdict
from datetime import date, timedelta
from functools import lru_cache

import numpy as np

from invevolve.cohort import Cohort
from invevolve.errors import InputError

CLOSED = "closed"
_YEARS_AHEAD = 2
# Where two holidays' surroundings overlap, the earlier entry holds.
_AROUND = {0: "", -1: " before ", 1: " after ", -2: " before ", 2: " after "}


def holiday_events(cohort: Cohort, day: int) -> dict[int, tuple[int, str]]:
    """For each period near a holiday, to two years past `day`: how near, and the event's name."""
    if not (code := cohort.holidays):
        return {}
    history, calendar = cohort.history, cohort.calendar
    years = range(history.start.year, history.date_of(day).year + _YEARS_AHEAD + 1)
    named = [(history.period_of(when), name) for when, name in public_holidays(code, years)]
    # A week or a month already holds the days around its holiday, save perhaps the run-up.
    offsets = {"day": tuple(_AROUND), "week": (0, -1), "month": (0,)}[calendar.period]
    events: dict[int, tuple[int, str]] = {}
    for offset in offsets:
        prefix = calendar.words(abs(offset)) + _AROUND[offset] if offset else ""
        for column, name in named:
            if column + offset >= 0:
                events.setdefault(column + offset, (offset, prefix + name))
    return events


@lru_cache(maxsize=64)
def public_holidays(code: str, years: range) -> list[tuple[date, str]]:
    import holidays

    country, _, region = code.upper().partition("-")
    try:
        found = holidays.country_holidays(country, region or None, years, language="en_US")
    except NotImplementedError as error:
        raise InputError(
            f"holidays {code!r:.40}: write a country's code and perhaps a region's, such as US or "
            f"DE-BY ({str(error)[:100]})"
        ) from None
    return sorted(found.items())


def closed_periods(cohort: Cohort, day: int) -> list[int]:
    """Closures before `day`, and the coming dates that were closed in both the last two years."""
    history = cohort.history
    if history.shelf is None:
        return []
    past = np.flatnonzero(history.shelf.closed[:day]).tolist()
    if cohort.calendar.period != "day":
        return past
    today, years = history.date_of(day), defaultdict(set)
    for when in map(history.date_of, past):
        years[when.month, when.day].add(when.year)
    coming = (today + timedelta(ahead) for ahead in range(365))
    return past + [
        history.period_of(when)
        for when in coming
        if {when.year - 1, when.year - 2} <= years[when.month, when.day]
    ]
