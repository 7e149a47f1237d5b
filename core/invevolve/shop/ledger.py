"""Orders and demand in, costs out. No policy code runs here, so these costs can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import numpy as np
from llvmlite import ir

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort, Window
from invevolve.compiler.kept import kernel_for
from invevolve.compiler.kernel import Kernel, Tables
from invevolve.compiler.translator import Translator
from invevolve.compiler.values import NONE, Intrinsic, Kind, Number, Value
from invevolve.shop.compiled_step import Common, CompiledStep, kind_of_shop
from invevolve.shop.scenario import MAX_ORDER, Scenario, freshest
from invevolve.shop.settlement import taken
from invevolve.shop.state import Stock
from invevolve.shop.step import charges
from invevolve.shop.step_types import Prices, columns_of

# In the order in which the step tells them.
_RECORDED = ("on_hand", "left", "lost", "cost", "wasted", "received")


class Costs(NamedTuple):
    holding: Floats
    lost_sales: Floats
    waste: Floats
    ordering: Floats
    freight: Floats


@dataclass(frozen=True, eq=False)
class Ledger:
    """One row per SKU and one column per period. `on_hand` is after arrivals, `left` at night.

    `received` is kept only where there are receipts. `freight` is shared out by the lines' value.
    """

    demand: Floats
    orders: Floats
    on_hand: Floats
    left: Floats
    lost: Floats
    cost: Floats
    wasted: Floats
    received: Floats
    freight: Floats
    prices: Prices[Floats]
    closing: Stock

    def itemised(self) -> Costs:
        """What `cost` is the sum of."""
        own = charges(self.prices, self.left, self.lost, self.wasted, np.sign(self.orders))
        return Costs(*own, self.freight)

    @classmethod
    def joined(cls, ledgers: Sequence["Ledger"]) -> "Ledger":
        """Consecutive ledgers of the same SKUs, at the last one's prices."""
        names = ("demand", "orders", "freight", *_RECORDED)
        tables = {name: np.hstack([getattr(each, name) for each in ledgers]) for name in names}
        return cls(**tables, prices=ledgers[-1].prices, closing=ledgers[-1].closing)


def total_costs(scenario: Scenario, orders: Floats) -> Floats:
    """Each SKU's cost on the days that count. Much quicker than a ledger, where that will do."""
    tables = {**scenario.tables, "wanted": _checked(scenario, orders)}
    kernel = _kernel((), kind_of_shop(scenario.cohort, sees_ages=False))
    return kernel.run_on_spare_cores(tables, len(orders), scenario.scratch_size)


def account(cohort: Cohort, rows: Ints, window: Window, opening: Stock, orders: Floats) -> Ledger:
    """Place these orders, as far as the supply terms allow, and record what follows."""
    scenario = Scenario(cohort, rows, window, opening)
    wanted, freight = _checked(scenario, orders), np.zeros(orders.shape)
    if (buying := cohort.buying) and buying.is_joint:
        is_open = buying.covers[buying.calendars[rows], window.start : window.stop] > 0
        wanted, freight = taken(wanted * is_open, buying.select(rows))
    ledger = _entered(scenario, wanted, freight)
    return replace(ledger, cost=ledger.cost + freight) if cohort.buying else ledger


def advance(cohort: Cohort, period: int, stock: Stock, orders: Floats) -> Stock:
    """To the next morning, with orders that have been settled."""
    scenario = Scenario(cohort, cohort.rows, Window(period, period + 1), stock)
    return _entered(scenario, _checked(scenario, orders[:, None]), np.zeros(0)).closing


def _entered(scenario: Scenario, wanted: Floats, freight: Floats) -> Ledger:
    cohort, rows, window = scenario.cohort, scenario.rows, scenario.window
    book = scenario.order_book()
    records = {name: np.zeros(wanted.shape) for name in _RECORDED}
    lots = np.zeros_like(scenario.tables["lots"])
    tables = {**scenario.tables, **records, "wanted": wanted, "book": book, "closing_lots": lots}
    # A table that is never written takes no memory.
    recorded = _RECORDED[
        : None if cohort.supply or cohort.history.receipts else -1 if lots.size else -2
    ]
    kernel = _kernel(recorded, kind_of_shop(cohort, sees_ages=False))
    kernel.run_on_spare_cores(tables, len(rows), scenario.scratch_size)
    closing = _closing(scenario, records["left"][:, -1], book, lots) if window.periods else None
    demand = cohort.history.demand[:, window.start : window.stop]
    return Ledger(
        demand=demand if np.array_equal(rows, cohort.rows) else demand[rows],
        orders=book[:, scenario.memory :],
        prices=cast(Prices[Floats], {n: cohort.term(n)[rows, None] for n in columns_of(Prices)}),
        closing=closing or scenario.opening,
        freight=freight,
        **records,
    )


def _closing(scenario: Scenario, left: Floats, book: Floats, lots: Floats) -> Stock:
    cohort, rows, stop = scenario.cohort, scenario.rows, scenario.window.stop
    placed = np.arange(stop - scenario.memory, stop)
    arrivals = placed + cohort.term("lead_time")[rows, None]
    if cohort.supply and scenario.longest_wait:
        arrivals[:, placed >= 0] += cohort.supply.delays[np.ix_(rows, placed[placed >= 0])]
    still_open = book[:, -scenario.memory :] * (arrivals >= stop)
    return Stock(
        left.copy(),
        still_open,
        freshest(lots, left) if lots.size else None,
        scenario.opening.counted,
    )


def _checked(scenario: Scenario, orders: Floats) -> Floats:
    window = scenario.window
    if (
        orders.shape != (len(scenario.rows), window.periods)
        or window.stop > scenario.cohort.periods
    ):
        raise ValueError("there must be one order per SKU and known day")
    if not -MAX_ORDER <= orders.min(initial=0) <= orders.max(initial=0) <= MAX_ORDER:
        raise ValueError(f"orders must be finite and at most {MAX_ORDER:g}")
    return np.ascontiguousarray(orders, dtype=float)


def _kernel(recorded: tuple[str, ...], shop: Common) -> Kernel:
    def write(translator: Translator, tables: Tables, place: ir.Value) -> Number:
        emitter, loop = translator.emitter, CompiledStep(translator, tables, place, shop)
        wanted = tables.row("wanted", place)
        first = emitter.build.sub(loop.span["stop"].code, wanted.length)

        def decide(period: Number, *_: Value) -> Number:
            return emitter.load(wanted.data, emitter.build.sub(period.code, first), Kind.FLOAT)

        if not recorded:
            return loop.emit(decide, loop.scratch_book())
        rows = [tables.row(name, place) for name in recorded]

        def record(period: Number, *values: Number) -> Value:
            for row, value in zip(rows, values, strict=False):
                emitter.store(row.data, emitter.build.sub(period.code, first), value)
            return NONE

        cost = loop.emit(decide, tables.row("book", place, writable=True), Intrinsic(record))
        closing = tables.row("closing_lots", place).data
        emitter.copy_items(loop.lots_from(loop.span["stop"].code), closing, varying=False)
        return cost

    return kernel_for(("ledger", recorded, shop), lambda: Kernel(write))
