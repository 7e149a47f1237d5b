"""Put a feature on the daily grid, filling gaps from that day and earlier days only."""

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.tables import names
from invevolve.tables.readers.entries import Placement

_EMPTY_MEANS_NONE = names.vocabulary(
    """promo promotion onpromotion discount markdown holiday event campaign mailer display flyer
    closed flag is has rain snow"""
)
RECENT_DAYS = 91


def on_grid(values: Floats, placement: Placement, width: int) -> Floats:
    """By owner and period: the mean of the cells, or NaN if there is none."""
    grid = np.full((placement.owners, placement.width), np.nan)
    if placement.has_repeats:
        known = ~np.isnan(values)
        position, values = placement.position[known], values[known]
        # Averaging the excess over the least keeps equal values exact.
        np.fmin.at(grid.ravel(), position, values)
        values -= grid.ravel()[position]
        counts = np.maximum(np.bincount(position, minlength=grid.size), 1)
        excess = np.bincount(position, values, grid.size) / counts
        grid += excess.round(9).reshape(grid.shape)
    else:
        grid.ravel()[placement.position] = values
    if width == placement.width:
        return grid
    return np.pad(grid, ((0, 0), (0, width - placement.width)), constant_values=np.nan)


def fill_gaps(
    name: str, grid: Floats, present: Flags, periods: int, recent: int = RECENT_DAYS
) -> Flags:
    """Fill `grid` in place. `present` marks the rows that exist; the plan begins at `periods`.

    Returns the cells that had to be guessed. A blank that stands for 0 is not one of them.
    """
    if not (guessed := np.isnan(grid)).any():
        return np.broadcast_to(False, grid.shape)
    width = present.shape[1]
    blank = present & np.isnan(grid[:, :width])
    grid[:, :width][blank & _blank_is_zero(name, grid)[:width]] = 0
    np.isnan(grid, out=guessed)
    if len(grid) > 1:
        np.copyto(grid, _common_value(grid), where=guessed)
    unplanned = np.isnan(grid[:, periods:])
    unplanned[:, : max(width - periods, 0)] &= ~present[:, periods:]
    _carry_forward(grid)
    if width > 1 and unplanned.any():
        usual = np.median(grid[:, max(periods - recent, 0) : periods], axis=1, keepdims=True)
        np.copyto(grid[:, periods:], usual, where=unplanned)
    return guessed


def fill_on_hand(grid: Floats, demand: Floats) -> None:
    """A gap must not pass for a stock-out, so it is filled with more than that day's sales."""
    gaps = np.isnan(grid)
    _carry_forward(grid)
    floor = np.pad(demand, ((0, 0), (0, grid.shape[1] - demand.shape[1]))) + 1
    np.maximum(grid, floor, out=grid, where=gaps)


def _blank_is_zero(name: str, grid: Floats) -> Flags:
    """By day: has the column so far been one in which people mark only the special days?"""
    if not _EMPTY_MEANS_NONE.isdisjoint(names.words(name)):
        return ~np.logical_or.accumulate((grid == 0).any(axis=0))
    return ~np.logical_or.accumulate(((grid != 1) & ~np.isnan(grid)).any(axis=0))


def _common_value(grid: Floats) -> Floats:
    """By day, the value of a feature such as weather, which all SKUs have shared so far."""
    low, high = np.fmin.reduce(grid), np.fmax.reduce(grid)
    witnessed = np.where((~np.isnan(grid)).sum(axis=0) > 1, low, np.nan)
    changed_together = np.fmin.accumulate(witnessed) < np.fmax.accumulate(witnessed)
    return np.where(changed_together & ~np.logical_or.accumulate(low < high), low, np.nan)


def _carry_forward(grid: Floats) -> None:
    """Before its first value, a feature is 0."""
    latest = np.where(np.isnan(grid), 0, np.arange(grid.shape[1], dtype=np.int32))
    np.maximum.accumulate(latest, axis=1, out=latest)
    grid[:] = np.take_along_axis(grid, latest, axis=1)
    np.nan_to_num(grid, copy=False)
