"""Judge by its values and unit whether a column can have the role that its name suggests."""

import re

import numpy as np

from invevolve.tables import names
from invevolve.tables.cells.column import Column, combinations, matching
from invevolve.tables.cells.dates import holds_dates
from invevolve.tables.cells.numerals import CURRENCY, NO_VALUE, flag_of_text, is_numeric
from invevolve.tables.cells.units import header_unit
from invevolve.tables.roles.words import meaning

EMPTY, NO_NUMBERS, NO_DATES = "it is empty", "it holds no numbers", "it holds no dates"
# These mean bad cells rather than another meaning.
FAULTS = (EMPTY, NO_NUMBERS, NO_DATES)
ROW_NUMBER = "it never repeats"
_ON_ORDER = ("on_order", "overdue")
_COUNTS = (
    *("demand", "on_hand", "available", "committed", "owed", "unsellable", "received"),
    *("quantity", "open_quantity", "factor", "min_order", "max_order", "pack_size", *_ON_ORDER),
    *("min_stock", "max_stock"),
)
_MONEY_WORDS = names.vocabulary("value revenue cost price turnover")
_DEADLINE = "date|due|eta|expir|before|expected"
_SERIAL = r"^4[3-9]\d{3}([.,]\d+)?$"
_NOT_ON_ORDER = names.vocabulary(
    "id no nr number ref date eta status customer sales so last suggested recommended min max point"
)


def doubt(kind: str, role: str, column: Column) -> str:
    """Why not, or nothing."""
    sample = column.sample
    if not len(sample.codes):
        return (
            EMPTY if role in ("date", "sku", "demand", "on_hand", "available", "quantity") else ""
        )
    if role in _COUNTS:
        return _count_doubt(role, sample)
    if role in ("date", "due_date") or role.endswith("_on"):
        is_named = re.search("date|datum|time|week|month", column.name, re.I)
        is_deadline = role in ("due_date", "expires_on") and re.search(_DEADLINE, column.name, re.I)
        # A deadline that cannot be read must stop its line, and not pass for none.
        is_worded = is_deadline and not is_numeric(sample) and flag_of_text(sample) is None
        is_numbered = (is_named and is_numeric(sample)) or sample.matches(_SERIAL).all()
        return "" if holds_dates(sample) or is_worded or is_numbered else NO_DATES
    if role == "sku":
        return EMPTY if np.count_nonzero(column.filled) < len(column.codes) / 2 else ""
    if role == "order" and not sample.matches(r"\d").any():
        kinds = (meaning("movement", text) for text in sample.texts[:9].to_pylist())
        return "it holds kinds of document" if any(kinds) else ""
    if role == "target_fill_rate":
        return (
            ""
            if sample.matches(r"\d").any() and not sample.matches(r"\d.*day").any()
            else NO_NUMBERS
        )
    if role == "due_in":
        return "" if is_numeric(sample) and header_unit(sample, "time") else "it counts no time"
    if role == "unit" and kind == "stock" and re.match("purch|order", column.name, re.I):
        return "it is the unit of orders"
    if role == "unit" and is_numeric(sample) and not sample.matches(r"\pL").any():
        return "it names no units"
    if role == "time" and not sample.matches(r"^\d\d?:\d\d").any():
        return "it holds no times"
    return ""


def weakness(kind: str, role: str, column: Column, rivals: list[Column]) -> int:
    """Of columns that are all named for a role, one with more weakness loses whatever its name."""
    words = set(names.words(column.name))
    if "base" in words and role in _COUNTS:
        return -1  # it needs no converting
    if role == "demand":
        return may_be_money(column) and bool(
            holds_cents(column) or column.sample.matches(r"[.,]\d\d$").all()
        )
    if role == "sku":
        return any(numbers_lines(column, other) for other in rivals if other is not column)
    if role == "unit":
        return kind != "stock" and not words.isdisjoint(("base", "stock"))
    is_flag = role == "on_hand" and "hand" not in words and flag_of_text(column.sample) is not None
    return is_flag and bool(column.sample.matches("^1$").any())


def numbers_lines(column: Column, skus: Column) -> bool:
    """It counts 1, 2, 3 or 10, 20, 30, and each number stands beside several SKUs."""
    if len(column.texts) > 999 or not matching(column.texts, r"^0*\d{1,4}$").all():
        return False
    numbers = np.unique(column.texts.cast("int64"))
    is_count = (numbers == numbers[0] * np.arange(1, len(numbers) + 1)).mean() > 0.8
    return bool(is_count) and len(combinations(column.codes, skus.codes)[1]) > 1.3 * len(numbers)


def may_be_money(column: Column) -> bool:
    return bool(
        re.fullmatch(r"(daily|total)?(sales|vent[ae]s|vendas)", "".join(names.words(column.name)))
    )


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
    if role == "received" and ("%" in sample.name or sample.matches("%").any()):
        return "it holds shares"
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
