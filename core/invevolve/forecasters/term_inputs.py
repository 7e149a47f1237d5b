"""What a forecast term may read of a period. All of it is known when that period is ordered for."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.cohort.calendar import Calendar
from invevolve.cohort.forecast import GroupSales
from invevolve.cohort.history import SalesHistory, continued
from invevolve.errors import PolicyError

GROUP_DEMAND, LAG = "past_group_demand", "lag"
CALENDAR = ("day_of_week", "is_weekend", "day_of_month", "days_in_month", "month", "day_number")
WHOLE = (*CALENDAR, LAG)
PAST, GROUP, NOTES, DESCRIBED = "past_", "group_", "notes_on_", "described_as_"


@dataclass(frozen=True)
class Reading:
    """How an input is taken from a `series`: its value in the period, or a list of a year's.

    The "past" ends with the period before, and the "earlier" a lag before it.
    """

    series: str
    span: Literal["calendar", "lag", "item", "period", "past", "earlier"]


def lags(name: str) -> bool:
    return name == GROUP_DEMAND or name.startswith(PAST + NOTES)


def reading_of(name: str, planned: tuple[str, ...]) -> Reading:
    """Raises `PolicyError` for all that a term may not know."""
    series = name.removeprefix(PAST)
    if name in CALENDAR:
        return Reading(name, "calendar")
    if name in planned or name in (GROUP + plan for plan in planned):
        return Reading(name, "period")
    if series in planned:
        return Reading(series, "past")
    if name == LAG:
        return Reading(name, "lag")
    if lags(name):
        return Reading(series, "earlier")
    if name.startswith(DESCRIBED):
        return Reading(name, "item")
    offered = [*CALENDAR, *(prefix + plan for plan in planned[:4] for prefix in ("", PAST, GROUP))]
    raise PolicyError(
        f"{name} is not known when a period is ordered for. A forecast term may read "
        f"{', '.join(offered)}, {LAG}, {GROUP_DEMAND}, {PAST}{NOTES}WORD and {DESCRIBED}WORD"
    )


def calendar_of(start: int, days: float, period: int) -> dict[str, int]:
    """The first day of a period of so many `days`, by a count of days from 1970-01-01.

    >>> list(calendar_of(19782, 1, 0).values())  # 2024-02-29
    [3, 0, 29, 29, 2, 19782]
    """
    number = start + round(days * period)
    # Years begin in March here, so that a leap day is the last of one. They repeat every 400.
    of_cycle = (number + 719468) % 146097
    year = (of_cycle - of_cycle // 1460 + of_cycle // 36524 - of_cycle // 146096) // 365
    day, month = of_cycle - 365 * year - year // 4 + year // 100, 0
    is_leap = year % 4 == 3 and (year % 100 != 99 or year == 399)
    lengths = [31, 30, 31, 30, 31, 31, 30, 31, 30, 31, 31, 28 + int(is_leap)]
    for length in lengths:
        if day < length:
            break
        day, month = day - length, month + 1
    if days > 7:
        number, day = number - day, 0
    return {
        "day_of_week": (number + 3) % 7,
        "is_weekend": int((number + 3) % 7 >= 5),
        "day_of_month": day + 1,
        "days_in_month": lengths[month],
        "month": (month + 2) % 12 + 1,
        "day_number": number,
    }


def calendar_start(calendar: Calendar, start: date) -> int:
    """For `calendar_of`. Months differ in length, so they are counted from the middle of one."""
    return (
        (start.replace(day=15) if calendar.period == "month" else start) - date(1970, 1, 1)
    ).days


def series_of(
    name: str, history: SalesHistory, planned: tuple[str, ...], groups: GroupSales | None
) -> Floats:
    """A plan, the group's plan or sales, or the notes on a word, as far as they are known."""
    if name in planned:
        return history.features[name]
    if name.startswith(NOTES):
        noted, word = np.zeros(history.demand.shape), name.removeprefix(NOTES)
        for note in history.notes:
            if note.day < history.periods and _mentions(note.text, word):
                noted[history.row_of[note.sku], note.day] = 1
        return noted
    if groups is None:
        raise PolicyError(f"the sales lack most of the cohort's SKUs, so {name} is not known")
    return groups.plans.get(name.removeprefix(GROUP), groups.demand)[groups.members]


def described_as(name: str, history: SalesHistory) -> Floats:
    """1 for the SKUs whose name or text in the item table has the word."""
    texts = (" ".join([sku, *history.item(sku).groups.values()]) for sku in history.skus)
    return np.array([_mentions(text, name.removeprefix(DESCRIBED)) for text in texts], float)


def lag_of(cohort: Cohort) -> Ints:
    """Per SKU, the most periods that an order's forecast looks at."""
    return cohort.lead_times + cohort.buying.longest if cohort.buying else cohort.horizons


def input_table(name: str, cohort: Cohort, stop: int) -> Floats:
    """Period `t` has its value in column `t`, or its list in the year of columns from there on.

    Before a SKU's first period, its plans are as they were then, and sales and notes are 0.
    """
    reading, history, calendar = (
        reading_of(name, cohort.known_ahead),
        cohort.history,
        cohort.calendar,
    )
    shape, first = (len(cohort.skus), stop), history.first_period[:, None]
    if reading.span == "calendar":
        start = calendar_start(calendar, history.start)
        return np.broadcast_to(_calendar_columns(start, calendar.days, stop)[name], shape)
    if reading.span == "lag":
        return np.broadcast_to(lag_of(cohort)[:, None].astype(float), shape)
    if reading.span == "item":
        return np.broadcast_to(cohort.models[-1].described[name][:, None], shape)
    values = series_of(reading.series, history, cohort.known_ahead, cohort.groups)
    values = continued(values, stop, calendar)
    periods = np.arange(0 if reading.span == "period" else -calendar.year, stop)[None]
    if reading.span != "earlier":
        return np.take_along_axis(values, np.maximum(periods, first), axis=1)
    periods = periods + 1 - lag_of(cohort)[:, None]
    return np.take_along_axis(values, periods.clip(0), axis=1) * (periods >= first)


@lru_cache(16)
def _calendar_columns(start: int, days: float, stop: int) -> dict[str, Floats]:
    dates = [calendar_of(start, days, period) for period in range(stop)]
    return {name: np.array([each[name] for each in dates], float) for name in CALENDAR}


def _mentions(text: str, word: str) -> bool:
    """
    >>> _mentions("Ice-creams, 1 l", "ice_cream"), _mentions("Rice", "ice")
    (True, False)
    """
    return f"_{word.casefold()}" in "_" + re.sub(r"\W+", "_", text.casefold())
