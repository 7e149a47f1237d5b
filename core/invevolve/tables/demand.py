"""Put quantities on the daily grid, and report each thing that is done to them."""

import re
import unicodedata
from collections import defaultdict
from datetime import date

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve.tables.column import counted, listed, shown
from invevolve.tables.dates import NOT_DAILY
from invevolve.tables.entries import Entries
from invevolve.tables.table import Table

_PERIOD_GAPS = {"weekly": (7, 14, 21), "monthly": (28, 29, 30, 31), "quarterly": (90, 91, 92)}
_ABSENCE = 28


def daily_demand(table: Table, entries: Entries) -> tuple[Floats, Flags]:
    """Demand and whether it was recorded, up to the last day with any quantity."""
    placement, quantity = entries.placement, entries.quantity
    known = ~np.isnan(quantity)
    if not known.any():
        raise InputError(f"{table.source}: every demand cell is empty")
    days = int(placement.day.max(where=known, initial=0)) + 1
    position = placement.position[known]
    recorded = np.zeros_like(placement.present)
    recorded.ravel()[position] = True
    _refuse_periods(table, recorded)

    def first(chosen: Flags) -> str:
        at = chosen.argmax()
        when = date.fromordinal(entries.start + int(placement.day[at]))
        return f"row {entries.cells.rows[at]} ({shown(entries.skus[placement.owner[at]])}, {when})"

    started = np.logical_or.accumulate(recorded, axis=1).ravel()
    if (blank := ~known & (placement.day < days) & started[placement.position]).any():
        table.warn(
            f"{counted(blank.sum(), 'demand cell')} empty or not available, counted as missing; "
            f"the first is at {first(blank)}"
        )
    counts = known
    if (repeats := len(position) - np.count_nonzero(recorded)) > 0:
        latest = np.zeros(recorded.size, dtype=np.int32)
        np.maximum.at(latest, position, np.flatnonzero(known).astype(np.int32))
        replaced = known & (latest[placement.position] != np.arange(len(known), dtype=np.int32))
        if table.options.repeats == "last":
            counts = known & ~replaced
        elif table.options.repeats is None and not entries.are_transactions:
            table.warn(
                f"repeated dates: {counted(repeats, 'row')} added to another of the same SKU and "
                f"day, the first at {first(replaced)}; for duplicates, give --repeats last"
            )
    if (returns := counts & (quantity < 0)).any():
        netted = table.options.returns == "net"
        table.warn(
            f"returns: {counted(returns.sum(), 'row')} with a negative quantity "
            + ("taken off that day's sales, down to 0 at most" if netted else "left out")
            + f"; the first is at {first(returns)}"
        )
        counts = counts if netted else counts & ~returns
    totals = np.bincount(placement.position, np.where(counts, quantity, 0), recorded.size)
    demand = np.maximum(totals.reshape(recorded.shape)[:, :days], 0)
    if repeats:
        # Otherwise the last digit of a sum would depend on the order of the rows.
        demand = np.where(demand < 1e6, demand.round(9), demand)
    return demand, np.ascontiguousarray(recorded[:, :days])


def _refuse_periods(table: Table, recorded: Flags) -> None:
    sample = recorded[:: 1 + len(recorded) // 2000]
    sku, day = np.nonzero(sample)
    gaps = np.diff(day)[np.diff(sku) == 0]
    dates = np.diff(np.flatnonzero(recorded.any(axis=0)))
    for period, usual in _PERIOD_GAPS.items():
        for steps in (gaps, dates):
            if len(steps) >= 2 and np.isin(steps, usual).mean() >= 0.8:
                raise InputError(
                    f"{table.source}: the dates are {int(np.median(steps))} days apart. "
                    + NOT_DAILY.format(period=period.capitalize())
                )


def demand_warnings(history: SalesHistory) -> list[str]:
    """What a planner should know about the days and SKUs."""
    return [*_day_warnings(history), *_sku_warnings(history), *_name_warnings(history.skus)]


def _day_warnings(history: SalesHistory) -> list[str]:
    warnings = []
    spans = np.maximum(history.last_day - history.first_day + 1, 0)
    missing = spans - history.recorded.sum(axis=1)
    if missing.any():
        warnings.append(
            f"missing days: {counted(missing.sum(), 'day')} without a quantity, in "
            f"{counted(np.count_nonzero(missing), 'SKU')}, counted as zero demand; "
            f"{shown(history.skus[missing.argmax()])} has the most ({missing.max():,})"
        )
    dated = np.flatnonzero(history.recorded.any(axis=0))
    if len(dated) > 1 and (gaps := np.diff(dated)).max() > _ABSENCE:
        before, after = (history.date_of(dated[gaps.argmax() + step]) for step in (0, 1))
        warnings.append(f"there are no sales between {before} and {after}; check both dates")
    sold = history.demand.sum(axis=0)
    closed = np.flatnonzero(sold == 0)
    # For a slow seller, a day without sales is just a day.
    if len(closed) and np.median(sold) >= 10:
        dates = ", ".join(str(history.date_of(day)) for day in closed[:5])
        warnings.append(
            f"closed days: nothing sold on {counted(len(closed), 'day')} ({dates}"
            f"{', ...' if len(closed) > 5 else ''}), kept as zero demand"
            + ("; in rows of the plan, leave demand empty" if not sold[-2:].any() else "")
        )
    return warnings


def _sku_warnings(history: SalesHistory) -> list[str]:
    sells = history.demand.any(axis=1)
    kinds = {
        "fractional quantities, kept as they are (orders are whole units)": (
            history.demand != np.floor(history.demand)
        ).any(axis=1),
        "no demand at all": ~sells,
        f"new items, first recorded over {_ABSENCE} days after the table starts": sells
        & (history.first_day > _ABSENCE),
        f"possibly discontinued, with no sales in the last {_ABSENCE} days": sells
        & ~history.demand[:, -_ABSENCE:].any(axis=1),
    }
    return [
        f"{kind}: {listed([history.skus[row] for row in np.flatnonzero(rows)], 5)}"
        for kind, rows in kinds.items()
        if rows.any()
    ]


def _name_warnings(skus: tuple[str, ...]) -> list[str]:
    warnings = []
    spellings = defaultdict(list)
    for sku in skus:
        plain = " ".join(unicodedata.normalize("NFKC", sku).casefold().split())
        spellings[re.sub(r"^0+|\.0?$", "", plain)].append(sku)
    if alike := next((group for group in spellings.values() if len(group) > 1), None):
        warnings.append(f"SKUs such as {listed(alike, 3)} look alike but were kept apart")
    if rounded := [sku for sku in skus if re.fullmatch(r"\d[.,]\d+E\+\d\d", sku)]:
        warnings.append(
            f"a spreadsheet has rounded SKUs such as {shown(rounded[0])}, which may merge "
            "different products; export that column as text"
        )
    return warnings
