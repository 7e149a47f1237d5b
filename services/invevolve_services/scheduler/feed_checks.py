"""Judges a table against the sales before it: what is evidently wrong, and what is doubtful."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from invevolve.arrays import Floats, Ints
from invevolve.cohort.history import SalesHistory
from invevolve.wording import listed
from invevolve_services.limits import MAX_GAP_DAYS
from invevolve_services.wire.checks import require

_RECENT_DAYS = 91
_FEWEST_PERIODS = 4
_REFUSED_GAP_DAYS = 7
# A share of the SKUs that usually have rows.
_FEW_REFUSED, _FEW_DOUBTED = 0.25, 0.6
_FEWEST_SKUS = 4
# Multiples of a busy period's sales, of the whole cohort and of one SKU.
_HIGH_REFUSED, _HIGH_DOUBTED, _SKU_HIGH_DOUBTED = 10, 3, 10
_LOW_DOUBTED = 0.2
# A table of one date may hold a week or month, or only that day of it.
_LOW_FOR_ONE_DATE = 0.4
# Of the rows stored for the dates that a table rewrites, and of their sales.
_ROWS_REWRITTEN, _SALES_REWRITTEN = 0.5, 0.1
# A difference of fewer units than this can be one customer.
_TELLING_UNITS = 50


@dataclass(frozen=True)
class Finding:
    text: str
    refused: bool = False


def require_near(stored: SalesHistory, new: SalesHistory) -> None:
    """Beyond this limit not even a forced table is taken."""
    ends = stored.date_of(stored.periods), new.date_of(new.periods)
    gap = max((new.start - ends[0]).days, (stored.start - ends[1]).days)
    span = f"the stored sales ({stored.start} to {stored.date_of(stored.periods - 1)})"
    apart = f"this table and {span} are {gap:,} days apart, over the limit of {MAX_GAP_DAYS}"
    require(gap <= MAX_GAP_DAYS, "sales.start", apart)


def check(
    stored: SalesHistory | None,
    merged: SalesHistory,
    retired: Collection[str] = (),
    was_daily: bool = False,
) -> list[Finding]:
    """The first table of a cohort is judged by its last period alone, which sets today.

    It `was_daily` if it was read so, and took the cohort's longer period for lack of dates.
    """
    before = _before(stored, merged)
    known = np.array([sku not in retired for sku in merged.skus[: len(before)]])
    # SKUs that are new to the cohort make up neither for missing ones nor for a rise.
    rows = np.flatnonzero(known)
    return [
        *_dates(merged, before.shape[1], is_first=stored is None),
        *_coverage(merged, rows, before.shape[1], is_first=stored is None),
        *_volume(merged, rows, before[rows], was_daily),
        *(_rewriting(stored, merged) if stored else ()),
    ]


def _before(stored: SalesHistory | None, merged: SalesHistory) -> Floats:
    """The demand that was known, in the merged table's columns."""
    if stored is None:
        return merged.demand[:, :-1]
    return np.pad(stored.demand, ((0, 0), (merged.period_of(stored.start), 0)))


def _dates(merged: SalesHistory, first_new: int, is_first: bool) -> Iterator[Finding]:
    calendar, last = merged.calendar, merged.date_of(merged.periods - 1)
    if first_new >= merged.periods:
        return
    if last > date.today() + timedelta(calendar.days):
        yield Finding(f"it has sales on {last}, which is yet to come")
    with_rows = np.flatnonzero(merged.recorded.any(axis=0))
    gaps, ends = np.diff(with_rows) - 1, with_rows[1:]
    earlier, new = gaps[ends < first_new][-calendar.periods(_RECENT_DAYS) :], ends >= first_new
    # Closed days, and a slow cohort's quiet ones, are gaps that it has had before.
    usual = int(np.sort(earlier)[-2]) if len(earlier) > 1 else 0
    if not new.any() or (gap := int(gaps[new].max())) <= usual:
        return
    resumed = int(ends[new][gaps[new].argmax()])
    text = (
        f"no SKU has a row for the {calendar.words(gap)} before {merged.date_of(resumed)}, which "
        f"would count as no sales, and today would become {merged.date_of(merged.periods)}"
    )
    week = calendar.periods(_REFUSED_GAP_DAYS, least=2)
    # A week or more of sales after the gap is a history sent in pieces, and no stray date.
    is_stray = gap >= max(week, 3 * usual) and (with_rows >= resumed).sum() < week
    is_sparse = is_first and len(with_rows) < calendar.periods(_RECENT_DAYS) / 3
    yield Finding(text, bool(is_stray) and not is_sparse)


def _coverage(
    merged: SalesHistory, rows: Ints, first_new: int, is_first: bool
) -> Iterator[Finding]:
    counts, has_rows = merged.recorded[rows].sum(axis=0), merged.recorded.sum(axis=0)
    # The last period comes first: it is the one that can still be completed.
    for period in reversed(range(first_new, merged.periods)):
        alike = _alike(merged, counts, period, first_new)
        if not has_rows[period] or len(alike := alike[alike > 0]) < _FEWEST_PERIODS:
            continue
        usual, least = np.median(alike), np.quantile(alike, 0.2)
        if usual >= _FEWEST_SKUS and counts[period] < _FEW_DOUBTED * min(usual, least):
            text = (
                f"{merged.date_of(period)} has rows for {counts[period]:,} of the cohort's "
                f"SKUs, where {usual:,.0f} is usual, and the others would count as having sold "
                "nothing"
            )
            refused = (
                counts[period] <= min(_FEW_REFUSED * usual, least / 3)
                and period == merged.periods - 1
            )
            yield Finding(text, bool(refused) and not is_first)
            return


def _rewriting(stored: SalesHistory, merged: SalesHistory) -> Iterator[Finding]:
    """New sales under a wrong date add no period, and change most of one that is stored."""
    if (merged.start, merged.periods) != (stored.start, stored.periods):
        return
    was, now = stored.demand, merged.demand[: len(stored.skus)]
    change = (now - was) * stored.recorded
    if (change[:, -1] >= 0).all():  # the last period may have been sent before it was over
        change[:, -1] = 0
    dates = np.flatnonzero(change.any(axis=0))
    count, sold = np.count_nonzero(change), was[:, dates].sum()
    is_most = count >= max(_ROWS_REWRITTEN * stored.recorded[:, dates].sum(), _FEWEST_SKUS)
    if is_most and np.abs(change).sum() > _SALES_REWRITTEN * sold:
        when = " to ".join(dict.fromkeys(str(stored.date_of(int(at))) for at in dates[[0, -1]]))
        text = (
            f"it adds no {stored.period}, and rewrites {count:,} stored sales of {when}, from "
            f"{sold:,.0f} in all to {now[:, dates].sum():,.0f}"
        )
        yield Finding(text, refused=True)


def _volume(merged: SalesHistory, rows: Ints, before: Floats, was_daily: bool) -> Iterator[Finding]:
    """Periods that are new, or that this table corrects, against the recent ones as they were."""
    calendar, first_new, demand = merged.calendar, before.shape[1], merged.demand[rows]
    start = max(first_new - calendar.periods(_RECENT_DAYS, least=12), 0)
    was, totals = before.sum(axis=0), demand.sum(axis=0)
    if np.count_nonzero(was[start:]) < _FEWEST_PERIODS:
        return
    was_so_far = np.pad(was, (0, merged.periods - first_new))
    busy = np.quantile(was[start:][was[start:] > 0], 0.95, method="lower")
    # Last year's peak is as good a measure as the recent past, for a cohort with a season.
    year_ago = np.pad(was_so_far, (calendar.year, 0))[: merged.periods]
    ceiling = np.maximum(np.maximum(year_ago, was_so_far), busy)
    ratios = np.where(totals - ceiling >= _TELLING_UNITS, totals / ceiling, 0)
    if ratios.max() > _HIGH_DOUBTED:
        period = int(ratios.argmax())
        text = (
            f"{merged.date_of(period)} has sales of {totals[period]:,.0f}, which is "
            f"{totals[period] / busy:,.0f} times those of a busy {calendar.period}"
        )
        yield Finding(text, bool(ratios[period] > _HIGH_REFUSED))
    else:
        yield from _sku_spikes(merged, rows, demand, before)
    for period in reversed(range(start, merged.periods)):
        alike = _alike(merged, was, period, first_new)
        sent = merged.recorded[rows, period].any() and (
            period >= first_new or totals[period] < was[period]
        )
        if sent and len(alike) >= _FEWEST_PERIODS:
            quiet = np.quantile(alike, 0.2)
            low = _LOW_FOR_ONE_DATE if was_daily else _LOW_DOUBTED
            if quiet >= _TELLING_UNITS and totals[period] < low * quiet:
                text = f"{merged.date_of(period)} has sales of {totals[period]:,.0f}, where "
                text += f"{np.median(alike):,.0f} is usual"
                text += f", so it looks like one day and not a {calendar.period}" * was_daily
                yield Finding(text, refused=was_daily)
                return


def _sku_spikes(
    merged: SalesHistory, rows: Ints, demand: Floats, before: Floats
) -> Iterator[Finding]:
    most, now = before.max(axis=1), demand.max(axis=1)
    spiked = (most > 0) & (now > _SKU_HIGH_DOUBTED * most) & (now - most >= _TELLING_UNITS)
    if spiked.any():
        skus = listed([merged.skus[row] for row in rows[spiked]], 5)
        yield Finding(f"these SKUs sold over {_SKU_HIGH_DOUBTED} times their most so far: {skus}")


def _alike(merged: SalesHistory, values: Floats, period: int, stop: int) -> Floats:
    """The values of the recent periods before `stop` that fall on `period`'s weekday."""
    cycle = merged.calendar.cycle
    return values[period % cycle : stop : cycle][-8:]
