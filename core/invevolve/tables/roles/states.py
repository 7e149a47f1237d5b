"""The state of each row, from the words and flags of its table. What is unclear stops its SKU."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.errors import InputError
from invevolve.tables import names
from invevolve.tables.cells.column import Codes, Column, matching
from invevolve.tables.cells.numerals import NO_VALUE, flag_of_text, is_numeric, numbers_in
from invevolve.tables.mapping import OPEN
from invevolve.tables.roles.table import Table
from invevolve.tables.roles.words import meaning, meanings_of
from invevolve.wording import shown

MEND = "a mapping can say (inspect --save-mapping)"
_MOST_LABELS, _MOST_WORDS = 30, 2000
_ABOUT_OTHER_THINGS = names.vocabulary(
    """event events match game promo promotion campaign note notes comment comments remark remarks
    name title description category option1 option2 option3 tags payment tender method"""
)
_UNMARKED = rf"{NO_VALUE}|^(false|no|n|f|nein|non|falsch|faux|not .*|[0\W]+)$"


@dataclass(eq=False)
class Owners:
    """Row `i` is about `skus[codes[i]]`. A bad cell gives only its SKU one of the `problems`."""

    table: Table
    codes: Codes
    skus: list[str]
    problems: dict[str, str] = field(default_factory=dict)
    first_rows: dict[str, int] = field(default_factory=dict)

    def refuse(self, rows: Flags, column: Column, cause: str) -> None:
        """`{}` in `cause` stands for the cell."""
        cells = np.flatnonzero(rows)
        for at in cells[np.unique(self.codes[cells], return_index=True)[1]].tolist():
            if (sku := self.skus[self.codes[at]]) not in self.problems:
                text = cause.replace("{}", shown(column.text(at)))
                self.problems[sku], self.first_rows[sku] = f"{column.place(at)}: {text}", at

    def doubt(self, rows: Flags, column: Column, cause: str) -> None:
        """Refuse for want of a meaning."""
        if rows.any():
            self.table.in_doubt.add(column.name)
            self.refuse(rows, column, f"{cause}; {MEND}")


class States:
    """`marks` has each meaning but the first that some column gives to some rows."""

    def __init__(self, table: Table, subject: str) -> None:
        self._table, self._subject, self.meanings = table, subject, meanings_of(subject)
        self.marks: list[tuple[str, Column, Flags]] = []

    def are(self, *meanings: str) -> Flags:
        rows = (rows for its, _, rows in self.marks if its in meanings)
        return np.any([np.zeros(len(self._table.rows), dtype=bool), *rows], axis=0)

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
        told = self._table.told.words.get(column.name, {})
        said = {names.key(word): its for word, its in told.items() if its != OPEN}
        return [said.get(names.key(w)) or meaning(self._subject, w) for w in _words(column)]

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
            if 2 * known >= max(len(understood), 1) and (telling or column in vague):
                found.append(column)
            elif table.kind == "sales":
                continue
            elif (its := meaning(self._subject, column.name)) in self.meanings[1:] and flag_of_text(
                column
            ) is not None:
                table.use(column, str(its), mapped=OPEN)
                self.marks.append((str(its), column, ~column.matches(_UNMARKED)))
            elif set(understood) & set(self.meanings[1:]):
                words = zip(_words(column), understood, strict=True)
                odd = [word for word, its in words if its in self.meanings[1:]]
                self.marks.append((OPEN, column, np.isin(column.cells(), odd)))
        return found

    def read(self, columns: Iterable[Column], role: str = "status", **fallbacks: str) -> None:
        """`fallbacks` give patterns for words that have a meaning only if no other word has it."""
        for column in columns:
            self._table.use(column, role)
            self._add_words(column, OPEN, fallbacks)

    def glance_at(self, columns: Iterable[Column]) -> None:
        """For columns about something else, in which only some words tell, as Quarantine does."""
        for column in columns:
            self._add_words(column, self.meanings[0], {})

    def flag(
        self, role: str, its_meaning: str, when: bool = True, numbers_count: bool = False
    ) -> None:
        """A heading such as "Cancelled", over yes and no, dates or reasons."""
        for column in self._table.candidates(role):
            may_count = role == "unsellable" or names.fit("received", column.name)
            if not (is_numeric(column) if may_count else counts_units(self._table, column)):
                self._table.use(column, role)
                rows = ~column.matches(_UNMARKED) if when else column.matches(_UNMARKED)
                self.marks.append((its_meaning, column, rows & ~column.matches(NO_VALUE)))

    def _add_words(self, column: Column, unknown: str, fallbacks: dict[str, str]) -> None:
        table, usual = self._table, self.meanings[0]
        worded = ~matching(column.texts, NO_VALUE)
        if not (understood := self.understood(column)):
            self.marks += [(OPEN, column, column.filled)] * (unknown == OPEN and bool(worded.any()))
            return
        words, told = _words(column), table.told.words.get(column.name, {})
        read = dict(zip(words, (its or unknown for its in understood), strict=True))
        for its, pattern in fallbacks.items():
            if its not in (*read.values(), *told.values()):
                untold = [word for word in words if told.get(word, OPEN) == OPEN]
                read |= {word: its for word in untold if re.fullmatch(pattern, names.key(word))}
        for word, its in read.items():
            if its not in (OPEN, *self.meanings):
                raise InputError(
                    f"the mapping calls {shown(word)} in column {shown(column.name)} {shown(its)}; "
                    f"the meanings are {', '.join(self.meanings)}"
                )
        if telling := {word: its for word, its in read.items() if unknown == OPEN or its != usual}:
            table.learnt.words[column.name], table.meanings[column.name] = telling, self.meanings
        for its in (its for its in (*self.meanings[1:], OPEN) if its in read.values()):
            chosen = worded.copy()
            chosen[worded] = [read[word] == its for word in words]
            self.marks.append((its, column, chosen[column.codes]))


def _words(column: Column) -> list[str]:
    return column.texts.filter(~matching(column.texts, NO_VALUE)).to_pylist()


def _has_labels(column: Column) -> bool:
    if len(column.texts) > _MOST_LABELS or _ABOUT_OTHER_THINGS.intersection(
        names.words(column.name)
    ):
        return False
    is_known = (
        names.role(column.name) or names.fit("status", column.name) or names.fit("bin", column.name)
    )
    return not (is_known or is_numeric(column) or matching(column.texts, r"(?s).{40}|\n").any())


def _is_vague(column: Column) -> bool:
    is_code = is_numeric(column) and not re.search("status|m.*v|bew|bwart", column.name, re.I)
    return is_code or names.key(column.name) in ("state", "estado", "stato", "type", "direction")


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
