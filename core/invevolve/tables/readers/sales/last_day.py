"""Tell from the times of the sales whether their last day is only half over."""

import numpy as np

from invevolve.tables.cells.column import Column
from invevolve.tables.cells.dates import minutes_of_day
from invevolve.tables.readers.entries import Entries
from invevolve.tables.roles.table import Table

_DAYS_COMPARED = 28
_FEWEST_DAYS = 5
_LEAST_SHARE = 0.15
# If this many lines usually follow, a day without any is hardly chance.
_TELLING_LINES = 5


def drop_unfinished_day(table: Table, entries: Entries, times: Column | None) -> None:
    """Its quantities become unknown, so that it is today and not yesterday."""
    asked, day, quantity = table.options.last_day, entries.placement.period, entries.quantity
    if asked == "whole" or (asked is None and (times is None or entries.timeline.period != "day")):
        return
    last = int(day.max(where=~np.isnan(quantity), initial=0))
    sign = "as --last-day says" if asked else times and _ends_early(entries, times, last)
    if sign and last:
        quantity[day == last] = np.nan
        table.warn(
            f"the last {entries.timeline.period}, {entries.timeline.date_of(last)}, looks "
            f"incomplete and was left out, {sign}"
        )


def _ends_early(entries: Entries, times: Column, last: int) -> str:
    rows = np.flatnonzero(entries.placement.period >= last - _DAYS_COMPARED)
    rows = rows[entries.quantity[rows] > 0]
    if not len(rows):
        return ""
    back, minutes = last - entries.placement.period[rows], minutes_of_day(times.take(rows))
    if not (back == 0).any() or not (minutes[back == 0] > 0).any() or np.isnan(minutes).any():
        return ""
    end = minutes[back == 0].max()
    lines, later = (np.bincount(back, chosen) for chosen in (back > 0, minutes > end))
    opened = lines > 0
    if opened.sum() < _FEWEST_DAYS:
        return ""
    # A shop that closes early on Saturdays is compared with its Saturdays.
    alike = opened & (np.arange(len(lines)) % 7 == 0)
    alike = alike if alike.any() else opened
    is_clear = later[alike].mean() >= _TELLING_LINES or later[opened].all()
    if not (
        later[alike].all() and is_clear and later[alike].sum() >= _LEAST_SHARE * lines[alike].sum()
    ):
        return ""
    hour, minute = divmod(int(end), 60)
    return f"as its sales end at {hour:02}:{minute:02}; --last-day whole keeps it"
