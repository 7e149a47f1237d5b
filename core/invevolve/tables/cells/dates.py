"""Read dates in any usual spelling, and refuse to guess between day-first and month-first."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from invevolve.arrays import Floats
from invevolve.options import Period
from invevolve.tables.cells.column import Codes, Column, matching
from invevolve.tables.cells.numerals import NO_VALUE
from invevolve.tables.cells.sheet import Sheet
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
_YEAR, _WEEK = r"(fy ?)?(?P<year>(19|20|(?<=fy))\d\d)", r"(w|wk|kw|cw|week)\W*(?P<week>\d\d?)"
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
_ISO = re.compile(r"20\d\d-\d\d-\d\d")
_SERIAL_ZERO = date(1899, 12, 30).toordinal()
_ORDERS = ("dmy", "mdy", "ymd")
PLACEHOLDERS = date(1970, 1, 1).toordinal()
_NO_DATE = rf"{NO_VALUE}|^(tb[acd]|asap|unknown|never|no expiry|[0\W]+|.*(0001|1753|[29]999).*)$"
_UNIX = r"^1\d{9}(\d{3}|\.\d+)?$"
_SLICE = 1 << 20


def read_dates(sheet: Sheet, column: Column, likely: range | None = None) -> Codes:
    """Each cell's date as an ordinal. A timestamp counts on the day that it shows.

    Between day-first and month-first, the sheet's other dates decide, then its habit, and then
    which reading ends within the `likely` ordinals.
    """
    column.refuse(~column.filled, "the date is empty")
    codes, whole = _readings(column, sheet.options.date_order)
    if _differ(whole):
        others = (c.sample for c in sheet.columns if c is not column and holds_dates(c))
        shown_by = ({o for o in whole if _ordinal(t, o)} for c in others for t in _bare_dates(c))
        told = {min(orders) for orders in shown_by if len(orders) == 1}
        near = {order for order, days in whole.items() if int(days.max()) in (likely or ())}
        for orders in (told, {sheet.habits.get("date_order")} & whole.keys(), near):
            whole = (
                {o: whole[o] for o in orders if o} if len(orders) == 1 == _differ(whole) else whole
            )
    first, *others_read = whole.values()
    for other in others_read:
        if (differs := (first != other)[codes]).any():
            at = differs.argmax()
            one, another = (date.fromordinal(days[codes[at]]) for days in (first, other))
            raise column.error(
                at,
                f"{shown(column.text(at))} is ambiguous: it could be {one} or {another}, and no "
                f"other date tells; give --date-order {' or '.join(whole)}",
            )
    if len(whole) == 1 and re.match(r"\d\d?\D", column.text(0)):
        sheet.habits["date_order"] = min(whole)
    return first[codes]


def _differ(readings: dict[str, Codes]) -> bool:
    return len({days.tobytes() for days in readings.values()}) > 1


def _bare_dates(column: Column) -> list[str]:
    return [re.sub(_TIME, " ", text) for text in column.texts.to_pylist()]


def _readings(column: Column, order: str | None) -> tuple[Codes, dict[str, Codes]]:
    """Each cell's place among the distinct dates, and those in each order that reads them all."""
    of_text, distinct = _without_times(column.texts)
    codes, texts = of_text[column.codes], distinct.to_pylist()
    is_iso = matching(distinct, r"^\d{4}-\d\d-\d\d$").all()
    readings = {
        name: np.array([_ordinal(text, name) for text in texts], dtype=np.int32)
        for name in ([order] if order else ["ymd"] if is_iso else _ORDERS)
    }
    if not (whole := {name: days for name, days in readings.items() if days.all()}):
        unreadable = ~np.any(list(readings.values()), axis=0)
        column.refuse(unreadable[codes], "{} is not a date" + f" in {order} order" * bool(order))
        likeliest = max(readings, key=lambda name: np.count_nonzero(readings[name][codes]))
        column.refuse(
            readings[likeliest][codes] == 0,
            f"{{}} is not a date in {likeliest} order, as the other dates are",
        )
    # Taking two-digit years for days spreads a few days over as many years.
    shortest = min(np.ptp(days) for days in whole.values())
    return codes, {name: days for name, days in whole.items() if np.ptp(days) <= shortest + 700}


def looks_like_date(text: str) -> bool:
    """Bare numbers do not count: they are as likely to be SKUs."""
    if len(text) > 50 or re.fullmatch(r"(?!20\d{6}$)\d*\.?\d*", text):
        return False
    return any(_ordinal(re.sub(_TIME, " ", text), order) for order in _ORDERS)


def is_dated(text: str) -> bool:
    return any(map(str.isdigit, text)) and (looks_like_date(text) or bool(period_label(text)))


def holds_dates(column: Column) -> bool:
    texts = [text for text in column.sample.texts[:30].to_pylist() if re.search(r"\d", text)]
    return 2 * sum(map(is_dated, texts)) > len(texts)


def read_known_dates(sheet: Sheet, column: Column, likely: range | None = None) -> Codes:
    """Each cell's ordinal: 0 for a blank or a placeholder such as 1900-01-01, and -1 for no date.

    A week or a month counts from its first day.
    """
    of_text, distinct = _without_times(column.texts)
    texts, codes = distinct.to_pylist(), of_text[column.codes]
    latest = np.array([max(_ordinal(text, order) for order in _ORDERS) for text in texts])
    others = [(period_label(text) or ("", -1))[1] for text in texts]
    ordinals = np.where(matching(distinct, _NO_DATE) | (latest > 0), 0, others)[codes]
    if (dated := (latest > PLACEHOLDERS)[codes]).any():
        ordinals[dated] = read_dates(sheet, column.take(dated), likely)
    return ordinals.astype(np.int32)


def read_earliest(column: Column) -> Codes:
    """The earliest ordinal that each cell could stand for, or 0."""
    readings = ({_ordinal(text, o) for o in _ORDERS[:2]} - {0} for text in _bare_dates(column))
    return np.array([min(days, default=0) for days in readings], dtype=np.int32)[column.codes]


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


def in_zone(column: Column, zone: str) -> Column:
    """Timestamps that tell their offset, or count from 1970, as the clocks of `zone` show them."""
    texts, seconds = column.texts.to_pandas(), matching(column.texts, _UNIX)
    zoned = matching(column.texts, r"\d:\d\d[:.\d]* ?(Z|UTC|GMT|[+-]\d\d:?\d*)$")
    if column.unit and matching(column.texts, ":").any():
        local = pd.to_datetime(texts, format="ISO8601", errors="coerce").dt
        times = local.tz_localize(column.unit, np.ones(len(texts), bool), "shift_forward")
    elif seconds.any():
        times = pd.to_datetime(texts.str[:10].where(seconds).astype(float), unit="s", utc=True)
    else:
        spelled = texts.where(zoned).str.replace(" ?(UTC|GMT)$", "Z", regex=True)
        times = pd.to_datetime(spelled, format="ISO8601", utc=True, errors="coerce")
        column.refuse((zoned & times.isna().to_numpy())[column.codes], "{} is no ISO timestamp")
    shown_there = pa.array(times.dt.tz_convert(zone).dt.tz_localize(None).dt.floor("s"))
    local_texts = shown_there.cast(pa.timestamp("s")).cast(column.texts.type)
    return replace(column, texts=pc.coalesce(local_texts, column.texts))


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
            # A fiscal year can have a 53rd week where the ISO year has none.
            extra = int(week) == 53
            return "week", date.fromisocalendar(year, int(week) - extra, 1).toordinal() + 7 * extra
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
        elif matching(part, _UNIX).all():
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
    if _ISO.fullmatch(text):
        with suppress(ValueError):
            return date.fromisoformat(text).toordinal()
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
