"""What a request for orders says of the shelf, in the form that a folder and the services keep."""

import json
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import lru_cache
from itertools import accumulate
from typing import Self

import numpy as np

from invevolve.arrays import Floats
from invevolve.cohort.calendar import CALENDARS, Calendar
from invevolve.errors import InputError
from invevolve.options import Period
from invevolve.shop.state import Delivery, StockLine

_FORMAT = 1
_FOLLOWED_DAYS = 35
_OLDEST_DAYS = 2
_MOST_BYTES = 1 << 30


def reach(calendar: Calendar) -> int:
    """For how many periods a count is followed, its own included."""
    return calendar.periods(_FOLLOWED_DAYS, least=2)


@dataclass(frozen=True, eq=False)
class Counts:
    """One morning's stock, with a row of `supply` for each SKU.

    Column 0 is what was on hand, and column `1 + i` adds all that was to arrive within `i` periods.
    That includes what is on order but `undated`, as if it came in the next period. A row of NaN
    says that the SKU's shelf is not known.
    """

    today: date
    period: Period
    skus: tuple[str, ...]
    supply: Floats
    undated: Floats

    @classmethod
    def of(
        cls,
        today: date,
        period: Period,
        stock: Mapping[str, StockLine],
        ordered: Mapping[str, Delivery],
    ) -> Self:
        """`ordered` is the answer to the request, which the shop is taken to have followed.

        >>> stock, today = {"tea": StockLine(4, pipeline=(1,))}, date(2024, 1, 1)
        >>> Counts.of(today, "day", stock, {"tea": Delivery(6, date(2024, 1, 3))}).supply
        array([[ 4.,  4.,  5., 11.]])
        """
        calendar = CALENDARS[period]
        rows = [_supply(line, ordered.get(sku), today, calendar) for sku, line in stock.items()]
        width = max(map(len, rows), default=1)
        table = np.array([row + row[-1:] * (width - len(row)) for row in rows], float)
        undated = [
            sum(each.quantity for each in line.deliveries if not (each.due or each.overdue))
            for line in stock.values()
        ]
        return cls(today, period, tuple(stock), table.reshape(-1, width), np.array(undated, float))

    def over(self, earlier: Iterable[Self]) -> Self:
        """With the other SKUs of counts that were made before, on the same date."""
        parts = [*(part for part in earlier if part.period == self.period), self]
        width = max(part.supply.shape[1] for part in parts)
        table = np.vstack([widened(part.supply, width) for part in parts])
        rows = {sku: row for row, sku in enumerate(sku for part in parts for sku in part.skus)}
        kept, undated = list(rows.values()), np.concatenate([part.undated for part in parts])
        return replace(self, skus=tuple(rows), supply=table[kept], undated=undated[kept])

    def pack(self) -> bytes:
        """Two lines of JSON and then the numbers, compressed with a checksum."""
        head = {"format": _FORMAT, "date": str(self.today), "period": self.period}
        lines = [json.dumps(part).encode() for part in (head, self.skus)]
        numbers = np.vstack([self.undated, self.supply.T]).astype("<f8").tobytes()
        return zlib.compress(b"\n".join([*lines, numbers]), 1)

    @classmethod
    def unpack(cls, packed: bytes) -> Self:
        try:
            inflater = zlib.decompressobj()
            text, names, numbers = inflater.decompress(packed, _MOST_BYTES).split(b"\n", 2)
            if inflater.eof and (head := json.loads(text))["format"] == _FORMAT:
                skus, period = _skus_in(names), CALENDARS[head["period"]].period
                undated, *columns = np.frombuffer(numbers, "<f8").reshape(-1, len(skus))
                supply = np.column_stack(columns)
                return cls(date.fromisoformat(head["date"]), period, skus, supply, undated)
        except (zlib.error, ValueError, KeyError, TypeError):
            pass
        raise InputError("it is damaged, or from a later version")


@lru_cache(1)
def _skus_in(names: bytes) -> tuple[str, ...]:
    """Most days list the same ones."""
    return tuple(map(str, json.loads(names)))


def widened(supply: Floats, width: int) -> Floats:
    """Nothing more arrives in the columns that are added."""
    return supply[:, np.minimum(np.arange(width), supply.shape[1] - 1)]


def _supply(
    line: StockLine, ordered: Delivery | None, today: date, calendar: Calendar
) -> list[float]:
    age = (today - (line.counted_on or today)).days
    # Where customers wait for what they are owed, an empty shelf loses no sale.
    if line.problem or line.owed or not -calendar.days < age <= _OLDEST_DAYS:
        return [np.nan]
    due = list(enumerate(line.pipeline, 1))
    for delivery in (*line.deliveries, *filter(None, [ordered])):
        wait = calendar.column_of(today, delivery.due) if delivery.due else -1
        due.append((1 if wait < 0 or delivery.overdue else wait, delivery.quantity))
    due = [(wait, quantity) for wait, quantity in due if quantity and wait < reach(calendar)]
    arrivals = [0.0] * (max(due)[0] + 1 if due else 0)
    for wait, quantity in due:
        arrivals[wait] += quantity
    expired = sum(lot.quantity for lot in line.lots if lot.expires_on < today)
    return list(accumulate(arrivals, initial=max(line.on_hand - expired, 0.0)))
