"""Judge by its values and unit whether a column can have the role that its name suggests."""

import re

import numpy as np

from invevolve.tables import names
from invevolve.tables.cells.column import Column, matching
from invevolve.tables.cells.dates import looks_like_date, period_label
from invevolve.tables.cells.numerals import CURRENCY, NO_VALUE, flag_of_text, is_numeric
from invevolve.tables.cells.units import header_unit, known_unit

EMPTY, NO_NUMBERS, NO_DATES = "it is empty", "it holds no numbers", "it holds no dates"
# These mean bad cells rather than another meaning.
FAULTS = (EMPTY, NO_NUMBERS, NO_DATES)
ROW_NUMBER = "it never repeats"
_ON_ORDER = ("on_order", "overdue")
_COUNTS = (
    *("demand", "on_hand", "available", "committed", "unsellable", "quantity", "received"),
    *("min_order", "max_order", "pack_size", *_ON_ORDER),
)
_MONEY_WORDS = names.vocabulary("value revenue cost price turnover")
_STATUS = r"^(cancell?ed|void(ed)?|refunded|storniert|on order|in transit)$"
_ABOUT_THE_DAY = names.vocabulary("event events match game promo promotion campaign note notes")
_MOST_LABELS = 30
_NOT_ON_ORDER = names.vocabulary(
    "id no nr number ref date eta status customer sales so last suggested recommended min max point"
)


def doubt(role: str, column: Column) -> str:
    """Why not, or nothing."""
    sample = column.sample
    if not len(sample.codes):
        return (
            EMPTY if role in ("date", "sku", "demand", "on_hand", "available", "quantity") else ""
        )
    if role in _COUNTS:
        return _count_doubt(role, sample)
    if role in ("date", "due_date", "counted_on", "made_on"):
        is_named = re.search("date|datum|time|week|month", column.name, re.I)
        return "" if holds_dates(sample) or (is_named and is_numeric(sample)) else NO_DATES
    if role == "sku":
        return EMPTY if np.count_nonzero(column.filled) < len(column.codes) / 2 else ""
    if role == "due_in":
        return "" if is_numeric(sample) and header_unit(sample, "time") else "it counts no time"
    if role == "unit" and not any(map(known_unit, sample.texts.to_pylist())):
        return "" if re.search("uom|measure", column.name, re.I) else "it names no units"
    if role == "time" and not sample.matches(r"^\d\d?:\d\d").any():
        return "it holds no times"
    return ""


def is_weak(role: str, column: Column) -> bool:
    """Whether the values let any other candidate win: sales in cents, or a stock of 0 and 1."""
    if role == "demand":
        in_cents = holds_cents(column) or column.sample.matches(r"[.,]\d\d$").all()
        return may_be_money(column) and bool(in_cents)
    is_vague = role == "on_hand" and "hand" not in column.name.casefold()
    return (
        is_vague
        and flag_of_text(column.sample) is not None
        and bool(column.sample.matches("^1$").any())
    )


def shows(role: str, column: Column) -> bool:
    """Whether the values alone tell the role, whatever the column is called."""
    if role not in ("status", "unit") or not 1 < len(column.texts) <= _MOST_LABELS:
        return False
    if role == "status":
        is_about_the_day = set(names.words(column.name)) & _ABOUT_THE_DAY
        return not is_about_the_day and bool(matching(column.texts, _STATUS).any())
    found = [known_unit(text) for text in column.texts.to_pylist() if text]
    kinds = {unit and unit.measures for unit in found}
    return (
        len(set(found)) > 1 and kinds <= {"count", "pack", "mass", "volume"} and kinds != {"pack"}
    )


def may_be_money(column: Column) -> bool:
    return bool(
        re.fullmatch(r"(daily|total)?(sales|vent[ae]s|vendas)", "".join(names.words(column.name)))
    )


def holds_dates(column: Column) -> bool:
    texts = [text for text in column.sample.texts[:30].to_pylist() if re.search(r"\d", text)]
    return 2 * sum(looks_like_date(t) or bool(period_label(t)) for t in texts) > len(texts)


def holds_cents(column: Column) -> bool:
    cells = column.sample
    return bool(
        cells.matches(r"[.,]([1-9]\d|0[1-9])$").any() and not cells.matches(r"[.,]\d{3}$").any()
    )


def is_money(column: Column) -> bool:
    words = set(names.words(column.name))
    return bool(
        header_unit(column, "money")
        or column.sample.matches(CURRENCY).any()
        or (words & _MONEY_WORDS and "rounding" not in words)
        or (
            "sales" in words
            and words & {"net", "gross"}
            and not words & {"qty", "units", "quantity"}
        )
    )


def _count_doubt(role: str, sample: Column) -> str:
    words = set(names.words(sample.name))
    if is_money(sample):
        return "it holds money"
    if holds_dates(sample) and not is_numeric(sample):
        return "it holds dates"
    if role != "demand" and header_unit(sample, "time") and not words & {"this", "next"}:
        return "it counts time"
    if role in _ON_ORDER:
        # Any other odd cell stops its SKU, since goods may be on their way.
        is_label = sample.matches(r"^(#?\pL+\W?\d+|\d{7,})$").all() or "#" in sample.name
        is_label = is_label or not (
            is_numeric(sample) or sample.matches(r"^\d|^(y|yes|true)$").any()
        )
        return "it holds no open quantities" if is_label or words & _NOT_ON_ORDER else ""
    flags = flag_of_text(sample)
    if flags is not None and not sample.matches(NO_VALUE).all():
        is_flag_name = names.key(sample.name) in ("instock", "available", "free", "delivered")
        if not is_numeric(sample) or (is_flag_name and role != "available"):
            return "it holds yes or no"
    if role == "pack_size" and sample.matches(r"\d ?(k?g|[mc]?l|oz|lbs?)\b").mean() > 0.5:
        return "it holds the contents of one unit"
    return "" if sample.matches(rf"^\W*\d|{NO_VALUE}|^not stocked$").mean() >= 0.5 else NO_NUMBERS


def is_row_number(column: Column, dates: Column) -> bool:
    """In sales over several days, some SKU comes back."""
    fit = names.fit("sku", column.name)
    least = 50 if fit and fit.usual else 3
    # The texts of a very large column are not merged, so their number tells nothing.
    if (
        not 10**6 > len(column.texts) >= len(column.codes) >= least
        or not column.sample.matches(r"\d").all()
    ):
        return False
    return len({text[:10] for text in dates.sample.texts.to_pylist()}) > 1
