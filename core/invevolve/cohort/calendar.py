"""The length of a period, and everything that follows from it.

A table has one column per period. Names such as `day` and `days` count those columns whatever
their length, as the released options, keys and messages do.
"""

import math
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
from numpy.typing import NDArray

from invevolve.arrays import Ints
from invevolve.options import Period


@dataclass(frozen=True)
class Calendar:
    """`year` is the yearly season's length in periods, and `cycle` the weekly one's.

    `block` is the fewest periods whose mean the gate treats as one observation.
    """

    period: Period
    days: float
    year: int
    cycle: int
    block: int

    @property
    def least_for_a_policy(self) -> int:
        """The periods of sales that a SKU needs."""
        return self.periods(14, least=3)

    def periods(self, days: float, least: int = 1) -> int:
        """A span of days in whole periods.

        >>> [CALENDARS[period].periods(56, least=3) for period in CALENDARS]
        [56, 8, 3]
        """
        return max(round(days / self.days), least)

    def words(self, count: int) -> str:
        """
        >>> CALENDARS["week"].words(1), CALENDARS["month"].words(1200)
        ('1 week', '1,200 months')
        """
        return f"{count:,} {self.period if count == 1 else self.plural}"

    @property
    def memory(self) -> int:
        """The periods that a policy is tuned on: a year's, or three years of months."""
        return max(self.year, 36)

    @property
    def long_cover(self) -> int:
        """The periods after the lead time that `long_multipliers` covers."""
        return self.periods(28, least=3)

    def cadence(self, every: int | None) -> int:
        """The periods between epochs: about a month's, unless they are given."""
        return self.periods(30) if every is None else every

    def block_length(self, horizon: int) -> int:
        """The paper's b: a block, or as long as one order's effect lasts if that is longer."""
        return max(self.block, horizon)

    @property
    def plural(self) -> str:
        return f"{self.period}s"

    @property
    def adjective(self) -> str:
        return "daily" if self.period == "day" else f"{self.period}ly"

    def dates(self, start: date, columns: Ints) -> NDArray[np.datetime64]:
        """The date of each column. Months dated by their last day stay so.

        >>> CALENDARS["month"].dates(date(2024, 1, 31), np.arange(2)).astype(str).tolist()
        ['2024-01-31', '2024-02-29']
        """
        if self.period != "month":
            return np.datetime64(start) + columns * int(self.days)
        months = np.datetime64(start, "M") + columns
        last = (months + 1).astype("datetime64[D]") - 1
        if (start + timedelta(1)).day == 1:
            return last
        return np.minimum(months.astype("datetime64[D]") + start.day - 1, last)

    def date_of(self, start: date, column: int) -> date:
        if self.period != "month":
            return start + timedelta(int(column) * int(self.days))
        return self.dates(start, np.array([column]))[0].item()

    def column_of(self, start: date, when: date) -> int:
        """The column that holds a date. A week runs for seven days from its own date."""
        if self.period == "month":
            return (when.year - start.year) * 12 + when.month - start.month
        return (when - start).days // int(self.days)


def after_working_days(start: date, count: float) -> date:
    """Working days run from Monday to Friday, so a Friday's order takes the longest.

    >>> after_working_days(date(2025, 4, 11), 1)
    datetime.date(2025, 4, 14)
    """
    return date.fromisoformat(str(np.busday_offset(start, math.ceil(count), roll="backward")))


CALENDARS: dict[Period, Calendar] = {
    "day": Calendar("day", days=1, year=364, cycle=7, block=7),
    "week": Calendar("week", days=7, year=52, cycle=1, block=2),
    "month": Calendar("month", days=365.25 / 12, year=12, cycle=1, block=1),
}
