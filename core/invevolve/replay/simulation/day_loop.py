"""The inventory model, as the compiler emits it."""

from collections.abc import Callable
from pathlib import Path

from llvmlite import ir

from invevolve.cohort import Cohort
from invevolve.compiler import arithmetic
from invevolve.compiler.kernel import Tables
from invevolve.compiler.translator import Translator, parse_file
from invevolve.compiler.values import (
    NONE,
    Intrinsic,
    Kind,
    Number,
    Record,
    Series,
    Value,
    constant,
    number,
    whole,
)
from invevolve.replay.simulation import dynamics
from invevolve.replay.simulation.scenario import DAY_COLUMNS, TERM_COLUMNS, WHOLE_TERMS

Common = tuple[tuple[str, float], ...]
"""Terms that every SKU shares. As constants, they remove steps from each day."""
_WORTH_FIXING = ("lead_time", "shelf_life", "pack_size", "smallest", "largest")


class DayLoop:
    """Emits `dynamics.run_days` for the SKU at `place` of a `Scenario`."""

    def __init__(
        self, translator: Translator, tables: Tables, place: ir.Value, common: Common = ()
    ) -> None:
        self.translator, self.tables, self.place = translator, tables, place
        self.emitter = translator.emitter
        self.days = tables.columns("days", place, dict.fromkeys(DAY_COLUMNS, True))
        self.terms = tables.columns("terms", place, {n: n in WHOLE_TERMS for n in TERM_COLUMNS})
        self.terms |= {name: number(constant(value)) for name, value in common}
        self.cover_days = None if "cover" in self.terms else tables.row("cover_days", place)
        self.demand = tables.row("demand", self.days["row"].code)

    def cover_on(self, weekday: Number) -> Number:
        if self.cover_days is None:
            return self.terms["cover"]
        return self.emitter.load(self.cover_days.data, weekday.code, Kind.INT)

    def scratch_book(self) -> Series:
        """This thread's scratch row, with the SKU's earlier orders in it."""
        emitter, build, data = self.emitter, self.emitter.build, self.tables.scratch
        past, zero = self.tables.row("past_orders", self.place), number(constant(0.0))
        origin = self.days["origin"].code

        def fill(day: ir.Value) -> None:
            # A SKU that starts late has ordered nothing since the window began.
            known = build.icmp_signed("<", day, past.length)
            order = emitter.item(past, build.select(known, day, whole(0)))
            emitter.store(data, day, arithmetic.choose(emitter, known, order, zero), emitter.wide)

        emitter.count(build.add(origin, self.days["start"].code), fill)
        length = build.add(origin, self.days["stop"].code)
        return Series(data, length, length, Kind.FLOAT, "list", writable=True, varying=emitter.wide)

    def emit(self, decide: Callable[..., Value], orders: Series, ledger: Value = NONE) -> Number:
        model = self.translator.load_module(parse_file(Path(dynamics.__file__)), trusted=True)
        opening = self.tables.columns("opening", self.place, {"": False})[""]
        arguments: list[Value] = [
            Intrinsic(decide),
            Record({**self.terms, "cover_on": Intrinsic(self.cover_on)}),
            Record({**self.days}),
            self.demand,
            orders,
            Number(Kind.FLOAT, self.emitter.convert(opening, Kind.FLOAT, orders.varying)),
            ledger,
        ]
        return number(self.translator.invoke(model["run_days"], arguments, {}))


def common_terms(cohort: Cohort) -> Common:
    columns = {name: cohort.term(TERM_COLUMNS[name]) for name in _WORTH_FIXING}
    common = [
        (name, (int if name in WHOLE_TERMS else float)(column[0]))
        for name, column in columns.items()
        if (column == column[0]).all()
    ]
    daily = (cohort.term("longest_cover") == 1).all()
    return (*common, ("cover", 1)) if daily else tuple(common)
