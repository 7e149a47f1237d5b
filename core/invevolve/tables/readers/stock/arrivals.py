"""Read the open orders that a table places by its headings, or as periods from today."""

import math
import re

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.cohort.calendar import CALENDARS
from invevolve.options import MAX_LEAD_TIME
from invevolve.tables import names
from invevolve.tables.cells.column import Column, made_up
from invevolve.tables.cells.dates import holds_dates, looks_like_date, read_dates
from invevolve.tables.cells.numerals import NO_VALUE, number_of_text
from invevolve.tables.cells.units import header_unit
from invevolve.tables.readers.order_lines import Coming
from invevolve.tables.readers.rows import Rows

_ARRIVAL = re.compile(
    r"(qty|quantity|units)?"
    r"(?P<kind>arriv(es?|ing|als?)|due|pipeline(inventory)?|intransit|incoming|inbound|onorder"
    r"|deliver(y|ies)|receipts?|expected)"
    r"(in)?(?P<before>day|week|month|[dwmt])?(?P<count>\d{1,4})"
    r"(?P<after>days?|weeks?|wks?|months?|[dw])?"
)
_IN_WORDS = {"tomorrow": "1day", "today": "0", "nextweek": "1week", "nextmonth": "1month"}
_DAYS_IN = {name[0]: calendar.days for name, calendar in CALENDARS.items()}


def read_pipelines(rows: Rows, counts: Column | None) -> Floats:
    """By row, what arrives in 0, 1, 2, ... periods. `counts` is the column of stock on hand."""
    table, period = rows.table, rows.catalogue.period
    titles = {column: table.said.get(column.number, column.name) for column in table.unused()}
    matches = {c: m for c, title in titles.items() if (m := _match(title)) and not holds_dates(c)}
    listing = table.take("pipeline")
    if matches and listing:
        raise table.missing(f"both {listing.name!r} and columns per {period} give the pipeline")
    if listing:
        return _listed(rows, listing)
    # Numbers from 0 are places in the pipeline, so 0 is tomorrow.
    shift = any(
        not int(m["count"]) and m["kind"][:2] in ("pi", "in", "on") for m in matches.values()
    )
    # Beside a closing count, W+1 is the week after that count, which is this one.
    is_closing = bool(counts and re.match("end|closing", names.key(counts.name)))
    periods = {}
    for column, match in matches.items():
        unit = _DAYS_IN.get((match["after"] or match["before"] or "t")[0], _DAYS_IN[period[0]])
        ahead = math.ceil(int(match["count"]) * (unit / _DAYS_IN[period[0]])) + shift
        periods[column] = max(ahead - (is_closing and "+" in titles[column]), 0)
    if max(periods.values(), default=0) > MAX_LEAD_TIME:
        raise table.missing(f"an arrival is over the limit of {MAX_LEAD_TIME} {period}s away")
    due = np.zeros((len(rows.codes), max(periods.values(), default=0) + 1))
    for column, ahead in periods.items():
        table.use(column, f"arrives in {CALENDARS[period].words(ahead)}")
        amounts = np.nan_to_num(rows.quantities(column))
        rows.refuse(amounts < 0, column, "{} is negative")
        if not ahead and not is_closing:
            rows.refuse(amounts > 0, column, "{} arrives today; count it in on_hand instead")
        due[:, ahead] += amounts
    return due


def dated_columns(rows: Rows, current: Flags) -> list[Coming]:
    """Under headings that are dates. Arrivals lie ahead and have gaps, as no forecast does."""
    table = rows.table
    if not (columns := [column for column in table.unused() if looks_like_date(column.name)]):
        return []
    places = np.full(len(columns), table.header_row, dtype=np.int32)
    header = made_up(table.source, [c.name for c in columns], np.arange(len(columns)), places)
    days = read_dates(table, header, range(rows.today, rows.today + 21))
    gaps = np.mean([~column.matches("[1-9]") for column in columns])
    if days.min() < rows.today or (table.kind == "stock" and len(columns) > 1 and gaps < 0.25):
        return []
    for column in columns:
        table.use(column, "on_order")
    amounts = (np.nan_to_num(rows.quantities(column)).clip(0) * current for column in columns)
    due = (np.full(len(current), day) for day in days)
    return [Coming(*pair, ~rows.everything) for pair in zip(amounts, due, strict=True)]


def placed_by_wait(rows: Rows, ordered: list[Floats], due: Floats) -> Floats:
    """Move open orders into the pipeline `due`, where a column such as "ETA (days)" places them."""
    column = rows.table.find("due_in")
    if column is None or not ordered:
        return due
    unit = header_unit(column, "time")
    waits = number_of_text(rows.table, column)[0][column.codes]
    ahead = np.ceil(waits * (unit.size / CALENDARS[rows.catalogue.period].days if unit else 1))
    placed = np.flatnonzero((ahead > 0) & (ahead <= MAX_LEAD_TIME))
    ahead = ahead[placed].astype(np.int64)
    due = np.pad(due, ((0, 0), (0, max(ahead.max(initial=0) + 1 - due.shape[1], 0))))
    for amounts in ordered:
        due[placed, ahead] += amounts[placed].clip(0)
        amounts[placed] = 0
    return due


def _match(name: str) -> re.Match[str] | None:
    text = "".join(names.words(name))
    for words, count in _IN_WORDS.items():
        text = text.replace(words, count)
    return _ARRIVAL.fullmatch(text)


def _listed(rows: Rows, column: Column) -> Floats:
    lists = [_quantities(text) for text in column.texts.to_pylist()]
    bad = np.array([found is None for found in lists])[column.codes]
    rows.refuse(
        bad, column, f"{{}} is not a list of quantities such as 3;0;2, or has over {MAX_LEAD_TIME}"
    )
    due = np.zeros((len(lists), max(len(found or ()) for found in lists) + 1))
    for at, found in enumerate(lists):
        due[at, 1 : len(found or ()) + 1] = found or ()
    return due[column.codes]


def _quantities(text: str) -> list[float] | None:
    text = text.strip("[]() ")
    if re.match(NO_VALUE, text, re.I):
        return []
    if re.search("[;|]", text):
        parts = [part.strip().replace(",", ".") or "0" for part in re.split("[;|]", text)]
    else:
        parts = re.split(r"\s*,\s*|\s+", text.rstrip(","))
    readable = all(re.fullmatch(r"\d{1,12}(\.\d*)?", part, re.A) for part in parts)
    if not readable or re.search(r",0\d|[;|].*,\d{3}|,\d{3}.*[;|]", text):
        return None
    return list(map(float, parts)) if len(parts) <= MAX_LEAD_TIME else None
