"""Tell whether a table's dates are days, weeks or months, and number them."""

import re
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from invevolve.arrays import Ints
from invevolve.cohort.calendar import CALENDARS, Calendar
from invevolve.options import Period
from invevolve.tables import limits, names
from invevolve.tables.cells.column import Codes, Column
from invevolve.tables.cells.dates import has_times, read_dates
from invevolve.tables.cells.labels import FOUR_WEEKS, read_period_labels
from invevolve.tables.roles.table import Table

_EPOCH = date(1970, 1, 1).toordinal()
_WEEK_ENDING = re.compile(r"w(ee)?kend(ing|date)|periodend|^we$|^wedate$")


@dataclass(frozen=True)
class Timeline:
    """Period 0 is dated `start`. A week `dated_by_end` began six days before its date."""

    start: date
    period: Period = "day"
    dated_by_end: bool = False

    @property
    def calendar(self) -> Calendar:
        return CALENDARS[self.period]

    def date_of(self, column: int | np.integer) -> date:
        return self.calendar.date_of(self.start, int(column))

    def ordinals(self, columns: Codes | Ints) -> Ints:
        dates = self.calendar.dates(self.start, columns.astype(np.int64))
        return dates.astype(np.int64) + _EPOCH

    def columns(self, ordinals: Codes | Ints) -> Codes:
        """The period that holds each date."""
        if self.period == "month":
            first = np.datetime64(self.start, "M").astype(np.int64)
            return (_months(ordinals) - first).astype(np.int32)
        days = (ordinals - np.int32(self.start.toordinal())).astype(np.int32, copy=False)
        return days if self.period == "day" else (days + 6 * self.dated_by_end) // 7


def read_timeline(table: Table, dates: Column, owner: Codes | None) -> tuple[Timeline, Codes]:
    """Each cell's period. `owner` tells whose each cell is, where SKUs have their own dates."""
    labelled = read_period_labels(table, dates, table.options.period)
    ordinals = labelled[1] if labelled else read_dates(table, dates)
    if re.search(r"^1\d{9}|(?<!00:00):\d\d(\.\d+)? ?(Z|UTC|\+00:?00)$", dates.text(0)):
        table.warn("the timestamps are in UTC, so days end at midnight UTC; give --time-zone")
    first, last = int(ordinals.min()), int(ordinals.max())
    if last - first >= limits.MAX_PERIODS:
        middle = np.median(ordinals)
        raise dates.error(
            ordinals.argmin() if middle - first > last - middle else ordinals.argmax(),
            f"the dates run from {date.fromordinal(first)} to {date.fromordinal(last)}, "
            f"over the limit of {limits.MAX_PERIODS:,} days",
        )
    seen = np.zeros(last - first + 1, dtype=bool)
    seen[ordinals - np.int32(first)] = True
    distinct = np.flatnonzero(seen) + first
    period = labelled[0] if labelled else _spacing(table, dates, distinct)
    asked, table.learnt.dates = table.options.period, period
    if len(distinct) > 3 and asked != "day" and (np.diff(distinct) == 28).all():
        raise table.missing(FOUR_WEEKS)
    if period == "day" and not (asked or table.told.dates or has_times(dates)):
        _refuse_doubt(table, distinct, ordinals, owner)
    if period != "day" and asked not in (None, period):
        raise table.missing(f"{CALENDARS[period].adjective} data cannot be made into {asked}s")
    if period == "month" and len(distinct) > 2 and np.diff(_months(distinct)).min() > 2:
        raise table.missing("the months are far apart; only days, weeks and months are read")
    if period != "day" and asked is None:
        table.warn(
            f"the data is {CALENDARS[period].adjective}, so lead times, shelf lives and holding "
            f"costs count in {period}s" + ("" if labelled else "; --period day changes that")
        )
    start = date.fromordinal(first)
    if period == "month" and len({date.fromordinal(day).day for day in distinct.tolist()}) > 1:
        # Last days, or last working days.
        following = (start.replace(day=28) + timedelta(4)).replace(day=1)
        start = following - timedelta(1) if start.day > 20 else start.replace(day=1)
    by_end = period == "week" and bool(_WEEK_ENDING.search(names.key(dates.name)))
    timeline = Timeline(start, period, by_end)
    return timeline, timeline.columns(ordinals)


def _months(ordinals: Codes | Ints) -> NDArray[np.int64]:
    return (ordinals - _EPOCH).astype("datetime64[D]").astype("datetime64[M]").astype(np.int64)


def _spacing(table: Table, dates: Column, distinct: Ints) -> Period:
    """Two dates a week apart may be a slow seller's days, so it takes three, or a name."""
    asked, gaps = table.options.period, np.diff(distinct)
    if asked == "day" or has_times(dates):
        return "day"
    if table.told.dates and (len(distinct) < 3 or (table.told.dates == "day" and len(gaps) < 5)):
        return table.told.dates if table.told.dates == "day" or (gaps > 6).all() else "day"
    said = {asked, *names.words(dates.name)}
    if not (gaps % 7).any() and ("week" in said or _mostly(gaps == 7, 0.5)):
        return "week"
    months = np.diff(_months(distinct))
    aligned = months.all() and (np.abs(gaps - 30.4 * months) < 5).all()
    if aligned and ("month" in said or _mostly(months == 1, 0.5)):
        return "month"
    return "day"


def _refuse_doubt(table: Table, distinct: Ints, ordinals: Codes, owner: Codes | None) -> None:
    """Dates that are nearly weekly, or weekly for each SKU, could be either."""
    steps = [np.diff(distinct)]
    if owner is not None:
        sample = owner <= 50
        pairs = np.unique(owner[sample].astype(np.int64) << 32 | ordinals[sample])
        steps.append(np.diff(pairs)[np.diff(pairs >> 32) == 0])
    for gaps in steps:
        if _mostly(np.isin(gaps, (90, 91, 92)), 0.8):
            raise table.missing("quarterly data is not supported; export days, weeks or months")
        for period, usual in (("week", (7, 14, 21)), ("month", (28, 29, 30, 31))):
            if _mostly(np.isin(gaps, usual), 0.8):
                raise table.missing(
                    f"most dates are {int(np.median(gaps))} days apart, but they are not one "
                    f"series of {period}s; give --period {period} or --period day"
                )


def _mostly(signs: NDArray[np.bool_], share: float) -> bool:
    return len(signs) >= 2 and bool(signs.mean() >= share)
