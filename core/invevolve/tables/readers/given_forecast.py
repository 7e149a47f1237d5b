"""Read the forecasts that a team already has."""

import numpy as np

from invevolve.cohort.history import GivenForecast
from invevolve.errors import InputError
from invevolve.options import MAX_QUANTITY
from invevolve.tables import limits
from invevolve.tables.cells.dates import read_dates
from invevolve.tables.cells.labels import read_period_labels
from invevolve.tables.cells.numerals import number_of_text
from invevolve.tables.roles.periods import Timeline
from invevolve.tables.roles.sku_match import Parts, match_rows
from invevolve.tables.roles.stray_rows import usable_rows
from invevolve.tables.roles.table import Table


def read_forecast(table: Table, skus: Parts, timeline: Timeline) -> GivenForecast:
    codes, keys = match_rows(table, skus)
    if any(len(key.skus) > 1 for key in keys):
        raise table.missing("the sales are by store, so the forecasts need a store column too")
    places = {sku: row for row, sku in enumerate(skus)}
    rows = np.array([places.get(key.name, -1) if key.skus else -1 for key in keys])[codes]
    made, dates = table.require("made_on"), table.require("date")
    amounts = table.require("forecast")
    made_on = read_dates(table, made)
    labelled = read_period_labels(table, dates, timeline.period)
    when = labelled[1] if labelled else read_dates(table, dates)
    periods, known_from = timeline.columns(when), timeline.columns(made_on) + 1
    distinct = np.unique(when)
    is_finer = len(np.unique(timeline.columns(distinct))) < len(distinct)
    if is_finer or (labelled and labelled[0] != timeline.period):
        raise InputError(
            f"{table.source}: the sales are {timeline.calendar.adjective}, but the forecasts are "
            f"not; give one forecast for each SKU and {timeline.period}, as a total"
        )
    if len(distinct) > 2 and np.diff(distinct).min() > 3 * timeline.calendar.days:
        raise InputError(
            f"{table.source}: the forecasts are {np.diff(distinct).min()} days apart, but the "
            f"sales are {timeline.calendar.adjective}; --period adds daily sales up to match"
        )
    values = number_of_text(table, amounts)[0][amounts.codes]
    usable = {
        "for SKUs that are not in the sales": rows >= 0,
        "without a number from 0 up": (values >= 0) & (values <= MAX_QUANTITY),
        f"made in or after the {timeline.period} that they forecast": known_from <= periods,
        "dated outside the sales": (periods >= 0) & (periods < limits.MAX_PERIODS),
    }
    kept = usable_rows(table, usable)
    order = np.flatnonzero(kept)[np.argsort(made_on[kept], kind="stable")]
    columns = (column[order].astype(np.int64) for column in (rows, known_from.clip(0), periods))
    return GivenForecast(next(columns), next(columns), next(columns), values[order])
