"""Lays a new sales table over the stored one. Laying the same table again changes nothing."""

from dataclasses import dataclass

import numpy as np

from invevolve.cohort.history import Note, SalesHistory
from invevolve.tables.extras import LEVEL_JOINER
from invevolve.tables.features import fill_gaps, fill_on_hand
from invevolve_services.limits import MAX_GAP_DAYS
from invevolve_services.wire.checks import check_size, require


@dataclass(frozen=True, eq=False)
class Merged:
    history: SalesHistory
    corrections: int
    warnings: tuple[str, ...]


def merge(old: SalesHistory | None, new: SalesHistory) -> Merged:
    """A row of `new` replaces that SKU's day, and its plan that of the days yet to sell."""
    if old is None:
        require(new.days, "sales.demand", "a new cohort needs at least one day of sales")
        old = SalesHistory((), new.start, np.zeros((0, 0)), np.zeros((0, 0), dtype=bool))
    gap = max((new.start - old.date_of(old.days)).days, (old.start - new.date_of(new.days)).days)
    stored = f"the stored sales ({old.start} to {old.date_of(old.days - 1)})"
    apart = f"this table and {stored} are {gap:,} days apart"
    require(gap <= MAX_GAP_DAYS, "sales.start", f"{apart}, over the limit of {MAX_GAP_DAYS}")

    start = min(old.start, new.start)
    old_at, new_at = (old.start - start).days, (new.start - start).days
    skus = tuple(dict.fromkeys((*old.skus, *new.skus)))
    days = max(old_at + old.days, new.days and new_at + new.days)
    ends = [
        (name, at + values.shape[1])
        for at, table in ((old_at, old), (new_at, new))
        for name, values in table.features.items()
    ]
    widths = {name: max(days, *(end for n, end in ends if n == name)) for name, _ in ends}
    check_size(len(skus), max([days, *widths.values()]), 1 + len(widths), "sales")
    places = {sku: row for row, sku in enumerate(skus)}
    rows = np.array([places[sku] for sku in new.skus])

    demand, recorded = np.zeros((len(skus), days)), np.zeros((len(skus), days), dtype=bool)
    before = np.s_[: len(old.skus), old_at : old_at + old.days]
    demand[before], recorded[before] = old.demand, old.recorded
    after = np.s_[rows, new_at : new_at + new.days]
    corrections = int((recorded[after] & new.recorded & (demand[after] != new.demand)).sum())
    demand[after] = np.where(new.recorded, new.demand, demand[after])
    recorded[after] |= new.recorded

    features = {}
    for name, width in widths.items():
        grid = features[name] = np.full((len(skus), width), np.nan)
        if (values := old.features.get(name)) is not None:
            grid[: len(old.skus), old_at : old_at + values.shape[1]] = values
        if (values := new.features.get(name)) is not None:
            cells = np.s_[rows, new_at : new_at + values.shape[1]]
            # Where `new` has no row its reader filled the cell in, and a stored value is better.
            given = np.isnan(grid[cells])
            given[:, : new.days] |= new.recorded
            unsold = ~np.pad(recorded, ((0, 0), (0, width - days)))[cells]
            given[:, new.days :] |= unsold[:, new.days :]
            grid[cells] = np.where(given, values, grid[cells])
        if name == "on_hand":
            fill_on_hand(grid, demand)
        elif name == "stock_out" or LEVEL_JOINER in name:
            np.nan_to_num(grid, copy=False)
        else:
            fill_gaps(name, grid, recorded, days)

    notes = dict.fromkeys(
        Note(note.sku, note.day + at, note.text)
        for at, table in ((old_at, old), (new_at, new))
        for note in table.notes
    )
    attributes, overrides = (
        {s: {**was.get(s, {}), **now.get(s, {})} for s in skus if s in was or s in now}
        for was, now in ((old.attributes, new.attributes), (old.term_overrides, new.term_overrides))
    )
    history = SalesHistory(
        skus, start, demand, recorded, features, attributes, tuple(notes), overrides
    )
    warnings = [f"{apart}; the days between count as no sales"] if gap > 0 and new.days else []
    return Merged(history, corrections, tuple(warnings))
