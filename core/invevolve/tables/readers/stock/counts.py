"""Work out from a stock table's rows how much of each SKU is free to sell, and until when."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date

import numpy as np

from invevolve.arrays import Flags, Floats
from invevolve.shop.state import Lot
from invevolve.tables.cells.column import Codes, Column, combinations
from invevolve.tables.cells.dates import date_in, period_label
from invevolve.tables.cells.numerals import flag_of_text
from invevolve.tables.readers.order_lines import in_its_unit
from invevolve.tables.readers.rows import Rows
from invevolve.tables.roles.states import MOST_STATES, States
from invevolve.wording import counted, listed


@dataclass(frozen=True, eq=False)
class Balance:
    """By SKU, what is `free`, or else owed if that is negative; and by row, what is `moving`."""

    free: Floats
    lots: dict[int, tuple[Lot, ...]]
    moving: Floats


class Counts:
    """`current` marks the rows of each SKU's latest count; older ones say nothing of today."""

    def __init__(self, rows: Rows) -> None:
        self._rows, table = rows, rows.table
        self.available = table.take("available")
        self.column = table.take("on_hand") if self.available else table.require("on_hand")
        if self.available and self.column and _is_flag_beside(self.available, self.column):
            table.leave_out(self.available, "it holds yes or no", for_good=True)
            self.available = None
        self.main = self.column or self.available or table.require("on_hand")
        self.expiry = table.take("expires_on")
        self.places = [*table.take_all("store"), *table.take_all("bin")]
        keys = (column.codes for column in (*self.places, self.expiry) if column)
        self._place = combinations(rows.codes, *keys)[0]
        self.dates, self.current = self._latest()
        self.kept = self.current

    def _latest(self) -> tuple[list[date | None], Flags]:
        rows = self._rows
        if (column := rows.table.take("counted_on")) is None:
            return [date_in(rows.table.title)] * len(rows.skus), rows.everything
        days = rows.dates(column, ~rows.everything, range(rows.today - 14, rows.today + 2))
        latest = np.zeros(len(rows.skus), dtype=np.int64)
        np.maximum.at(latest, rows.codes, days)
        # Bins may have been counted on different days, but one bin on two days is a history.
        dated = self._place[days > 0]
        is_history = len(combinations(dated, days[days > 0])[1]) > len(np.unique(dated))
        current = (days == latest[rows.codes]) | (days == 0) if is_history else rows.everything
        rows.note(~current, "only the latest count is used")
        return [date.fromordinal(day) if day else None for day in latest.tolist()], current

    def balance(self, order_line: Codes | None) -> Balance:
        """`order_line` tells the rows of open orders apart, and is -1 for other rows."""
        rows, table = self._rows, self._rows.table
        if table.said_to_be("factor"):
            in_its_unit(rows, self.main, self.current)
        counts = rows.quantities(self.main, self.current)
        self._refuse_blanks(counts, order_line)
        counts, states = np.nan_to_num(counts), States(table, "lot", rows.today)
        once = self.current & ~self._repeated(counts, order_line)
        states.read([column for column in states.columns() if not table.role_of(column)])
        states.glance_at(self.places)
        states.flag("unsellable", "unsellable")
        states.suspect_the_rest()
        states.stop_unclear(rows, once & (counts != 0) & ~states.are("unsellable"))
        blocked, last_days = states.are("unsellable") & once, self._last_days(once & (counts > 0))
        moving = states.are("coming") & once & ~blocked & (order_line is None or order_line < 0)
        expired = once & ~blocked & (last_days > 0) & (last_days < rows.today)
        rows.note(blocked, "left out {} in blocked or damaged stock", counts)
        rows.note(expired, "left out {} past their date", counts)
        self.kept = once & ~(moving | blocked | expired)
        self._note_additions(counts)
        total = rows.totals(counts * self.kept)
        free = self._free(total, counts, once)
        return Balance(free, self._lots(counts, last_days, total - free), counts * moving)

    def _refuse_blanks(self, counts: Floats, order_line: Codes | None) -> None:
        """Only a further order line of a SKU that has a count can do without one."""
        rows, blank = self._rows, self.current & np.isnan(counts)
        is_counted = (rows.totals(self.current & ~blank) > 0)[rows.codes]
        spared = is_counted & (order_line is not None and order_line >= 0)
        if self.places and spared.any():
            spared &= ~self.places[0].filled | np.isin(self._place, self._place[~blank])
        cause = "the stock on hand is empty; write 0 if there is none"
        rows.refuse(blank & ~spared, self.main, cause)

    def _last_days(self, needed: Flags) -> Codes:
        """A lot that is dated by its month lasts to the month's end."""
        if self.expiry is None:
            return np.zeros(len(needed), dtype=np.int32)
        labels = map(period_label, self.expiry.texts.to_pylist())
        spelled = [
            str((np.datetime64(date.fromordinal(label[1]), "M") + 1).astype("M8[D]") - 1)
            if label and label[0] == "month"
            else text
            for label, text in zip(labels, self.expiry.texts.to_pylist(), strict=True)
        ]
        return self._rows.dates(self.expiry.respelled(spelled), needed)

    def _free(self, total: Floats, counts: Floats, once: Flags) -> Floats:
        rows, table, kept = self._rows, self._rows.table, self.kept

        def sums(role: str, chosen: Flags) -> list[Floats]:
            found = (np.abs(rows.quantities(c, chosen)) * chosen for c in table.take_all(role))
            return [np.zeros_like(total), *map(rows.totals, found)]

        # Two such columns overlap: what is reserved is also on a sales order.
        committed, owed = (np.max(sums(role, once), axis=0) for role in ("committed", "owed"))
        unsellable = np.sum(sums("unsellable", kept), axis=0)
        if self.column is None:
            return np.minimum(total, total.clip(0) - owed).round(9)
        if len(negative := np.flatnonzero(total < 0)):
            skus = listed([rows.skus[at] for at in negative], 5)
            table.warn(f"negative stock counted as 0: {skus}")
            rows.note(kept & (total < 0)[rows.codes], "a count of {} is taken as 0", counts)
        good = (total - unsellable * ("unrestricted" not in self.column.name.casefold())).clip(0)
        free = good - np.maximum(committed, np.minimum(committed, good) + owed)
        if self.available:
            # Some systems count open orders as available, so it can only lower the count.
            available = rows.quantities(self.available, kept)
            available = rows.totals(np.where(np.isnan(available), counts, available) * kept)
            free = np.minimum(free, available - np.minimum(total, 0))
        for at in np.flatnonzero((free < total) & (total > 0)):
            taken = f"{total[at] - max(free[at], 0):,.10g} of the {total[at]:,.10g} on hand"
            rows.notes[rows.skus[at]].append(f"{taken} are committed or not for sale")
        return free.round(9)

    def _lots(self, counts: Floats, last_days: Codes, taken: Floats) -> dict[int, tuple[Lot, ...]]:
        """What is `taken` from a SKU comes off its earliest lots."""
        rows, dated = self._rows, self.kept & (last_days > 0) & (counts > 0)
        taken = taken + rows.totals(-counts.clip(None, 0) * self.kept)
        found: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))
        for at in np.flatnonzero(dated)[np.argsort(last_days[dated], kind="stable")].tolist():
            code = int(rows.codes[at])
            found[code][int(last_days[at])] += max(counts[at] - max(taken[code], 0), 0)
            taken[code] -= counts[at]
        return {
            code: tuple(Lot(round(n, 9), date.fromordinal(day)) for day, n in lots.items() if n)
            for code, lots in found.items()
        }

    def _repeated(self, counts: Floats, order_line: Codes | None) -> Flags:
        """A report with a row per order line repeats the stock on each of them."""
        if order_line is None:
            return ~self._rows.everything
        is_line = (order_line >= 0) & self.current
        codes, firsts = combinations(self._place, counts, is_line)
        repeated = is_line & (order_line != order_line[firsts[codes]])
        self._rows.note(repeated & (counts > 0), "the count beside each open order is taken once")
        return repeated

    def _note_additions(self, counts: Floats) -> None:
        rows, kept = self._rows, self.kept & (counts != 0)
        if not (several := kept & (rows.totals(kept) > 1)[rows.codes]).any():
            return
        rows.note(several, "{} rows of stock added up")
        codes, firsts = combinations(self._place, counts, kept)
        if (twice := kept & (firsts[codes] != np.arange(len(codes)))).any():
            rows.table.warn(
                f"{counted(twice.sum(), 'row')} with the same SKU, place and count as another "
                f"added to it, the first at row {rows.table.rows[twice.argmax()]}; "
                "remove any duplicates"
            )
        for column in self.places[:1]:
            places = listed([name for name in column.labels()[1] if name], 5)
            rows.table.warn(f"each SKU's stock was added up over {column.name!r}: {places}")

    def told_apart_by(self, column: Column) -> Flags:
        """The rows of SKUs whose counts differ in it: in one place, if it has many values."""
        counted_rows = np.flatnonzero(self.kept & self.main.matches("[1-9]"))
        owners = self._rows.codes if len(column.texts) <= MOST_STATES else self._place
        own = owners[counted_rows]
        kinds = np.bincount(own[combinations(own, column.codes[counted_rows])[1]])
        return np.isin(owners, np.flatnonzero(kinds > 1)) & column.filled


def _is_flag_beside(available: Column, on_hand: Column) -> bool:
    """1 wherever there is stock, however much."""
    flags = flag_of_text(available)
    if flags is None or flag_of_text(on_hand) is not None:
        return False
    return bool((flags[available.codes] == 1).any())
