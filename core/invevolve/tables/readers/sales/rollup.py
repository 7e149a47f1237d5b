"""Add daily sales up to weeks or months."""

from dataclasses import replace
from datetime import timedelta

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort.calendar import CALENDARS
from invevolve.cohort.history import SalesHistory
from invevolve.errors import InputError
from invevolve.options import Period
from invevolve.stockouts.flags import from_columns
from invevolve.tables.roles.table import Table


def rolled_up(table: Table, daily: SalesHistory, period: Period) -> SalesHistory:
    """Whole periods only. Weeks begin on Monday, so that later exports line up with this one."""
    calendar, start = CALENDARS[period], daily.start
    while start.weekday() if period == "week" else start.day > 1:
        start += timedelta(1)
    width = max((values.shape[1] for values in daily.features.values()), default=daily.periods)
    starts = calendar.dates(start, np.arange(width // 7 + 2))
    edges = (starts - np.datetime64(daily.start)).astype(np.int64)
    whole = edges[edges <= daily.periods]
    if len(whole) < 2:
        raise InputError(
            f"{table.source}: the sales do not cover one whole {period}, and are read by the "
            f"{period}; give all of its days together once it is over"
        )
    periods = CALENDARS["day"].words
    cut = [f"{periods(int(whole[0]))} before {start}"] if whole[0] else []
    if whole[-1] < daily.periods:
        cut.append(f"{periods(int(daily.periods - whole[-1]))} from {daily.date_of(whole[-1])}")
    table.warn(
        f"days were added up to {calendar.words(len(whole) - 1)}, so lead times, shelf lives and "
        f"holding costs count in {calendar.plural}"
        + (f"; left out, as part of a {period}: {' and '.join(cut)}" if cut else "")
    )
    features = dict(daily.features)
    if "on_hand" in features:
        # A mean count would hide the days on which stock ran out.
        plan = ((0, 0), (0, width - daily.periods))
        features["stock_out"] = np.pad(from_columns(daily) * 1.0, plan)
    planned = edges[edges <= width]
    return replace(
        daily,
        start=start,
        period=period,
        demand=_sums(daily.demand, whole).round(9),
        recorded=_sums(daily.recorded, whole) > 0,
        features={
            name: (_sums(values, planned) / np.diff(planned)).round(9)
            for name, values in sorted(features.items())
        },
        filled={name: _sums(~cells, planned) == 0 for name, cells in daily.filled.items()},
        notes=tuple(
            replace(note, day=int(edges.searchsorted(note.day, "right")) - 1)
            for note in daily.notes
            if note.day >= edges[0]
        ),
    )


def _sums(values: Floats | Flags, edges: Ints) -> Floats:
    return np.add.reduceat(values[:, : edges[-1]], edges[:-1], axis=1, dtype=np.float64)
