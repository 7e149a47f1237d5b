"""Which day is today, what was known on its morning, and whether that day looks wrong."""

from dataclasses import replace
from datetime import date

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError

_LONGEST_GAP_DAYS = 56
_CYCLES_COMPARED = 8
_FEWEST_CYCLES = 3
# Below this many units a period, a period without sales is just a quiet one.
_TELLING_SALES = 10
_INCOMPLETE_SHARE = 0.5
IF_NOT_OVER = "If it is not over, "


def next_date(history: SalesHistory) -> date:
    """Today, unless it is given: the period after the last sales."""
    return history.date_of(history.periods)


def today_of(history: SalesHistory, given: date | None) -> date | None:
    """Unless it is given, the shop's next open day if it never sells on the day after the sales."""
    if given:
        return given
    recent = history.periods - 7 * _CYCLES_COMPARED
    totals = np.pad(history.sales[:, max(recent, 0) :].sum(axis=0), (max(recent, 0), 0))
    periods = range(history.periods, history.periods + history.calendar.cycle)
    opens = next(period for period in periods if not _always_closed(history, totals, period))
    return history.date_of(opens) if opens > history.periods else None


def first_day_of(history: SalesHistory, today: date | None) -> date:
    """Today, to compare due dates with. A month dated by its last day begins on its first."""
    if today is not None:
        return today
    return next_date(history).replace(day=1) if history.period == "month" else next_date(history)


def sales_before(history: SalesHistory, today: date | None) -> SalesHistory:
    """The history without the sales of today and later. Plans stay."""
    if today is None:
        return history
    period, calendar = history.period_of(today), history.calendar
    if period < 1:
        raise InputError(f"date: there are no sales before {today}; they start on {history.start}")
    if period - history.periods > (longest := calendar.periods(_LONGEST_GAP_DAYS)):
        raise InputError(
            f"date: the sales end on {history.date_of(history.periods - 1)}, over "
            f"{calendar.words(longest)} before {today}; give newer sales"
        )
    return history if period >= history.periods else history.before(period)


def unseen_periods(history: SalesHistory, today: date | None) -> Flags:
    """For each period between the last sales and today, whether the shop was open."""
    gap = np.arange(history.periods, history.period_of(today) if today else 0)
    if not len(gap):
        return np.zeros(0, dtype=bool)
    totals = history.sales.sum(axis=0)
    return np.array([not _always_closed(history, totals, period) for period in gap.tolist()])


def bridged(history: SalesHistory, unseen: Flags) -> SalesHistory:
    """The history up to today. Open periods count as stock-outs, which say nothing of demand."""
    if not len(unseen):
        return history
    stop, more = history.periods + len(unseen), ((0, 0), (0, len(unseen)))
    features = {
        n: history.feature(n, max(stop, v.shape[1])).copy() for n, v in history.features.items()
    }
    if unseen.any() or history.shelf:
        marks = features.setdefault("stock_out", np.zeros((len(history.skus), stop)))
        marks[:, history.periods : stop] = unseen
    demand, recorded = np.pad(history.demand, more), np.pad(history.recorded, more)
    return replace(history, demand=demand, recorded=recorded, features=features)


def date_warnings(history: SalesHistory, today: date | None = None) -> list[str]:
    """What was done to reach today, and signs that it is not the day that was meant."""
    calendar, warnings = history.calendar, []
    sales = sales_before(history, today)
    totals, last = sales.sales.sum(axis=0), sales.date_of(sales.periods - 1)
    if sales.periods < history.periods:
        warnings.append(f"today is {today}, so the sales from {next_date(sales)} on are left out")
    if missing := int(unseen_periods(sales, today).sum()):
        warnings.append(
            f"the sales end on {last}; for {calendar.words(missing)} between that and today, "
            "demand is taken to have been as usual"
        )
    if (period := _first_incomplete(sales, totals)) is not None:
        start, usual = sales.date_of(period), np.median(_alike(sales, totals, period))
        warnings.append(
            f"the sales from {start} on look incomplete: {totals[period]:.0f} sold on that "
            f"{calendar.period}, where {usual:.0f} is usual. {IF_NOT_OVER}give --date "
            f"{start.replace(day=1) if sales.period == 'month' else start}"
        )
    return warnings


def _alike(history: SalesHistory, totals: Floats, period: int) -> Floats:
    """The totals of the last few periods before `period` that fall on the same weekday."""
    cycle = history.calendar.cycle
    return totals[period % cycle : period : cycle][-_CYCLES_COMPARED:]


def _always_closed(history: SalesHistory, totals: Floats, period: int) -> bool:
    alike = _alike(history, totals, period)
    if history.calendar.cycle == 1 or len(alike) < _FEWEST_CYCLES or alike.any():
        return False
    return bool(totals[-7 * _CYCLES_COMPARED :].mean() * len(alike) >= _TELLING_SALES)


def _first_incomplete(history: SalesHistory, totals: Floats) -> int | None:
    """Where the run of last periods begins that sold far less than is usual for them."""
    first = None
    for period in reversed(
        range(max(history.periods - history.calendar.periods(14), 0), history.periods)
    ):
        alike = _alike(history, totals, period)
        if not totals[period] and _always_closed(history, totals[:period], period):
            continue
        if len(alike) < _FEWEST_CYCLES or np.median(alike) < _TELLING_SALES:
            break
        usual = np.median(alike)
        spread = 1.5 * np.median(np.abs(alike - usual))
        if totals[period] > min(_INCOMPLETE_SHARE * usual, max(usual - 3 * spread, 0.1 * usual)):
            break
        first = period
    return first
