"""How an option's value may be written, the same through every interface.

Each kind takes the value itself, or the text that a command line or a form would give for it.
"""

import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from numbers import Integral, Real
from typing import Annotated, Any, TypeVar

_T = TypeVar("_T")

WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
EVERY_DAY = (0, 1, 2, 3, 4, 5, 6)


@dataclass(frozen=True)
class Kind:
    """`read` raises a `ValueError` that says what the value must be."""

    metavar: str
    read: Callable[[Any], Any]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> Any:
        from pydantic_core.core_schema import no_info_before_validator_function

        return no_info_before_validator_function(self.read, handler(source))


def number(value: Any) -> float:
    if type(value) is int:
        return value
    with suppress(ValueError):
        if isinstance(value, Integral | str) and str(value).strip().isdecimal():
            return int(value)
        if isinstance(value, Real | str) and not isinstance(value, bool):
            found = float(value)
            return int(found) if found.is_integer() and abs(found) < 2**53 else found
    raise ValueError("must be a number")


def share(value: Any) -> float:
    """
    >>> share("2.5 %"), share("0.025")
    (0.025, 0.025)
    """
    with suppress(ValueError):
        if isinstance(value, str) and value.strip().endswith("%"):
            return number(number(value.strip()[:-1]) / 100)
        return number(value)
    raise ValueError("must be a share, such as 0.05 or 5%")


def names(value: Any) -> Any:
    if isinstance(value, str):
        return tuple(name.strip() for name in value.split(",") if name.strip())
    return value


def day(value: Any) -> date:
    """A date, or the day of a timestamp."""
    with suppress(ValueError):
        return date.fromisoformat(re.split("[ T]", str(value).strip())[0])
    raise ValueError("must be a date, such as 2024-03-31")


def weekdays_in(text: str) -> tuple[int, ...]:
    """With Monday as 0. Empty if `text` is not understood.

    >>> weekdays_in("Mon & Thurs"), weekdays_in("Sat-Mon"), weekdays_in("0;3"), weekdays_in("T")
    ((0, 3), (0, 5, 6), (0, 3), ())
    """
    named = {"daily": EVERY_DAY, "everyday": EVERY_DAY, "all": EVERY_DAY, "weekdays": EVERY_DAY[:5]}
    if (key := re.sub(r"[\W_]", "", text.casefold())) in named:
        return named[key]
    days: set[int] = set()
    text = re.sub(r"\band\b|\.0\b", " ", re.sub(r"\s*(-|–|\bto\b)\s*", "-", text.casefold()))
    for part in re.findall(r"[\w-]+", text):
        ends = [_weekday(word) for word in part.split("-")]
        if -1 in ends:
            return ()
        if len(ends) == 2:
            ends = [(ends[0] + step) % 7 for step in range((ends[1] - ends[0]) % 7 + 1)]
        days.update(ends)
    return tuple(sorted(days))


def _weekday(word: str) -> int:
    for number, name in enumerate(map(str.lower, WEEKDAYS)):
        if word == str(number) or (len(word) >= 2 and f"{name}s".startswith(word)):
            return number
    return -1


def _weekdays(value: Any) -> tuple[int, ...]:
    is_list = isinstance(value, Iterable) and not isinstance(value, str)
    if days := weekdays_in(",".join(map(str, value)) if is_list else str(value)):
        return days
    raise ValueError("must name weekdays, such as mon,thu or mon-fri, or count them from 0 to 6")


def _assignments(value: Any) -> Any:
    """A column's name may hold a comma, so only one before another TABLE.ROLE= parts two."""
    texts = [value] if isinstance(value, str) else value
    if not isinstance(texts, list | tuple):
        return value
    return [part for text in texts for part in re.split(r",\s*(?=[\w-]+\.\w+\s*=)", str(text))]


TABLE = Kind("FILE", lambda source: source)
ASSIGNMENTS = Kind("TABLE.ROLE=NAME", _assignments)

Number = Annotated[_T, Kind("N", number)]
Share = Annotated[_T, Kind("SHARE", share)]
Day = Annotated[_T, Kind("DATE", day)]
Weekdays = Annotated[_T, Kind("DAYS", _weekdays)]
Names = Annotated[tuple[str, ...], Kind("A,B", names)]
Table = Annotated[Any, TABLE]
