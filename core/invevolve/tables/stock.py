"""Read today's stock and the orders on their way."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field
from datetime import date

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort.calendar import CALENDARS, Period
from invevolve.cohort.terms import MAX_LEAD_TIME, MAX_QUANTITY
from invevolve.tables import names, stray_rows
from invevolve.tables.column import Column, shown
from invevolve.tables.entries import STORE_JOINER
from invevolve.tables.files import open_table
from invevolve.tables.numerals import NO_VALUE, read_numbers
from invevolve.tables.options import DEFAULT_OPTIONS, ReadOptions, Source
from invevolve.tables.sku_match import sku_column, store_column
from invevolve.tables.table import Table

_ARRIVAL = re.compile(
    r"(?P<kind>arriv(es?|ing|als?)|due|pipeline(inventory)?|intransit|incoming|inbound|onorder)"
    r"(in)?(?P<before>day|week|month|[dwm])?(?P<day>\d+)(?P<after>days?|weeks?|months?|[dw])?"
)
_UNDATED = re.compile(r"arriv|pipeline|transit|incoming|inbound|onorder|openorder|outstanding")
_HOW_TO_DATE = "give columns arrives_in_1, arrives_in_2, ... or a pipeline column such as 3;0;2"


@dataclass(frozen=True)
class Delivery:
    """An open order. It is also overdue if `due` lies before today."""

    quantity: float
    due: date | None = None
    overdue: bool = False


@dataclass(frozen=True)
class StockLine:
    """`on_hand` is after today's arrivals, and `pipeline[i]` arrives in `i + 1` periods.

    `deliveries` come on top of the pipeline. `notes` go into the order's reason, and a line with a
    `problem` gets no order.
    """

    on_hand: float
    pipeline: tuple[float, ...] = ()
    deliveries: tuple[Delivery, ...] = field(default=(), repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)
    problem: str = field(default="", repr=False)
    counted_on: date | None = field(default=None, repr=False)


class StockTable(dict[str, StockLine]):
    """Lines by SKU."""

    warnings: tuple[str, ...] = ()


def read_stock(
    source: Source,
    options: ReadOptions = DEFAULT_OPTIONS,
    skus: Collection[str] = (),
    *,
    period: Period = "day",
) -> StockTable:
    """Read a table with a row per SKU.

    `skus`, those of the sales, settles whether a row for one store is named with that store.

    >>> import pandas as pd
    >>> read_stock(pd.DataFrame({"sku": ["tea"], "on_hand": [4], "pipeline": ["3;0;2"]}))
    {'tea': StockLine(on_hand=4.0, pipeline=(3.0, 0.0, 2.0))}
    """
    table = open_table(source, options.for_other_table(), ("sku", "on_hand", "pipeline", "store"))
    counts = table.require("on_hand")
    items = sku_column(table, options)
    stray = items.matches(names.TOTAL) & ~np.isin(_texts(items), list(skus))
    stray_rows.drop_reported(table, stray | (~items.filled & ~counts.filled))
    counts, items = table.require("on_hand"), sku_column(table, options)
    items.refuse(~items.filled, "the SKU is empty")
    on_hand = _quantities(table, counts)
    counts.refuse(np.isnan(on_hand), "the stock on hand is empty; write 0 if there is none")
    pipelines = _pipelines(table, period)
    if re.match("end|closing", names.key(counts.name)) and any(
        "+" in column.name for column in _arrival_columns(table, period).values()
    ):
        # W+1 is the week after the closing count, which is this one.
        on_hand += [pipeline[0] for pipeline in pipelines]
        pipelines = [pipeline[1:] for pipeline in pipelines]
    lines = StockTable()
    for at, sku in enumerate(_sku_names(items, store_column(table, options), set(skus))):
        if sku in lines:
            raise items.error(at, f"SKU {shown(sku)} is listed twice")
        lines[sku] = StockLine(float(on_hand[at]), pipelines[at])
    lines.warnings = tuple(table.warnings)
    return lines


def _texts(column: Column) -> list[str]:
    return column.texts.take(column.codes).to_pylist()


def _sku_names(items: Column, stores: Column | None, skus: set[str]) -> list[str]:
    plain = _texts(items)
    if stores is None:
        return plain
    joined = [STORE_JOINER.join(pair) for pair in zip(plain, _texts(stores), strict=True)]
    by_store = not skus.isdisjoint(joined) if skus else len(set(plain)) < len(set(joined))
    return joined if by_store else plain


def _quantities(table: Table, column: Column) -> Floats:
    values = read_numbers(table, column)
    column.refuse(values < 0, "{} is negative")
    column.refuse(values > MAX_QUANTITY, f"{{}} is over the limit of {MAX_QUANTITY:g}")
    return values


def _pipelines(table: Table, period: Period) -> list[tuple[float, ...]]:
    by_day, listing = _arrival_columns(table, period), table.find("pipeline")
    if by_day and listing:
        raise table.missing(f"both {shown(listing.name)} and columns per day give the pipeline")
    if listing:
        return [_listed_pipeline(listing, at) for at in range(len(table.rows))]
    due = np.zeros((len(table.rows), max(by_day, default=0)))
    for day, column in by_day.items():
        due[:, day - 1] = np.nan_to_num(_quantities(table, column))
    for column in table.columns:
        is_total = names.role(column.name) == "on_order"
        if is_total and by_day:
            total = _quantities(table, column)
            wrong = ~np.isnan(total) & ~np.isclose(total, due.sum(axis=1))
            column.refuse(wrong, "{} is not the sum of the arrivals by day")
        elif not by_day and (is_total or _UNDATED.search(names.key(column.name))):
            on_order = ~column.matches(NO_VALUE + r"|^0([.,]0*)?$")
            column.refuse(on_order, f"{{}} on order has no arrival day; {_HOW_TO_DATE}")
    return [tuple(row) for row in due.tolist()]


def _arrival_columns(table: Table, period: Period) -> dict[int, Column]:
    """By days from today. Numbers from 0 are positions in the pipeline, so 0 is tomorrow."""
    matches = {
        c: m for c in table.columns if (m := _ARRIVAL.fullmatch("".join(names.words(c.name))))
    }
    days_in = {name[0]: calendar.days for name, calendar in CALENDARS.items()}
    by_day = {}
    for column, match in matches.items():
        unit = days_in[(match["after"] or match["before"] or period)[0]] / days_in[period[0]]
        by_day[int(np.ceil(int(match["day"]) * unit))] = column
    if len(by_day) < len(matches):
        raise table.missing("two columns give the arrivals of the same day")
    if max(by_day, default=0) > MAX_LEAD_TIME:
        raise table.missing(f"an arrival is over the limit of {MAX_LEAD_TIME} days away")
    if 0 in by_day and matches[by_day[0]]["kind"].startswith(("arriv", "due")):
        today = by_day.pop(0)
        today.refuse(_quantities(table, today) > 0, "{} arrives today; count it in on_hand instead")
    return {day + (0 in by_day): column for day, column in by_day.items()}


def _listed_pipeline(column: Column, at: int) -> tuple[float, ...]:
    text = column.text(at).strip("[]() ")
    if re.match(NO_VALUE, text, re.I):
        return ()
    if re.search("[;|]", text):
        parts = [part.strip().replace(",", ".") or "0" for part in re.split("[;|]", text)]
    else:
        parts = re.split(r"\s*,\s*|\s+", text.rstrip(","))
    readable = all(re.fullmatch(r"\d{1,12}(\.\d*)?", part, re.A) for part in parts)
    if not readable or re.search(r",0\d|[;|].*,\d{3}|,\d{3}.*[;|]", text):
        raise column.error(at, f"{shown(text)} is not a list of quantities such as 3;0;2")
    if len(parts) > MAX_LEAD_TIME:
        raise column.error(at, f"the pipeline is over the limit of {MAX_LEAD_TIME} days")
    return tuple(map(float, parts))
