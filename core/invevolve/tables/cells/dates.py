"""Read dates in any usual spelling, and refuse to guess between day-first and month-first."""

import re
import unicodedata
from datetime import date
from functools import lru_cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from invevolve.arrays import Floats
from invevolve.options import Period
from invevolve.tables.cells.column import Codes, Column, matching
from invevolve.wording import shown

_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio januari janeiro",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mrz mars marzo maart mrt março",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_TIME = (
    r"(T|,? +(at )?)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([AaPp]\.?[Mm]\.?)? ?(Z|[A-Z]{3,4}\b)?"
    r"([+-]\d\d(:?\d\d)?)?"
)
_FILLERS = re.compile(
    r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|^(mo|di|mi|do|fr|sa|so)\b"
    r"|(?<=\d)(st|nd|rd|th)\b|\b(of|de)\b|[年月日년월일]"
)
_YEAR, _WEEK = r"(?P<year>(19|20)\d\d)", r"(w|wk|kw|cw|week)\W*(?P<week>\d\d?)"
_LABELS = [
    re.compile(form)
    for form in (
        rf"{_YEAR}\W*{_WEEK}",
        rf"{_WEEK}\W+(?P<year>(19|20)?\d\d)",
        rf"{_YEAR}([-/.]|\W*m)(?P<month>\d\d?)",
        rf"{_YEAR}\W*(?P<month>[^\W\d]{{3,}})",
        rf"(?P<month>\d\d?)[-/.]{_YEAR}",
        r"(?P<month>[^\W\d]{3,})\W*(?P<year>(19|20)?\d\d)",
    )
]
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_ORDERS = ("dmy", "mdy", "ymd")
_PLACEHOLDERS = date(1970, 1, 1).toordinal()
_SLICE = 1 << 20


def read_dates(column: Column, order: str | None) -> Codes:
    """Each cell's date as an ordinal. A timestamp counts on the day that it shows."""
    column.refuse(~column.filled, "the date is empty")
    of_text, distinct = _without_times(column.texts)
    codes, texts = of_text[column.codes], distinct.to_pylist()
    is_iso = matching(distinct, r"^\d{4}-\d\d-\d\d$").all()
    readings = {
        name: np.array([_ordinal(text, name) for text in texts], dtype=np.int32)
        for name in ([order] if order else ["ymd"] if is_iso else _ORDERS)
    }
    unreadable = ~np.any(list(readings.values()), axis=0)
    if unreadable.any():
        hint = f" in {order} order" if order else ""
        column.refuse(unreadable[codes], f"{{}} is not a date{hint}")
    whole = {name: days for name, days in readings.items() if days.all()}
    if not whole:
        likeliest = max(readings, key=lambda name: np.count_nonzero(readings[name][codes]))
        column.refuse(
            readings[likeliest][codes] == 0,
            f"{{}} is not a date in {likeliest} order, as the other dates are",
        )
    # Taking two-digit years for days spreads a few days over as many years.
    shortest = min(np.ptp(days) for days in whole.values())
    whole = {name: days for name, days in whole.items() if np.ptp(days) <= shortest + 700}
    first, *others = whole.values()
    for other in others:
        if (differs := (first != other)[codes]).any():
            at = differs.argmax()
            one, another = (date.fromordinal(days[codes[at]]) for days in (first, other))
            raise column.error(
                at,
                f"{shown(column.text(at))} is ambiguous: it could be {one} or {another}, and no "
                f"other date tells; give --date-order {' or '.join(whole)}",
            )
    return first[codes]


def looks_like_date(text: str) -> bool:
    """Bare numbers do not count: they are as likely to be SKUs."""
    if len(text) > 50 or re.fullmatch(r"(?!20\d{6}$)\d*\.?\d*", text):
        return False
    return any(_ordinal(re.sub(_TIME, " ", text), order) for order in _ORDERS)


def read_known_dates(column: Column, order: str | None) -> list[date | None]:
    """Each cell's date. None stands for a blank, a word, or a placeholder such as 1900-01-01."""
    texts = [re.sub(_TIME, " ", text) for text in column.texts.to_pylist()]
    weeks = [period_label(text) for text in texts]
    ordinals = np.array([label[1] if label else 0 for label in weeks])[column.codes]
    readable = [max(_ordinal(text, order) for order in _ORDERS) > _PLACEHOLDERS for text in texts]
    if (dated := np.array(readable)[column.codes]).any():
        ordinals[dated] = read_dates(column.take(dated), order)
    return [date.fromordinal(day) if day else None for day in ordinals.tolist()]


def date_in(text: str) -> date | None:
    """The one date that a title mentions, unless it can be read in two ways.

    >>> str(date_in("Stock as of 31.01.2024")), date_in("Due 01/02/2024")
    ('2024-01-31', None)
    """
    forms = r"\d+[-/.]\d+[-/.]\d+|\d\d?[ .-]+[^\W\d]{3,}[ -]\d{4}|[^\W\d]{3,} \d\d?, \d{4}"
    days = {_ordinal(part, order) for part in re.findall(forms, text) for order in _ORDERS[:2]}
    return date.fromordinal(max(days)) if len(days - {0}) == 1 else None


def minutes_of_day(column: Column) -> Floats:
    """Each cell's time of day, or NaN."""
    parts = pc.extract_regex(column.texts, r"(?P<h>\d\d?):(?P<m>\d\d)[:.\d]* ?(?P<half>[AaPp]?)")
    hour, minute = (
        pc.struct_field(parts, name).cast(pa.float64()).to_numpy(zero_copy_only=False)
        for name in "hm"
    )
    half = pc.struct_field(parts, "half").fill_null("")
    hour = np.where(matching(half, "."), hour % 12 + 12 * matching(half, "p"), hour)
    return (hour * 60 + minute)[column.codes]


def has_times(column: Column) -> bool:
    """Whether the dates have times of their own. One time, or two with summer time, is a stamp."""
    minutes = minutes_of_day(column.sample)
    return len(np.unique(minutes[minutes > 0])) > 2


def read_period_labels(column: Column, asked: Period | None) -> tuple[Period, Codes] | None:
    """The period and each cell's first day, if the column holds labels such as 2024-W05."""
    if len(column.texts) > 5000:
        return None
    texts = column.texts.to_pylist()
    # 202405 and 2024-05 are weeks only if something says so.
    numbered = [re.fullmatch(r"((?:19|20)\d\d)[-/.]?([0-5]\d)", text) for text in texts]
    if all(numbered):
        named = asked == "week" or re.search("week|wk|kw|woche", column.name, re.I)
        mark = "w" if named or max(int(text[-2:]) for text in texts) > 12 else "m"
        texts = [f"{text[:4]}{mark}{text[-2:]}" for text in texts]
    labels = [period_label(text) for text in texts]
    periods = [label[0] for label in labels if label]
    if len(periods) <= len(labels) / 2:
        return None
    period = max(periods, key=periods.count)
    days = np.array([label[1] if label and label[0] == period else 0 for label in labels], np.int32)
    column.refuse(days[column.codes] == 0, f"{{}} is not a {period}, as the other dates are")
    return period, days[column.codes]


def period_label(text: str) -> tuple[Period, int] | None:
    """The period that `text` names, and the ordinal of its first day. Weeks are ISO weeks.

    >>> [str(date.fromordinal(period_label(text)[1])) for text in ("2024-W05", "Feb-24")]
    ['2024-01-29', '2024-02-01']
    """
    if span := re.fullmatch(r"(\d{4}-\d\d-\d\d)/(\d{4}-\d\d-\d\d)", text):
        first, last = (_ordinal(day, "ymd") for day in span.groups())
        return ("week", first) if last - first == 6 else None
    found = next(filter(None, (form.fullmatch(text.casefold()) for form in _LABELS)), None)
    if found is None:
        return None
    year = int(found["year"]) + (2000 if len(found["year"]) == 2 else 0)
    try:
        if week := found.groupdict().get("week"):
            return "week", date.fromisocalendar(year, int(week), 1).toordinal()
        month = int(found["month"]) if found["month"].isdecimal() else _month(found["month"])
        return "month", date(year, month, 1).toordinal()
    except ValueError:
        return None


def _without_times(texts: pa.Array) -> tuple[Codes, pa.Array]:
    parts = []
    for start in range(0, len(texts), _SLICE):
        part = texts[start : start + _SLICE]
        if matching(part, r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d|$)").all():
            part = pc.utf8_slice_codeunits(part, 0, 10)
        elif matching(part, r"^1\d{9}(\d{3}|\.\d+)?$").all():
            seconds = pc.utf8_slice_codeunits(part, 0, 10).cast(pa.int32()).to_numpy()
            part = pa.array(seconds // 86400, pa.int32()).cast(pa.date32()).cast(texts.type)
        else:
            part = pc.replace_substring_regex(part, _TIME, " ")
            part = pc.replace_substring_regex(part, r"^(\d{5})[.,]\d+$", r"\1")
        parts.append(part.dictionary_encode())
    merged = pa.chunked_array(parts).combine_chunks()
    return merged.indices.to_numpy(), merged.dictionary


def _ordinal(text: str, order: str) -> int:
    """0 if `text` is no date. `order` matters only where the text leaves it open.

    >>> [str(date.fromordinal(_ordinal(t, "dmy"))) for t in ("1.2.24", "Feb 1st, 2024", "45323")]
    ['2024-02-01', '2024-02-01', '2024-02-01']
    """
    text = _FILLERS.sub(" ", unicodedata.normalize("NFKC", text).casefold()).strip()
    if re.fullmatch(r"[2-7]\d{4}", text):
        return _SERIAL_ZERO + int(text)
    if compact := re.fullmatch(r"((?:19|20)\d\d)(\d\d)(\d\d)(?:t?\d{6}z?|\.0)?", text):
        parts = list(compact.groups())
    elif re.fullmatch(r"[\w\s,./-]+", text):
        parts = re.findall(r"\d+|[^\W\d_]+", text)
    else:
        return 0
    if len(parts) != 3:
        return 0
    if len(parts[0]) == 4 and parts[0].isdecimal():
        order = "ymd"
    elif parts[0].isalpha():
        order = "mdy"
    elif parts[1].isalpha() and (order != "ymd" or len(parts[2]) == 4):
        order = "dmy"
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4) or len(day) > 2:
        return 0
    try:
        full_year = int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900)
        found = date(full_year, _month(month) if month.isalpha() else int(month), int(day))
    except (ValueError, OverflowError):
        return 0
    return found.toordinal() if 1900 <= found.year < 2200 else 0


@lru_cache(maxsize=256)
def _month(word: str) -> int:
    months = [
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if any(name.startswith(word) for name in names.split())
    ]
    return months[0] if len(months) == 1 and len(word) >= 3 else 0
