"""Put quantities on the grid of SKUs and periods, and report each thing that is done to them."""

import re
from collections import defaultdict

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve.tables.readers.entries import Entries, Placement
from invevolve.tables.roles.sku_match import plain_spelling
from invevolve.tables.roles.table import Table
from invevolve.wording import counted, listed, shown

_ABSENCE = 28
# Periods. A table this short is one morning's feed, in which many SKUs sold nothing.
_LONGEST_FEED = 3


def demand_by_period(table: Table, entries: Entries) -> tuple[Floats, Flags]:
    """Demand and whether it was recorded, up to the last day with any quantity."""
    placement, quantity = entries.placement, entries.quantity
    known, period = ~np.isnan(quantity), entries.timeline.period
    if not known.any():
        raise InputError(f"{table.source}: every demand cell is empty")
    periods = int(placement.period.max(where=known, initial=0)) + 1
    is_complete = bool(known.all())
    position = placement.position if is_complete else placement.position[known]
    recorded = np.zeros((placement.owners, placement.width), dtype=bool)
    recorded.ravel()[position] = True

    def first(chosen: Flags) -> str:
        at = chosen.argmax()
        when = entries.timeline.date_of(placement.period[at])
        return f"row {entries.cells.rows[at]} ({shown(entries.skus[placement.owner[at]])}, {when})"

    if not is_complete and (blank := _after_the_start(placement, recorded, periods) & ~known).any():
        table.warn(
            f"{counted(blank.sum(), 'demand cell')} empty or not available, counted as missing; "
            f"the first is at {first(blank)}"
        )
    counts = known
    repeats, asked = len(position) - np.count_nonzero(recorded), table.options.repeats
    if repeats and (asked == "last" or (asked is None and not entries.are_transactions)):
        latest = np.zeros(recorded.size, dtype=np.int32)
        np.maximum.at(latest, position, np.flatnonzero(known).astype(np.int32))
        replaced = known & (latest[placement.position] != np.arange(len(known), dtype=np.int32))
        if asked == "last":
            counts = known & ~replaced
        else:
            table.warn(
                f"repeated dates: {counted(repeats, 'row')} added to another of the same SKU and "
                f"{period}, the first at {first(replaced)}; for duplicates, give --repeats last"
            )
    if (returns := counts & (quantity < 0)).any():
        netted = table.options.returns == "net"
        table.warn(
            f"returns: {counted(returns.sum(), 'row')} with a negative quantity "
            + (f"taken off that {period}'s sales, down to 0 at most" if netted else "left out")
            + f"; the first is at {first(returns)}"
        )
        counts = counts if netted else counts & ~returns
    amounts = quantity if counts.all() else np.where(counts, quantity, 0)
    totals = np.bincount(placement.position, amounts, recorded.size)
    demand = np.maximum(totals.reshape(recorded.shape)[:, :periods], 0)
    if repeats:
        # Otherwise the last digit of a sum would depend on the order of the rows.
        demand = np.where(demand < 1e6, demand.round(9), demand)
    return demand, np.ascontiguousarray(recorded[:, :periods])


def _after_the_start(placement: Placement, recorded: Flags, periods: int) -> Flags:
    """The cells from their SKU's first quantity up to the plan."""
    started: Flags = np.logical_or.accumulate(recorded, axis=1).ravel()[placement.position]
    return started & (placement.period < periods)


def demand_warnings(history: SalesHistory) -> list[str]:
    """What a planner should know about the days and SKUs."""
    return [*_day_warnings(history), *_sku_warnings(history), *_name_warnings(history.skus)]


def _day_warnings(history: SalesHistory) -> list[str]:
    warnings, calendar = [], history.calendar
    spans = np.maximum(history.last_period - history.first_period + 1, 0)
    missing = spans - history.recorded.sum(axis=1)
    if missing.any():
        warnings.append(
            f"missing {calendar.plural}: {calendar.words(missing.sum())} without a quantity, in "
            f"{counted(np.count_nonzero(missing), 'SKU')}, counted as zero demand; "
            f"{shown(history.skus[missing.argmax()])} has the most ({missing.max():,})"
        )
    dated = np.flatnonzero(history.recorded.any(axis=0))
    if len(dated) > 1 and (gaps := np.diff(dated)).max() > calendar.periods(_ABSENCE, least=3):
        before, after = (history.date_of(dated[gaps.argmax() + step]) for step in (0, 1))
        warnings.append(f"there are no sales between {before} and {after}; check both dates")
    sold = history.demand.sum(axis=0)
    closed = np.flatnonzero(sold == 0)
    # For a slow seller, a day without sales is just a day.
    if len(closed) and np.median(sold) >= 10:
        dates = ", ".join(str(history.date_of(period)) for period in closed[:5])
        warnings.append(
            f"closed {calendar.plural}: nothing sold in {calendar.words(len(closed))} ({dates}"
            f"{', ...' if len(closed) > 5 else ''}), kept as zero demand"
            + ("; in rows of the plan, leave demand empty" if not sold[-2:].any() else "")
        )
    return warnings


def _sku_warnings(history: SalesHistory) -> list[str]:
    sells = history.demand.any(axis=1)
    absence = history.calendar.periods(_ABSENCE, least=3)
    span = history.calendar.words(absence)
    kinds = {
        "fractional quantities, kept as they are (orders are whole units)": (
            history.demand != np.floor(history.demand)
        ).any(axis=1),
        "no demand at all": ~sells & (history.periods > _LONGEST_FEED),
        f"new items, first recorded over {span} after the table starts": sells
        & (history.first_period > absence),
        f"possibly discontinued, with no sales in the last {span}": sells
        & ~history.demand[:, -absence:].any(axis=1),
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
        spellings[plain_spelling(sku)].append(sku)
    if alike := next((group for group in spellings.values() if len(group) > 1), None):
        warnings.append(f"SKUs such as {listed(alike, 3)} look alike but were kept apart")
    if rounded := [sku for sku in skus if re.fullmatch(r"\d[.,]\d+E\+\d\d", sku)]:
        warnings.append(
            f"a spreadsheet has rounded SKUs such as {shown(rounded[0])}, which may merge "
            "different products; export that column as text"
        )
    return warnings
