"""Orders and demand in, costs out. No policy code runs here, so these costs can be trusted."""

from dataclasses import dataclass

import numpy as np
from llvmlite import ir

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.compiler.kept import kernel_for
from invevolve.compiler.kernel import Kernel, Tables
from invevolve.compiler.translator import Translator
from invevolve.compiler.values import NONE, Intrinsic, Kind, Number, Value
from invevolve.replay.simulation.day_loop import DayLoop
from invevolve.replay.simulation.scenario import MAX_ORDER, Scenario
from invevolve.replay.simulation.stock import Stock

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


def total_costs(scenario: Scenario, orders: Floats) -> Floats:
    """Each SKU's cost on the days that count. Much quicker than a ledger, where that will do."""
    tables = {**scenario.tables, "wanted": _checked(scenario, orders)}
    days = scenario.memory + scenario.window.days
    return _kernel(keeps_ledger=False).run_on_spare_cores(tables, len(orders), days)


def account(cohort: Cohort, rows: Ints, window: Window, opening: Stock, orders: Floats) -> Ledger:
    """Place these orders, as far as the supply terms allow, and record what follows."""
    scenario = Scenario(cohort, rows, window, opening)
    wanted = _checked(scenario, orders)
    book = scenario.order_book()
    records = {name: np.zeros(orders.shape) for name in _RECORDED}
    tables = {**scenario.tables, **records, "wanted": wanted, "book": book}
    _kernel(keeps_ledger=True).run_on_spare_cores(tables, len(rows), window.days)
    on_hand = records["left"][:, -1] if window.days else opening.on_hand
    demand = cohort.history.demand[:, window.start : window.stop]
    return Ledger(
        demand=demand if np.array_equal(rows, cohort.rows) else demand[rows],
        orders=book[:, scenario.memory :],
        closing=Stock(on_hand.copy(), book[:, -scenario.memory :].copy()),
        **records,
    )


def _checked(scenario: Scenario, orders: Floats) -> Floats:
    window = scenario.window
    if orders.shape != (len(scenario.rows), window.days) or window.stop > scenario.cohort.days:
        raise ValueError("there must be one order per SKU and known day")
    if not -MAX_ORDER <= orders.min(initial=0) <= orders.max(initial=0) <= MAX_ORDER:
        raise ValueError(f"orders must be finite and at most {MAX_ORDER:g}")
    return np.ascontiguousarray(orders, dtype=float)


def _kernel(keeps_ledger: bool) -> Kernel:
    def write(translator: Translator, tables: Tables, place: ir.Value) -> Number:
        emitter, loop = translator.emitter, DayLoop(translator, tables, place)
        wanted = tables.row("wanted", place)
        first = emitter.build.sub(loop.days["stop"].code, wanted.length)

        def decide(day: Number, *_: Value) -> Number:
            return emitter.load(wanted.data, emitter.build.sub(day.code, first), Kind.FLOAT)

        if not keeps_ledger:
            return loop.emit(decide, loop.scratch_book())
        rows = [tables.row(name, place) for name in _RECORDED]

        def record(day: Number, *values: Number) -> Value:
            for row, value in zip(rows, values, strict=True):
                emitter.store(row.data, emitter.build.sub(day.code, first), value)
            return NONE

        return loop.emit(decide, tables.row("book", place, writable=True), Intrinsic(record))

    return kernel_for(("accounting", keeps_ledger), lambda: Kernel(write))
