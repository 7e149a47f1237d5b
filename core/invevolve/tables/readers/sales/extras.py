"""Decide what each remaining column is: a feature, an attribute, notes, or of no use."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.cohort import CALENDAR_FEATURES
from invevolve.cohort.history import Note
from invevolve.tables import limits, names
from invevolve.tables.cells.column import Codes, Column
from invevolve.tables.cells.dates import holds_dates
from invevolve.tables.cells.numerals import (
    NO_VALUE,
    flag_of_text,
    is_numeric,
    number_of_text,
    read_marks,
)
from invevolve.tables.mapping import OPEN
from invevolve.tables.named_columns import EXTRAS
from invevolve.tables.readers.entries import Entries, Placement
from invevolve.tables.readers.sales import features
from invevolve.tables.roles.table import Table
from invevolve.tables.roles.words import meaning
from invevolve.wording import counted, listed, shown

LEVEL_JOINER = "__"
CALENDAR_PARTS = {
    name: form
    for form, spellings in {
        "%w": "dayofweek weekday dow wday dayname weekdayname wochentag isweekend",
        "%d": "dayofmonth day",
        "%m": "month monthname monat quarter",
        "%Y": "year jahr",
        "%G%V": "week weekofyear weeknumber calendarweek",
        "%j": "dayofyear",
    }.items()
    for name in spellings.split()
}
Attributes = dict[str, dict[str, str]]
_IDENTIFIER = re.compile(
    r"(id|index|row|unnamed\d+|time|hour|invoice|receipt|basket|customer)"
    r"|(transaction|txn|order|invoice|receipt|basket|ticket|line|row|customer|household|user|member)"
    r"(id|no|nr|num|number)"
)
_PERSONAL = re.compile(
    r".*(phone(number)?|address\d?|street|zip(code)?|post(al)?code)"
    r"|(billing|customer).*(name|email)"
)
# Beside order lines, these are about the buyer or the bill, and not about demand.
_PAPERWORK = re.compile(
    r"(billing|shipping|ship|bill|buyer|recipient|customer|payment|tax|card|employee|device"
    r"|refunded|outstanding|accepts|risk|note|dut|cashier|email).*|(sub)?total|currency"
    r"|tags|source|discount(code|amount)|lineitem(requires|taxable).*"
)
_DESCRIPTION = re.compile(
    r"(product|item|lineitem|sku|sub)?(name|description|category|department|brand|supplier|vendor"
    r"|family|group|class|unit|uom|size|cohort)(id|code|name)?|upc|ean|gtin|barcode"
)
# What a policy already receives under these names.
_RESERVED = (*CALENDAR_FEATURES, "demand_history", "pipeline_inventory", "day")
# Attributes that change an order, and so are set only by the column that has that role.
_MEANINGFUL = names.vocabulary(
    """problem discontinued blocked predecessor unit_cost reorder_point order_up_to sales_unit item
    store working_days doubted_on target_fill_rate"""
)
_OF_A_LINE = names.vocabulary("source type kind origin reason activity")
_STOCK = ("stock_out", "in_stock", "on_hand")
_MOST_LEVELS = 12
_MOST_NOTES = 100_000
_LARGEST_FEATURE = 1e18


def is_identifier(name: str) -> bool:
    return not name or bool(_IDENTIFIER.fullmatch(names.key(name)))


@dataclass(eq=False)
class Extras:
    """Call `add` with each column, then `finish`."""

    table: Table
    entries: Entries
    demand: Floats
    are_orders: bool
    features: dict[str, Floats] = field(default_factory=dict)
    filled: dict[str, Flags] = field(default_factory=dict)
    attributes: Attributes = field(default_factory=dict)
    notes: list[Note] = field(default_factory=list)
    _left_out: list[str] = field(default_factory=list)
    _private: list[str] = field(default_factory=list)
    _gaps: list[str] = field(default_factory=list)

    def add(self, column: Column, placement: Placement) -> None:
        said, key = self.table.said.get(column.number), names.key(column.name)
        asked, role = said in ("feature", "labels"), said or names.role(column.name)
        if said and said not in (*EXTRAS, *_STOCK, "price", "cohort", "supplier"):
            self.table.use(column, said)
        elif not column.filled.any():
            self.table.leave_out(column, "it is empty")
        elif not said and (why := self._why_not(column, placement)):
            self.table.leave_out(column, why, for_good=key not in _OF_A_LINE)
        elif placement.width < self.entries.placement.width or said == "attribute":
            # A value without a date may sum up later days, so it is never a feature.
            self._add_attribute(column, placement)
        elif role and role in _STOCK:
            self._add_stock(role, column, placement)
        elif said == "labels" and len(column.texts) <= 4 * _MOST_LEVELS:
            self._add_levels(column, placement, *column.labels())
        elif role in ("sku", "store", "cohort", "supplier") or (
            not said and _DESCRIPTION.fullmatch(key)
        ):
            self._add_attribute(column, placement)
        elif said == "notes" or (not asked and names.is_remark(column.name)):
            self._add_notes(column, placement)
        elif (flags := flag_of_text(column)) is not None:
            self._add_feature(column, flags[column.codes], placement)
        elif is_numeric(column):
            self._add_numbers(column, placement)
        else:
            self._add_text(column, placement)
            # Tomorrow's words may show that it is a status.
            words = column.sample.texts[:_MOST_LEVELS].to_pylist() if not said else []
            is_known = any(
                meaning(subject, word) for subject in ("sale", "movement") for word in words
            )
            if is_known or (not said and key in _OF_A_LINE):
                self.table.uses[column.number] = replace(
                    self.table.uses[column.number], mapped=OPEN
                )

    def finish(self) -> None:
        if self._gaps:
            self.table.warn(
                f"gaps in features, filled from earlier days or with 0: {', '.join(self._gaps)}"
            )
        if self._left_out:
            self.table.warn(f"columns of dates or unique text left out: {listed(self._left_out)}")
        if self._private:
            self.table.warn(
                f"columns about the buyer or the bill left out: {listed(self._private)}"
            )
        self.features = dict(sorted(self.features.items()))
        self.notes = sorted(set(self.notes), key=lambda note: (note.day, note.sku, note.text))

    def _why_not(self, column: Column, placement: Placement) -> str:
        key = names.key(column.name)
        if self._repeats_calendar(column, placement):
            return "it repeats the calendar"
        if _PERSONAL.fullmatch(key) or (self.are_orders and _PAPERWORK.fullmatch(key)):
            self._private.append(column.name)
            return "it is about the buyer or the bill"
        return ""

    def _repeats_calendar(self, column: Column, placement: Placement) -> bool:
        key = names.key(column.name)
        if key not in CALENDAR_PARTS:
            return False
        dates = [self.entries.timeline.date_of(period) for period in range(placement.width)]
        forms = {"day": ("%d", "%w"), "week": ("%G%V", "%Y%U", "%Y%W")}
        codes, texts = column.labels()
        spellings = np.unique([names.key(text) for text in texts], return_inverse=True)[1]
        labels, filled = spellings.astype(np.int32)[codes], column.filled
        for form in forms.get(key, (CALENDAR_PARTS[key],)):
            part = np.unique([when.strftime(form) for when in dates], return_inverse=True)[1]
            by_part = Placement(part.astype(np.int32)[placement.period], placement.period, part)
            # A column typed by a person has a slip or two.
            if by_part.earliest(labels, filled)[1].mean() < 0.02:
                return True
        return False

    def _add_numbers(self, column: Column, placement: Placement) -> None:
        values, bad = number_of_text(self.table, column, vital=False)
        bad |= np.abs(values) > _LARGEST_FEATURE
        if bad.any() and self._is_constant(column, placement) and placement.width > 1:
            self._add_attribute(column, placement)
            return
        if bad.any():
            cells = bad[column.codes]
            if column in map(self.table.lookup, self.table.options.feature_columns):
                column.refuse(cells, "{} is not a usable number")
            at = cells.argmax()
            why = f"{shown(column.text(at))} at row {column.rows[at]} is not a usable number"
            self.table.leave_out(column, why)
            self.table.warn(f"column {shown(column.name)} left out: {why}")
            return
        self._add_feature(column, values[column.codes], placement)

    def _add_stock(self, role: str, column: Column, placement: Placement) -> None:
        is_flag, values = flag_of_text(column) is not None, read_marks(self.table, column)
        if role == "in_stock":
            role, values = ("stock_out", 1 - values) if is_flag else ("on_hand", values)
        self.table.use(column, role)
        if role in self.features:
            raise self.table.missing(f"two columns give {role}; drop one with --ignore-columns")
        grid = self._grid(values, placement)[placement.owner_of_sku]
        if role == "on_hand":
            features.fill_on_hand(grid, self.demand)
        elif is_flag:
            np.ceil(grid, out=grid)
        self.features[role] = np.nan_to_num(grid, copy=False)

    def _add_text(self, column: Column, placement: Placement) -> None:
        filled = ~column.matches(NO_VALUE)
        many = len(column.texts) > _MOST_NOTES
        if many or holds_dates(column):
            self._left_out.append(column.name)
            self.table.leave_out(column, "it holds dates or unique text")
            return
        labels, levels = column.labels()
        owners = np.unique(placement.owner[filled])
        dense = filled[np.isin(placement.owner, owners)].mean() > 0.5
        if placement.width == 1 or (dense and self._is_constant(column, placement)):
            self._add_attribute(column, placement)
        elif _is_category(labels[filled], levels):
            self._add_levels(column, placement, labels, levels)
        else:
            self._add_notes(column, placement)

    def _add_levels(
        self, column: Column, placement: Placement, labels: Codes, levels: list[str]
    ) -> None:
        unmarked = column.matches(NO_VALUE)
        slugs = np.array([names.identifier(f"x {level}")[2:] or "other" for level in levels])
        made = [
            self._add_feature(column, ((slugs == slug)[labels] & ~unmarked) * 1.0, placement, slug)
            for slug in sorted(set(slugs[np.unique(labels[~unmarked])].tolist()))
        ]
        self.table.warn(f"text column {shown(column.name)} became 0/1 features {', '.join(made)}")

    def _add_feature(
        self, column: Column, values: Floats, placement: Placement, level: str = ""
    ) -> str:
        title = column.name
        name = names.identifier(title) + (LEVEL_JOINER + level if level else "")
        if name in _RESERVED or name in self.features:
            while name in _RESERVED or name in self.features:
                name += "_column"
            self.table.warn(f"column {shown(title)} is feature {name}, since its name is taken")
        mapped = "labels" if level else "price" if names.role(title) == "price" else "feature"
        self.table.use(column, f"feature {name.removesuffix(level)}{'*' * bool(level)}", "", mapped)
        grid = self._grid(values, placement)
        if gaps := np.count_nonzero(np.isnan(values) & (placement.period < self.demand.shape[1])):
            self._gaps.append(f"{name} ({counted(gaps, 'cell')})")
        del values
        recent = self.entries.timeline.calendar.periods(features.RECENT_DAYS)
        filled = features.fill_gaps(title, grid, placement.present, self.demand.shape[1], recent)
        is_per_sku = np.array_equal(placement.owner_of_sku, np.arange(len(grid)))
        self.features[name] = grid if is_per_sku else grid[placement.owner_of_sku]
        self.filled[name] = filled if is_per_sku else filled[placement.owner_of_sku]
        return name

    def _grid(self, values: Floats, placement: Placement) -> Floats:
        check_size(self.table, self.entries, len(self.features) + 1)
        return features.on_grid(values, placement, self.entries.placement.width)

    def _is_constant(self, column: Column, placement: Placement) -> bool:
        return not placement.earliest(column.labels()[0], column.filled)[1].any()

    def _add_attribute(self, column: Column, placement: Placement) -> None:
        role = self.table.said.get(column.number) or names.role(column.name)
        name = role if role in ("cohort", "supplier") else None
        add_attribute(self.table, column, placement, self.entries.skus, self.attributes, name)

    def _add_notes(self, column: Column, placement: Placement) -> None:
        cells = np.flatnonzero(~column.matches(NO_VALUE))
        sharing: Ints = np.bincount(placement.owner_of_sku, minlength=placement.owners)
        if sharing[placement.owner[cells]].sum() > _MOST_NOTES:
            self.table.warn(f"column {shown(column.name)} left out: over {_MOST_NOTES:,} notes")
            return
        self.table.use(column, "notes")
        skus: dict[int, list[str]] = {}
        for sku, owner in zip(self.entries.skus, placement.owner_of_sku.tolist(), strict=True):
            skus.setdefault(owner, []).append(sku)
        for at in cells:
            period, text = int(placement.period[at]), column.text(at)
            self.notes += [Note(sku, period, text) for sku in skus[int(placement.owner[at])]]
        if len(cells) and not names.is_remark(column.name):
            self.table.warn(f"text column {shown(column.name)} is kept as notes, not as a feature")


def add_attribute(
    table: Table,
    column: Column,
    placement: Placement,
    skus: Sequence[str],
    attributes: Attributes,
    role: str | None = None,
) -> None:
    labels, texts = column.labels()
    # A group must not follow from later days, but a supplier is the one of today.
    latest = placement.backwards(placement.width) if role == "supplier" else placement
    first, changed = latest.earliest(labels, column.filled)
    if changed.any() and role != "supplier":
        table.warn(
            f"{shown(column.name)} changes within a SKU, as at row "
            f"{column.rows[changed.argmax()]}; each SKU keeps its earliest"
        )
    name = role or names.identifier(column.name)
    if not role and name in _MEANINGFUL:
        name += "_column"
    table.use(column, role or f"attribute {name}", mapped=role or "attribute")
    for sku, rank in zip(skus, first[placement.owner_of_sku], strict=True):
        if rank >= 0:
            attributes.setdefault(sku, {})[name] = texts[rank]


def _is_category(labels: Codes, levels: list[str]) -> bool:
    """A few short labels, each used several times."""
    used = np.unique(labels) if len(levels) <= _MOST_LEVELS + 1 else None
    if used is None or len(labels) < 3 * len(used):
        return False
    return all(len(levels[at].split()) <= 3 for at in used)


def check_size(table: Table, entries: Entries, feature_count: int) -> None:
    count = len(entries.skus) * entries.placement.width * (1 + feature_count)
    limits.check_limit(table.source, count, limits.MAX_VALUES, "values (SKUs × days × columns)")
