"""In a table with a column per SKU, tell the SKUs from the weather and the holidays."""

import re
from dataclasses import dataclass, field

import numpy as np

from invevolve.arrays import Floats
from invevolve.tables import names
from invevolve.tables.cells.column import Column
from invevolve.tables.cells.numerals import is_numeric, numbers_in
from invevolve.tables.named_columns import SKU_DEMAND
from invevolve.tables.readers.sales.extras import CALENDAR_PARTS, is_identifier
from invevolve.tables.roles.table import Table
from invevolve.wording import listed

_FEATURE_WORDS = names.vocabulary(
    """temp temperature temperatur temperatura tmax tmin tavg rain rainfall regen precip prcp
    precipitation snow snowfall wind windspeed cloud clouds cloudiness sun sunshine humidity
    pressure weather wetter holiday holidays feiertag vacation weekend workday workingday payday
    season closed open promo promos promotion onpromotion campaign mailer display flyer advert ad
    ads discount markdown price preis event events footfall traffic visitors customers guests
    covers bookings reservations transactions revenue cost turnover cpi unemployment"""
)
_QUALIFIERS = names.vocabulary(
    """avg average mean min max high low daily total c f celsius fahrenheit deg mm cm in kmh mph
    speed cover hours minutes pct percent rate flag index level count public school bank national
    local special air outside forecast on store day days of num fuel spend share"""
)
_OWN_ROLES = ("stock_out", "on_hand", "price")
_BUSY = 5


@dataclass(frozen=True)
class SortedColumns:
    """`own` holds columns such as `fish_price`, by feature and then by item."""

    items: list[Column] = field(default_factory=list)
    shared: list[Column] = field(default_factory=list)
    own: dict[str, dict[str, Column]] = field(default_factory=dict)


def sort_columns(table: Table, columns: list[Column]) -> SortedColumns:
    chosen = set(table.said_to_be(SKU_DEMAND))
    totals = [c for c in columns if c not in chosen and re.search(names.TOTAL, c.name, re.I)]
    columns = [column for column in columns if column not in totals]
    unsaid = (
        [] if table.options.item_columns else [c for c in columns if c.number not in table.said]
    )
    items = chosen | _likely_items(table, unsaid, chosen)
    found = SortedColumns([column for column in columns if column in items])
    item_names = _by_words(found.items)
    for column in columns:
        if column in items:
            continue
        if owned := _owned_feature(column.name, item_names):
            found.own.setdefault(owned[0], {})[owned[1]] = column
        else:
            found.shared.append(column)
    if not found.items:
        raise table.missing(
            "no sku or demand column; name them with --sku-column and --demand-column, or name "
            "a column per SKU with --item-columns"
        )
    if totals:
        table.warn(f"column {listed([column.name for column in totals])} left out as a total")
    if items != chosen:
        others = [column.name for column in columns if column not in items]
        table.warn(
            f"there is no sku column, so these columns were taken as SKUs: "
            f"{listed([item.name for item in found.items])}"
            + (f"; and these as features or text: {listed(others, 30)}" if others else "")
            + "; --item-columns or --feature-columns changes that"
        )
    return found


def _likely_items(table: Table, columns: list[Column], chosen: set[Column]) -> set[Column]:
    values = {
        column: numbers_in(table, column)
        for column in columns
        if not _named_as_feature(column.name) and is_numeric(column) and column.filled.any()
    }
    item_names = _by_words([*values, *chosen])
    peaks = [np.nanmax(numbers, initial=0) for numbers in values.values()]
    others_are_busy = bool(peaks and np.median(peaks) > _BUSY)
    return {
        column
        for column, numbers in values.items()
        if not _owned_feature(column.name, item_names)
        and not _behaves_as_feature(column.name, numbers[~np.isnan(numbers)], others_are_busy)
    }


def _named_as_feature(name: str) -> bool:
    """Every word must fit, since "rain" is weather but "rain jacket" is for sale."""
    if not name or names.role(name) or names.key(name) in CALENDAR_PARTS:
        return True
    words = [word for word in names.words(re.sub(r"\(.*\)", "", name)) if not word.isdigit()]
    if (
        is_identifier(name)
        or names.is_remark(name)
        or (len(words) > 1 and words[0] in ("is", "has"))
    ):
        return True
    return not _FEATURE_WORDS.isdisjoint(words) and set(words) <= _FEATURE_WORDS | _QUALIFIERS


def _behaves_as_feature(name: str, numbers: Floats, others_are_busy: bool) -> bool:
    if not numbers.any():
        return False
    is_flag = bool(np.isin(numbers, (0, 1)).all())
    if not _FEATURE_WORDS.isdisjoint(names.words(name)) and (is_flag or (numbers % 1).any()):
        return True
    if re.search(r"\d", name):
        return False
    return (is_flag and others_are_busy) or bool((numbers < 0).mean() > 0.1)


def _by_words(items: list[Column]) -> dict[tuple[str, ...], tuple[str, bool]]:
    """Each one's name, and whether it says that it is a quantity, as `QTY_A` does."""
    found: dict[tuple[str, ...], tuple[str, bool]] = {}
    for item in items:
        words = tuple(names.words(item.name))
        found.setdefault(words, (item.name, False))
        for mark, rest in ((words[0], words[1:]), (words[-1], words[:-1])) if words[1:] else ():
            if names.role(mark) == "demand":
                found[rest] = item.name, True
    return found


def _owned_feature(
    name: str, items: dict[tuple[str, ...], tuple[str, bool]]
) -> tuple[str, str] | None:
    """The feature and the item in a name such as `fish_price` or `promo fish`."""
    words = tuple(names.words(name))
    for cut in range(1, len(words)):
        for item, rest in ((words[:cut], words[cut:]), (words[cut:], words[:cut])):
            feature = "_".join(rest)
            owner, is_marked = items.get(item, (name, False))
            is_feature = feature in _FEATURE_WORDS or names.role(feature) in _OWN_ROLES
            if owner != name and (is_feature or (is_marked and len(rest) == 1)):
                return feature, owner
    return None
