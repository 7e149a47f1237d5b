"""Read numbers in any usual spelling, and refuse to guess what 1.234 means."""

import unicodedata

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from invevolve.arrays import Flags, Floats
from invevolve.tables import names
from invevolve.tables.cells.column import Column, matching, rewritten
from invevolve.tables.cells.sheet import Sheet
from invevolve.wording import shown

NO_VALUE = r"^(|-+|–|—|\.|\?|na|n/a|n\.a\.|#n/a|<na>|nan|null|none|nil|\\n)$"
_YES = r"^(true|yes|y|t|x|on|ja|oui|s[ií]|wahr|vrai|[✓✔])$"
_NO = r"^(false|no|n|f|off|nein|non|falsch|faux)$"
_EXPONENT = r"(e[+-]?\d{1,3})?$"
_PLAIN = r"^-?(\d+\.?\d*|\.\d+)" + _EXPONENT
_FORMS = {
    ".": r"^-?((\d+|[1-9]\d{0,2}([, ']\d{3})+|[1-9]\d?(,\d\d)+,\d{3})(\.\d*)?|\.\d+)" + _EXPONENT,
    ",": r"^-?((\d+|[1-9]\d{0,2}([. ']\d{3})+)(,\d+)?|,\d+)" + _EXPONENT,
}
_EITHER_WAY = r"^-?[1-9]\d{0,2}[.,]\d{3}$"
_NOT_AMOUNTS = ("date", "sku", "store", "order_days", "pipeline")
_MOST_WITNESSES = 500
CURRENCY = r"(?i)[$€£¥₹]|\b(usd|eur|gbp|chf|cad|aud)\b"
_UNIT = (
    r"(?i)^.*\d ?(?P<unit>%|kg|g|lbs?|oz|l|ml|pcs?\.?|pieces?|ea|each|units?|stk\.?|d|days?"
    r"|mm|cm|°[cf]?)$"
)


def read_numbers(sheet: Sheet, column: Column, cause: str = "{} is not a number") -> Floats:
    """Each cell's number, or NaN where it has none."""
    values, bad = number_of_text(sheet, column)
    column.refuse(bad[column.codes], cause)
    return values[column.codes]


def number_of_text(sheet: Sheet, column: Column, vital: bool = True) -> tuple[Floats, Flags]:
    """The number for each of `column.texts`, and which texts are neither a number nor empty.

    A doubtful decimal mark stops the reading if the column is `vital`, and is a warning if not.
    """
    texts, scale = column.texts, np.ones(1)
    blank, readable = matching(texts, NO_VALUE), matching(texts, _PLAIN)
    sure = sheet.options.decimal == "." or column.typed.all()
    plain = (blank | readable).all() and (sure or sheet.options.decimal is None)
    if not (plain and (sure or not matching(texts, _EITHER_WAY).any())):
        texts, scale = _bare(texts)
        fits = {mark: matching(texts, form) for mark, form in _FORMS.items()}
        mark = sheet.options.decimal or _decimal_mark(sheet, column, texts, vital)
        with_comma = fits[","] & (~fits["."] | (mark == ",")) & ~column.typed
        readable = (fits[mark] if sheet.options.decimal else fits["."] | fits[","]) | (
            column.typed & readable
        )
        texts = pc.if_else(
            with_comma,
            pc.replace_substring(pc.replace_substring_regex(texts, "[. ']", ""), ",", "."),
            pc.replace_substring_regex(texts, "[, ']", ""),
        )
    values = np.full(len(texts), np.nan)
    values[readable] = texts.filter(readable).cast(pa.float64()).to_numpy()
    values /= scale
    values[np.isinf(values)] = np.nan
    return values, np.isnan(values) & ~blank


def numbers_in(sheet: Sheet, column: Column) -> Floats:
    """Each cell's number, or NaN, for a column that is only being looked at."""
    return number_of_text(sheet, column, vital=False)[0][column.codes]


def flag_of_text(column: Column) -> Floats | None:
    """1, 0 or NaN for each of `column.texts`, if they are all yes, no or empty."""
    texts = column.texts
    if len(texts) > 1000:
        return None
    yes, no = matching(texts, _YES + "|^1$"), matching(texts, _NO + "|^0$")
    if not (yes | no | matching(texts, NO_VALUE)).all():
        return None
    return np.select([yes, no], [1.0, 0.0], np.nan)


def read_marks(sheet: Sheet, column: Column) -> Floats:
    """Each cell's number, with 1 for yes and 0 for no."""
    if (flags := flag_of_text(column)) is not None:
        return flags[column.codes]
    return read_numbers(sheet, column, "{} is neither a number nor yes or no")


def is_numeric(column: Column) -> bool:
    """Whether most of a sample of the filled cells are numbers."""
    texts = column.sample.texts
    counts = np.bincount(column.sample.codes, minlength=len(texts))
    if matching(texts, f"{_PLAIN}|{NO_VALUE}").all():
        return True
    counts[matching(texts, NO_VALUE)] = 0
    numeric = matching(_bare(texts)[0], "|".join(_FORMS.values()))
    return bool(counts[numeric].sum() > counts.sum() / 2)


def _bare(texts: pa.Array) -> tuple[pa.Array, Floats]:
    """Without currency signs or the column's one unit, and with any minus sign in front."""
    texts = rewritten(texts, matching(texts, r"[^ -~€£]"), _in_ascii)
    texts = pc.utf8_trim_whitespace(pc.replace_substring_regex(texts, CURRENCY, ""))
    scale = np.ones(1)
    if (with_unit := matching(texts, _UNIT)).any():
        found = pc.unique(pc.extract_regex(texts.filter(with_unit), _UNIT).field("unit"))
        units = {unit.lower().rstrip("s.") for unit in found.to_pylist()}
        if units == {"%"}:
            scale = np.where(with_unit, 100.0, 1.0)
        if len(units) == 1:
            bare = pc.replace_substring_regex(texts, r"\D+$", "")
            texts = pc.if_else(with_unit, bare, texts)
    for signed in (r"^\( *(.*\d) *\)$", r"^(.*\d) *-$", r"^- +(.*)$"):
        texts = pc.replace_substring_regex(texts, signed, r"-\1")
    return pc.replace_substring_regex(texts, r"^\+", ""), scale


def _in_ascii(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-").replace("\u2019", "'")


def _decimal_mark(sheet: Sheet, column: Column, texts: pa.Array, vital: bool) -> str:
    """The mark for numbers like 1.234, from the column's other numbers or else the table's."""
    doubtful = matching(texts, _EITHER_WAY) & ~column.typed
    if not doubtful.any():
        return "."
    marks, grouping = _style(texts, column.typed)
    if not marks:
        marks, elsewhere = sheet_style(sheet)
        grouping |= elsewhere
    if len(marks) == 1:
        sheet.habits["decimal"] = min(marks)
    if len(marks) < 2 and "decimal" in sheet.habits:
        return sheet.habits["decimal"]
    at = doubtful[column.codes].argmax()
    example = column.text(at)
    used, unused = (".", ",") if "." in example else (",", ".")
    if used == "." and sheet.separator in (",", "") and not marks and used not in grouping:
        return "."
    if vital and (marks or not (used in grouping or sheet.separator == ",")):
        raise column.error(
            at,
            f"{shown(example)} is ambiguous: {used!r} could mark decimals or thousands, and no "
            "other number tells; give --decimal . or --decimal ,",
        )
    # Where commas separate the cells, the decimal mark is rarely a comma.
    mark = "." if sheet.separator == "," else unused if used in grouping else used
    sheet.habits["decimal"] = mark
    meaning, other = ("decimals", unused) if mark == used else ("thousands", used)
    sheet.warn(
        f"{used!r} in numbers such as 1{used}234 was taken to mark {meaning}; "
        f"if not, give --decimal {other}"
    )
    return mark


def sheet_style(sheet: Sheet) -> tuple[set[str], set[str]]:
    if sheet.number_style is None:
        marks, grouping = sheet.number_style = set(), set()
        for column in sheet.columns[:_MOST_WITNESSES]:
            if names.role(column.name) not in _NOT_AMOUNTS and is_numeric(column):
                found = _style(_bare(column.texts[:2000])[0], column.typed[:2000])
                marks |= found[0]
                grouping |= found[1]
    return sheet.number_style


def _style(texts: pa.Array, typed: Flags) -> tuple[set[str], set[str]]:
    """The marks that must be decimal marks, and those that probably group thousands."""
    point, comma = (matching(texts, _FORMS[mark]) & ~typed for mark in ".,")
    marks = {m for m, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
    grouping = set()
    # Whoever writes 950 without decimals would write 1.2, not 1.200, and seldom three decimals.
    if matching(texts, r"^-?[1-9]\d{0,2}$").any():
        for mark in ".,":
            doubtful = point & comma & matching(texts, f"[{mark}]")
            telling = matching(texts, rf"[{mark}]\d\d0$|^-?[1-9]\d\d$").any()
            if doubtful.sum() >= (1 if telling else 4):
                grouping.add(mark)
    return marks, grouping
