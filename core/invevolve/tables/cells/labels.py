"""Read a column that names weeks or months, such as 2024-W05, 202405 or Week 5."""

import re

import numpy as np

from invevolve.options import Period
from invevolve.tables.cells.column import Codes, Column
from invevolve.tables.cells.dates import period_label
from invevolve.tables.cells.sheet import Sheet

FOUR_WEEKS = "four-week periods, thirteen a year, are not supported; export days, weeks or months"
_YEAR_DAYS = 364


def lacks_year(text: str) -> bool:
    return not (text.isdecimal() or period_label(text)) and bool(period_label(f"{text} 2020"))


def read_period_labels(
    sheet: Sheet, column: Column, asked: Period | None
) -> tuple[Period, Codes] | None:
    """The period and each cell's first day, if the column holds such labels."""
    if len(column.texts) > 5000:
        return None
    texts = column.texts.to_pylist()
    is_named = bool(re.search("week|wk|kw|woche", column.name, re.I))
    if is_named and all(text.isdecimal() and len(text) < 3 for text in texts):
        texts = [f"w{text}" for text in texts]
    if all(map(lacks_year, texts)):
        texts = _with_years(sheet, column, texts)
    if all(re.fullmatch(r"(19|20)\d\d[-/. ]?p?[0-5]\d", text, re.I) for text in texts):
        texts = _numbered(column, texts, is_named or asked == "week")
    labels = [period_label(text) for text in texts]
    periods = [label[0] for label in labels if label]
    if len(periods) <= len(labels) / 2:
        return None
    period = max(periods, key=periods.count)
    days = np.array([label[1] if label and label[0] == period else 0 for label in labels], np.int32)
    column.refuse(days[column.codes] == 0, f"{{}} is not a {period}, as the other dates are")
    # A fiscal week 53 can fall on the next year's first. It and all before it then move back.
    extra = np.array([period == "week" and "53" in re.findall(r"\d+", text) for text in texts])
    for clash in np.intersect1d(days[extra], days[~extra]):
        days -= 7 * ((days < clash) | (extra & (days == clash)))
    return period, days[column.codes]


def _numbered(column: Column, texts: list[str], are_weeks: bool) -> list[str]:
    """202405 is a week only if something says so, as a year that runs past 13 does."""
    highest = max(int(text[-2:]) for text in texts)
    years = sorted({text[:4] for text in texts})
    ends = [max(int(text[-2:]) for text in texts if text[:4] == year) for year in years[:-1]]
    if highest == 13 and (not are_weeks or 13 in ends):
        raise column.error(0, FOUR_WEEKS + ("" if ends else ", or give --period week for weeks"))
    return [f"{text[:4]}{'w' if are_weeks or highest > 12 else 'm'}{text[-2:]}" for text in texts]


def _with_years(sheet: Sheet, column: Column, texts: list[str]) -> list[str]:
    """A new year begins where labels that are in order, either way, start again."""
    if (year := sheet.options.year) is None:
        raise column.error(0, "the periods have no year; give --year, that of the first")
    days = np.array([(period_label(f"{text} 2020") or ("", 0))[1] for text in texts])
    steps = np.diff(days)
    way = -1 if min(steps, key=abs, default=0) < 0 else 1
    turns = way * steps < -_YEAR_DAYS / 2
    turns &= bool((way * steps[~turns] > 0).all())
    later = np.append(0, turns.cumsum())
    later = later if way > 0 else later[-1] - later
    return [f"{text} {year + count}" for text, count in zip(texts, later.tolist(), strict=True)]
