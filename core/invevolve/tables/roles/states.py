"""The state of each row, from the words and flags of its table. What is unclear stops its SKU."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from invevolve.arrays import Flags, Floats, Ints
from invevolve.errors import InputError
from invevolve.tables import names
from invevolve.tables.cells.column import Codes, Column, last_above, matching
from invevolve.tables.cells.dates import holds_dates, read_earliest
from invevolve.tables.cells.numerals import NO_VALUE, flag_of_text, is_numeric, numbers_in
from invevolve.tables.mapping import OPEN
from invevolve.tables.roles.table import Table
from invevolve.tables.roles.words import (
    AGAINST,
    EITHER,
    FOR,
    is_no_sale,
    meaning,
    meanings_of,
    sense_of,
)
from invevolve.wording import shown

MEND = "a mapping can say (inspect --save-mapping)"
MOST_STATES = 12
_MOST_LABELS, _MOST_WORDS = 30, 2000
_ABOUT_OTHER_THINGS = names.vocabulary(
    """event events match game promo promotion campaign note notes comment comments remark remarks
    name title description category option1 option2 option3 tags payment tender method"""
)
_VAGUE = names.vocabulary("state estado stato type direction tipo nature operation")
_FOOD = (
    r"\b(organic|vegan|chill|ambient|perishable|fresh|gluten|allergen|shelf.?life|freezer|grocer"
    r"|food|dairy|bakery|produce\b|vegetable|fruit|meat|fish|ice\b|pizza|^frozen$)"
)
_OF_A_LINE = "source|ref|note|comment|memo"
_NEVER = r"\b(0001|1753|1899|1900|[29]999)\b"
_UNMARKED = rf"{NO_VALUE}|^(false|no|n|f|nein|non|falsch|faux|not .*|[0\W]+)$"


@dataclass(eq=False)
class Owners:
    """Row `i` is about `skus[codes[i]]`. A bad cell gives only its SKU one of the `problems`.

    `refused` has the places of all such cells.
    """

    table: Table
    codes: Codes
    skus: list[str]
    problems: dict[str, str] = field(default_factory=dict)
    refused: list[Ints] = field(default_factory=list)

    def __post_init__(self) -> None:
        headed, rows = self.table.headed, self.table.rows
        for at in np.flatnonzero(np.isin(rows, list(headed))) if headed else ():
            self.problems.setdefault(self.skus[self.codes[at]], headed[rows[at]])

    def refuse(self, rows: Flags, column: Column, cause: str) -> None:
        """`{}` in `cause` stands for the cell."""
        self.refused.append(cells := np.flatnonzero(rows))
        for at in cells[np.unique(self.codes[cells], return_index=True)[1]].tolist():
            text = cause.replace("{}", shown(column.text(at)))
            self.problems.setdefault(self.skus[self.codes[at]], f"{column.place(at)}: {text}")

    def doubt(self, rows: Flags, column: Column, cause: str) -> None:
        """Refuse for want of a meaning."""
        if rows.any():
            self.table.in_doubt.add(column.name)
            self.refuse(rows, column, f"{cause}; {MEND}")


class States:
    """`marks` has each meaning but the first that some column gives to some rows."""

    def __init__(self, table: Table, subject: str, today: int = 0) -> None:
        self._today = today
        self._table, self._subject, self.meanings = table, subject, meanings_of(subject)
        self.marks: list[tuple[str, Column, Flags]] = []

    def are(self, *meanings: str) -> Flags:
        rows = (rows for its, _, rows in self.marks if its in meanings)
        return np.any([np.zeros(len(self._table.rows), dtype=bool), *rows], axis=0)

    def suspect_the_rest(self) -> None:
        """Once the columns that are understood have been read."""
        for column in self._table.free():
            if len(column.texts) <= _MOST_WORDS and (odd := self._odd_words(column)):
                self._table.use(column, "possible status", mapped=OPEN)
                told = self._told(column)
                guesses = {
                    word: OPEN if word in odd else self.meanings[0] for word in _words(column)
                }
                self._mark(column, {w: told.get(names.key(w), its) for w, its in guesses.items()})

    def stop_unclear(self, owners: Owners, mattering: Flags) -> None:
        for its, column, rows in self.marks:
            if its == OPEN:
                owners.doubt(
                    rows & mattering, column, f"{{}} could be {' or '.join(self.meanings)}"
                )

    def understood(self, column: Column) -> list[str | None]:
        """The meaning of each distinct word, if there are few enough to be states."""
        if len(column.texts) > _MOST_WORDS:
            return []
        told = self._told(column)
        return [told.get(names.key(w)) or meaning(self._subject, w) for w in _words(column)]

    def columns(self, role: str = "status") -> list[Column]:
        """Those named for the role, and those most of whose words show it, whatever their name."""
        table, named = self._table, self._table.candidates(role)
        # A state may be one of a country, and a type one of a product.
        vague = [c for c in named if c.number not in table.said and _is_vague(c)]
        found = [column for column in named if column not in vague]
        for column in (*vague, *(c for c in table.free() if c not in named and _has_labels(c))):
            understood = self.understood(column)
            telling = set(understood) & set(self.meanings[self._subject != "order" :])
            if self._subject == "movement" and None in understood:
                telling &= {"return"} if "sale" not in understood else telling
            known = sum(its in self.meanings for its in understood)
            # An item's type or range is more often a word like "Draft" by chance.
            known *= self._subject != "item" or None not in understood
            is_shown = 2 * known >= max(len(understood), 1) and (telling or column in vague)
            if is_shown and not self._is_switch(column):
                found.append(column)
            elif (
                table.kind != "sales"
                and (its := meaning(self._subject, column.name)) in self.meanings[1:]
                and flag_of_text(column) is not None
            ):
                table.use(column, str(its), mapped=OPEN)
                self.marks.append((str(its), column, ~column.matches(_UNMARKED)))
        return found

    def read(self, columns: Iterable[Column], role: str = "status", **fallbacks: str) -> None:
        """`fallbacks` give patterns for words that have a meaning only if no other word has it."""
        for column in columns:
            self._table.use(column, role)
            self._add_words(column, OPEN, fallbacks)

    def glance_at(self, columns: Iterable[Column]) -> None:
        """For columns about something else, in which only some words tell, as Quarantine does."""
        for column in columns:
            if self._told(column) or column.matches(r"\pL\pL").any():
                self._add_words(column, self.meanings[0], {})

    def flag(self, role: str, its_meaning: str, when: bool = True) -> None:
        """A heading such as "Cancelled", over yes and no, dates or reasons."""
        for column in self._table.candidates(role):
            may_count = role == "unsellable" or names.fit("received", column.name)
            if not (is_numeric(column) if may_count else counts_units(self._table, column)):
                self._table.use(column, role)
                rows = ~column.matches(_UNMARKED) if when else column.matches(_UNMARKED)
                if when and self._today and (holds_dates(column) or column.matches(_NEVER).any()):
                    # What lies ahead has not happened, though a receipt then may be a due date.
                    ahead = rows & (read_earliest(column) > self._today + 1)
                    self.marks += [(OPEN, column, ahead)] * (its_meaning == "closed")
                    rows &= ~ahead & ~column.matches(_NEVER)
                self.marks.append((its_meaning, column, rows & ~column.matches(NO_VALUE)))

    def _told(self, column: Column) -> dict[str, str]:
        told = self._table.told.words.get(column.name, {})
        return {names.key(word): its for word, its in told.items() if its != OPEN}

    def _is_switch(self, column: Column) -> bool:
        is_headed = sense_of(self._subject, column.name) in (AGAINST, FOR)
        return is_headed and flag_of_text(column) is not None

    def _odd_words(self, column: Column) -> set[str]:
        """Of a column without a role, those that it or its heading gives cause to ask about."""
        sense, usual = sense_of(self._subject, column.name), self.meanings[0]
        if self._subject == "item" and _marks_frozen_food(self._table, column):
            return set()
        if self._subject == "movement":
            is_kind = _has_labels(column) or re.search(_OF_A_LINE, column.name, re.I)
            is_payment = matching(column.texts, "^cash$|card$").any()  # as a transfer can be
            return set(filter(is_no_sale, _words(column) if is_kind and not is_payment else ()))
        if self._is_switch(column):
            return {w for w in _words(column) if _is_marked(w) == (sense == AGAINST)}
        if self._subject == "sale":
            return set()
        is_varied = sense == EITHER and len(column.texts) > 1
        is_named = is_varied or (sense == AGAINST and not is_numeric(column))
        if not (is_named or names.is_remark(column.name) or _has_labels(column, "category")):
            return set()
        read = dict(zip(_words(column), self.understood(column), strict=True))
        if is_named and len(read) <= _MOST_LABELS and not holds_dates(column):
            return {w for w, its in read.items() if its != usual and (is_varied or _is_marked(w))}
        if "category" in names.words(column.name) and usual not in read.values():
            return set()
        return {word for word, its in read.items() if its not in (None, usual)}

    def _add_words(self, column: Column, unknown: str, fallbacks: dict[str, str]) -> None:
        if not (understood := self.understood(column)):
            self.marks += [(OPEN, column, ~column.matches(NO_VALUE))] * (unknown == OPEN)
            return
        words, told = _words(column), self._told(column)
        read = dict(zip(words, (its or unknown for its in understood), strict=True))
        for its, pattern in fallbacks.items():
            if its not in (*read.values(), *told.values()):
                untold = [word for word in words if names.key(word) not in told]
                read |= {word: its for word in untold if re.fullmatch(pattern, names.key(word))}
        self._mark(column, read, lists_all=unknown == OPEN)
        if self._subject == "order" and unknown == OPEN and "open" in read.values():
            # Where open lines say so, a blank below an ended line may be a part of its document.
            blank, ended = column.matches(NO_VALUE), self.are("closed", "cancelled")
            self.marks.append((OPEN, column, blank & ended[last_above(~blank).clip(0)]))

    def _mark(self, column: Column, read: dict[str, str], lists_all: bool = False) -> None:
        table, texts = self._table, column.texts.to_pylist()
        for word, its in read.items():
            if its not in (OPEN, *self.meanings):
                raise InputError(
                    f"the mapping calls {shown(word)} in column {shown(column.name)} {shown(its)}; "
                    f"the meanings are {', '.join(self.meanings)}"
                )
        if telling := {w: its for w, its in read.items() if lists_all or its != self.meanings[0]}:
            table.learnt.words[column.name], table.meanings[column.name] = telling, self.meanings
        for its in (its for its in (*self.meanings[1:], OPEN) if its in read.values()):
            chosen = np.array([read.get(text) == its for text in texts])
            self.marks.append((its, column, chosen[column.codes]))


def _marks_frozen_food(table: Table, column: Column) -> bool:
    """In other tables, a frozen item is one that may not be bought."""
    is_bare = re.fullmatch("(is|keep)?frozen(flag|food|goods|product|yn)?", names.key(column.name))
    return bool(is_bare) and table.mentions(_FOOD, column)


def _is_marked(word: str) -> bool:
    return not re.match(_UNMARKED, word, re.I)


def _words(column: Column) -> list[str]:
    return column.texts.filter(~matching(column.texts, NO_VALUE)).to_pylist()


def _has_labels(column: Column, *spared: str) -> bool:
    words = set(names.words(column.name)).difference(spared)
    if len(column.texts) > _MOST_LABELS or words & _ABOUT_OTHER_THINGS:
        return False
    is_known = (
        names.role(column.name) or names.fit("status", column.name) or names.fit("bin", column.name)
    )
    return not (is_known or is_numeric(column) or matching(column.texts, r"(?s).{40}|\n").any())


def _is_vague(column: Column) -> bool:
    is_code = is_numeric(column) and not re.search("status|m.*v|bew|bwart", column.name, re.I)
    return is_code or names.key(column.name) in _VAGUE


def counts_units(table: Table, column: Column) -> bool:
    if not is_numeric(column) or re.search(r"date|(\b|_)(at|on)$", column.name, re.I):
        return False
    is_named = re.search("qty|quantity|units", column.name, re.I)
    return bool(is_named or (np.abs(numbers_in(table, column)) > 1).any())


def units_called_off(table: Table, role: str, quantity: Floats) -> list[tuple[Column, Floats]]:
    """What columns such as "Qty cancelled" take off each line."""
    columns = [column for column in table.candidates(role) if counts_units(table, column)]
    for column in columns:
        table.use(column, role)
    amounts = (np.abs(np.nan_to_num(numbers_in(table, column))) for column in columns)
    return [(c, np.fmin(its, quantity.clip(0))) for c, its in zip(columns, amounts, strict=True)]
