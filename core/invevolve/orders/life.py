"""Where a SKU stands in its life: new, selling as usual, or fallen silent."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.cohort.calendar import Calendar
from invevolve.cohort.history import SalesHistory

_LEAST_SILENCE_DAYS = 14
_DEAD_AFTER_DAYS = 28
_WITHDRAWN_AFTER_DAYS = 56
_NEW_LISTING_DAYS = 28
_UNLIKELY = 1e-3


@dataclass(frozen=True)
class Silence:
    """A run without sales that is too long for the SKU's earlier pace.

    It is `lasting` once long enough to stop buying, without the table's stock-outs. `recurring`
    means that the SKU has come back from one about as long, as a seasonal item does.
    """

    last_sale: date
    periods: int
    lasting: bool
    recurring: bool
    withdrawn: bool

    def text(self, calendar: Calendar) -> str:
        return f"no sale in {calendar.words(self.periods)}, since {self.last_sale}"


def least_silence(calendar: Calendar) -> int:
    return calendar.periods(_LEAST_SILENCE_DAYS, least=3)


class Lives:
    """Only a SKU that is silent costs a pass over the other SKUs."""

    def __init__(self, history: SalesHistory) -> None:
        self._history, self._periods = history, history.calendar.periods
        self._silences: dict[str, Silence | None] = {}

    def silence(self, sku: str) -> Silence | None:
        if sku not in self._silences:
            self._silences[sku] = self._silence(sku)
        return self._silences[sku]

    def _silence(self, sku: str) -> Silence | None:
        history, least = self._history, least_silence(self._history.calendar)
        row = history.row_of.get(sku)
        if row is None or history.sales[row, -least:].any() or not history.sales[row].any():
            return None
        sold = history.sales[row] > 0
        last = int(np.flatnonzero(sold)[-1])
        offered = sold | (self.open & ~self.empty_shelf(row))
        pace = sold[: last + 1][offered[: last + 1]]
        pace = pace[pace.argmax() :]
        recent = pace[-self._periods(182, least=12) :]

        def is_unlikely(periods: int) -> bool:
            """By the beta-geometric chance of that many periods without a sale."""
            misses = len(recent) - recent.sum() + 1 + np.arange(periods)
            return periods >= least and np.prod(misses / (misses + recent.sum())) < _UNLIKELY

        if not is_unlikely(quiet := int(self.open[last + 1 :].sum())):
            return None
        stocked = int(offered[last + 1 :].sum())
        longest = np.diff(np.flatnonzero(pace)).max(initial=1) - 1
        return Silence(
            last_sale=history.date_of(last),
            periods=history.periods - 1 - last,
            lasting=stocked >= self._periods(_DEAD_AFTER_DAYS) and is_unlikely(stocked),
            recurring=quiet <= 1.25 * longest,
            withdrawn=quiet > self._periods(_WITHDRAWN_AFTER_DAYS, least=4),
        )

    def has_sold(self, sku: str) -> bool:
        row = self._history.row_of.get(sku)
        return row is not None and bool(self._history.sales[row].any())

    def is_new_listing(self, sku: str) -> bool:
        """For a SKU that has never sold: whether that is for want of time."""
        history, row = self._history, self._history.row_of.get(sku)
        listed = 0 if row is None else history.periods - history.first_period[row]
        succeeds = bool(history.item(sku).predecessor)
        return succeeds or listed <= self._periods(_NEW_LISTING_DAYS)

    def usual(self, rows: list[int]) -> tuple[Floats, Floats]:
        """The mean and spread of recent sales, which one mistyped quantity cannot move."""
        history, span = self._history, self._periods(91, least=12)
        recent = history.demand[rows, -span:]
        second = np.sort(recent, axis=1)[:, -2:][:, :1]
        recent = np.minimum(recent, np.maximum(2 * second, 1))
        seen = np.clip(history.periods - history.first_period[rows], 1, recent.shape[1])
        mean = recent.sum(axis=1) / seen
        return mean, np.sqrt(np.maximum((recent**2).sum(axis=1) / seen - mean**2, mean))

    @cached_property
    def open(self) -> Flags:
        """A period in which nothing at all sold says nothing about one SKU."""
        sold = self._history.sales > 0
        return (sold.sum(axis=0) > 0) | (np.count_nonzero(sold.any(axis=1)) <= 1)

    def empty_shelf(self, row: int) -> Flags:
        history = self._history
        if history.shelf is None or history.shelf.empty is None:
            return np.zeros(history.periods, dtype=bool)
        return history.shelf.empty[row] & (history.sales[row] == 0)
