"""Work out from a stock table's rows how much of each SKU is free to sell."""

from datetime import date

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.tables.cells.column import Codes, Column, combinations
from invevolve.tables.cells.dates import date_in, read_known_dates
from invevolve.tables.cells.numerals import flag_of_text
from invevolve.tables.readers.stock.rows import StockRows
from invevolve.wording import counted, listed

_UNSELLABLE = r"blocked|quarant|damage|defect|scrap|expired|inspect|on.?hold|unsellable|gesperrt"
_ON_THE_WAY = r"in.?transit|^(transit$|on.?order|ordered|incoming|inbound|open po)"


class Counts:
    """`current` marks the rows of each SKU's latest count; older ones say nothing of today."""

    def __init__(self, rows: StockRows) -> None:
        self._rows, table = rows, rows.table
        self._available = table.take("available")
        self.column = table.take("on_hand") if self._available else table.require("on_hand")
        if self._available and self.column and _is_flag_beside(self._available, self.column):
            table.leave_out(self._available, "it holds yes or no")
            self._available = None
        self.main = self.column or self._available or table.require("on_hand")
        self._places = [*table.take_all("store"), *table.take_all("bin")]
        self._place = combinations(rows.codes, *(column.codes for column in self._places))[0]
        self.dates, self.current = self._latest()

    def _latest(self) -> tuple[list[date | None], Flags]:
        rows, everything = self._rows, np.ones(len(self._place), dtype=bool)
        column = rows.table.take("counted_on")
        if column is None:
            return [date_in(rows.table.title)] * len(rows.skus), everything
        dates = read_known_dates(column, rows.table.options.date_order)
        days = np.array([when.toordinal() if when else 0 for when in dates])
        latest = np.zeros(len(rows.skus), dtype=np.int64)
        np.maximum.at(latest, rows.codes, days)
        # Bins may have been counted on different days, but one bin on two days is a history.
        dated = self._place[days > 0]
        is_history = len(combinations(dated, days[days > 0])[1]) > len(np.unique(dated))
        current = (days == latest[rows.codes]) | (days == 0) if is_history else everything
        rows.note(~current, "only the latest count is used")
        return [date.fromordinal(day) if day else None for day in latest.tolist()], current

    def free_stock(self, order_line: Codes | None) -> tuple[Floats, Floats]:
        """By SKU, what is free to sell; and by row, the counts that are still on their way.

        `order_line` tells the rows of open orders apart, and is -1 for other rows.
        """
        rows, table = self._rows, self._rows.table
        main = self.main
        counts = rows.quantities(main)
        once = self.current & ~self._repeated(counts, order_line)
        blank = self.current & np.isnan(counts)
        # Only a further order line of a SKU that has a count can do without one.
        is_counted = (rows.totals(self.current & ~blank) > 0)[rows.codes]
        spared = is_counted & (order_line is not None and order_line >= 0)
        if self._places:
            spared &= ~self._places[0].filled | np.isin(self._place, self._place[~blank])
        rows.refuse(blank & ~spared, main, "the stock on hand is empty; write 0 if there is none")
        marks = [*table.take_all("status"), *self._places]
        moving, blocked = (
            np.any([np.zeros_like(once), *(column.matches(words) for column in marks)], axis=0)
            & once
            for words in (_ON_THE_WAY, _UNSELLABLE)
        )
        if order_line is not None:
            # There the status is that of the order.
            moving, blocked = moving & (order_line < 0), blocked & (order_line < 0)
        rows.note(blocked & (counts > 0), "left out {} in blocked or damaged stock", counts)
        kept = once & ~moving & ~blocked
        self._note_additions(counts, kept)
        total = rows.totals(counts * kept)
        free = total - self._taken(kept) if self.column else total
        if self.column and self._available:
            # Some systems count open orders as available, so it can only lower the count.
            available = rows.quantities(self._available)
            free = np.minimum(
                free, rows.totals(np.where(np.isnan(available), counts, available) * kept)
            )
        for at in np.flatnonzero((free < total) & (total >= 0)):
            taken = f"{total[at] - free[at]:,.10g} of the {total[at]:,.10g} on hand"
            rows.notes[rows.skus[at]].append(f"{taken} are committed or not for sale")
        if len(negative := np.flatnonzero(total < 0)):
            table.warn(
                f"negative stock counted as 0: {listed([rows.skus[at] for at in negative], 5)}"
            )
        for at in negative:
            rows.notes[rows.skus[at]].append(f"a count of {total[at]:,.10g} is taken as 0")
        return free.clip(0).round(9), np.nan_to_num(counts) * moving

    def _taken(self, kept: Flags) -> Floats:
        rows, table = self._rows, self._rows.table
        columns = table.take_all("committed")
        # Two such columns overlap: what is reserved is also on a sales order.
        taken = [rows.totals(np.abs(rows.quantities(column)) * kept) for column in columns]
        total: Floats = np.max([np.zeros(len(rows.skus)), *taken], axis=0)
        assert self.column is not None
        if "unrestricted" not in self.column.name.casefold():
            for column in table.take_all("unsellable"):
                total += rows.totals(np.abs(rows.quantities(column)) * kept)
        return total

    def _repeated(self, counts: Floats, order_line: Codes | None) -> Flags:
        """A report with a row per order line repeats the stock on each of them."""
        if order_line is None:
            return np.zeros(len(counts), dtype=bool)
        is_line = (order_line >= 0) & self.current
        codes, firsts = combinations(self._place, counts, is_line)
        repeated = is_line & (order_line != order_line[firsts[codes]])
        self._rows.note(repeated & (counts > 0), "the count beside each open order is taken once")
        return repeated

    def _note_additions(self, counts: Floats, kept: Flags) -> None:
        rows, kept = self._rows, kept & (np.nan_to_num(counts) != 0)
        added = rows.totals(kept)
        for at in np.flatnonzero(added > 1):
            rows.notes[rows.skus[at]].append(f"{counted(int(added[at]), 'row')} of stock added up")
        codes, firsts = combinations(self._place, counts, kept)
        if (twice := kept & (firsts[codes] != np.arange(len(codes)))).any():
            rows.table.warn(
                f"{counted(twice.sum(), 'row')} with the same SKU, place and count as another "
                f"added to it, the first at row {rows.table.rows[twice.argmax()]}; "
                "remove any duplicates"
            )
        if (added > 1).any():
            for column in self._places[:1]:
                places = listed([name for name in column.labels()[1] if name], 5)
                rows.table.warn(f"each SKU's stock was added up over {column.name!r}: {places}")


def _is_flag_beside(available: Column, on_hand: Column) -> bool:
    """1 wherever there is stock, however much."""
    flags = flag_of_text(available)
    if flags is None or flag_of_text(on_hand) is not None:
        return False
    return bool((flags[available.codes] == 1).any())
