"""A few real SKUs, and the settings under which an epoch on them is quick."""

from dataclasses import replace
from functools import cache

from invevolve.epoch.cohort import build_cohort
from invevolve.options import EpochOptions
from invevolve.tables import StockLine, complete_journey, read_sales

TERMS = {"lead_time": 5, "holding_cost": 1, "lost_sale_cost": 10}
KNOWN_AHEAD = ("is_in_mailer", "is_on_display")
# With the gate off every SKU leaves the reference, whatever so few days can prove.
QUICK = {**TERMS, "known_ahead": KNOWN_AHEAD, "rounds": 2, "gate": "none"}


_everything = cache(complete_journey.load)


def table(skus=8):
    rows = _everything()
    return rows[rows["sku"].isin(rows["sku"].unique()[:skus])]


def sales(start, stop, skus=8):
    """Days `start` up to `stop` of 2017, as a table of their own."""
    rows = table(skus)
    day = rows["date"].dt.day_of_year - 1
    return read_sales(rows[(start <= day) & (day < stop)])


def scaled(history, factor):
    return replace(history, demand=history.demand * factor)


def cohort(days, skus=8):
    return build_cohort(sales(0, days, skus), EpochOptions(**TERMS, known_ahead=KNOWN_AHEAD))


def stock(history):
    return {sku: StockLine(row, (2, 0, row, 1)) for row, sku in enumerate(history.skus)}


def with_stray_row(day, stray, skus=8):
    """One day's table, with one more row that is dated on day `stray`."""
    rows = table(skus)
    number = rows["date"].dt.day_of_year - 1
    return read_sales(
        rows[(number == day) | ((number == stray) & (rows["sku"] == rows["sku"].min()))]
    )
