"""Orders and demand in, costs out. No policy code runs here, so these costs can be trusted."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from llvmlite import ir

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.native.kernel import Kernel, Tables
from invevolve.native.translator import Translator
from invevolve.native.values import NONE, Intrinsic, Kind, Number, Value
from invevolve.simulation.day_loop import DayLoop
from invevolve.simulation.setting import MAX_ORDER, Setting
from invevolve.simulation.stock import Stock

_RECORDED = ("on_hand", "left", "lost", "cost")


@dataclass(frozen=True, eq=False)
class Ledger:
    """One row per SKU and one column per day. `on_hand` is after arrivals, `left` at night."""

    demand: Floats
    orders: Floats
    on_hand: Floats
    left: Floats
    lost: Floats
    cost: Floats
    closing: Stock


def account(cohort: Cohort, rows: Ints, window: Window, opening: Stock, orders: Floats) -> Ledger:
    """Place these orders, as far as the supply terms allow, and record what follows."""
    if orders.shape != (len(rows), window.days) or window.stop > cohort.days:
        raise ValueError("there must be one order per SKU and known day")
    if not (np.abs(orders) <= MAX_ORDER).all():
        raise ValueError(f"orders must be finite and at most {MAX_ORDER:g}")
    setting = Setting(cohort, rows, window, opening)
    book = setting.order_book()
    records = {name: np.zeros(orders.shape) for name in _RECORDED}
    wanted = np.ascontiguousarray(orders, dtype=float)
    _kernel().run({**setting.tables, **records, "wanted": wanted, "book": book}, len(rows), None)
    on_hand = records["left"][:, -1] if window.days else opening.on_hand
    return Ledger(
        demand=cohort.history.demand[rows, window.start : window.stop],
        orders=book[:, setting.memory :],
        closing=Stock(on_hand.copy(), book[:, -setting.memory :].copy()),
        **records,
    )


@cache
def _kernel() -> Kernel:
    def write(translator: Translator, tables: Tables, place: ir.Value) -> Number:
        emitter, loop = translator.emitter, DayLoop(translator, tables, place)
        wanted, rows = tables.row("wanted", place), [tables.row(n, place) for n in _RECORDED]
        first = emitter.build.sub(loop.days["stop"].code, wanted.length)

        def decide(day: Number, *_: Value) -> Number:
            return emitter.load(wanted.data, emitter.build.sub(day.code, first), Kind.FLOAT)

        def record(day: Number, *values: Number) -> Value:
            for row, value in zip(rows, values, strict=True):
                emitter.store(row.data, emitter.build.sub(day.code, first), value)
            return NONE

        return loop.emit(decide, tables.row("book", place, writable=True), Intrinsic(record))

    return Kernel(write)
