"""The inventory model, as the compiler emits it."""

from collections.abc import Callable

from llvmlite import ir

from invevolve.cohort import Cohort
from invevolve.compiler import arithmetic
from invevolve.compiler.kernel import Tables
from invevolve.compiler.translator import Translator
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
from invevolve.shop import purchase_order, step
from invevolve.shop.events import Events
from invevolve.shop.scenario import SPAN_COLUMNS, TERM_COLUMNS

Common = tuple[tuple[str, float], ...]
"""Terms that every SKU shares. As constants, they remove steps from each day."""
_WORTH_FIXING = ("lead_time", "shelf_life", "pack_size", "smallest_order", "largest_order")


class CompiledStep:
    """Emits `step.run` for the SKU at `place` of a `Scenario`."""

    def __init__(
        self, translator: Translator, tables: Tables, place: ir.Value, common: Common = ()
    ) -> None:
        self.translator, self.tables, self.place = translator, tables, place
        self.emitter = translator.emitter
        self.span = tables.columns("span", place, SPAN_COLUMNS)
        self.terms = tables.columns("terms", place, TERM_COLUMNS)
        self.terms |= {name: number(constant(value)) for name, value in common}
        self.cover_periods = None if "cover" in self.terms else tables.row("cover_days", place)
        self.events = {n: tables.row(n, self.span["row"].code) for n in Events.__annotations__}

    def cover_on(self, weekday: Number) -> Number:
        if self.cover_periods is None:
            return self.terms["cover"]
        return self.emitter.load(self.cover_periods.data, weekday.code, Kind.INT)

    def scratch_book(self) -> Series:
        """This thread's scratch row, with the SKU's earlier orders in it."""
        emitter, build, data = self.emitter, self.emitter.build, self.tables.scratch
        past, zero = self.tables.row("past_orders", self.place), number(constant(0.0))
        origin = self.span["origin"].code

        def fill(period: ir.Value) -> None:
            # A SKU that starts late has ordered nothing since the window began.
            known = build.icmp_signed("<", period, past.length)
            order = emitter.item(past, build.select(known, period, whole(0)))
            emitter.store(
                data, period, arithmetic.choose(emitter, known, order, zero), emitter.wide
            )

        emitter.count(build.add(origin, self.span["start"].code), fill)
        length = build.add(origin, self.span["stop"].code)
        return Series(data, length, length, Kind.FLOAT, "list", writable=True, varying=emitter.wide)

    def emit(self, decide: Callable[..., Value], orders: Series, record: Value = NONE) -> Number:
        model, ordering = (self.translator.load_trusted(each) for each in (step, purchase_order))
        model.update(ordering)
        opening = self.tables.columns("opening", self.place, {"": False})[""]
        arguments: list[Value] = [
            Intrinsic(decide),
            Record({**self.terms, "cover_on": Intrinsic(self.cover_on)}),
            Record({**self.events}),
            Record({**self.span}),
            orders,
            Number(Kind.FLOAT, self.emitter.convert(opening, Kind.FLOAT, orders.varying)),
            record,
        ]
        return number(self.translator.invoke(model["run"], arguments, {}))


def common_terms(cohort: Cohort) -> Common:
    columns = {name: cohort.term(name) for name in _WORTH_FIXING}
    common = [
        (name, (int if TERM_COLUMNS[name] else float)(column[0]))
        for name, column in columns.items()
        if (column == column[0]).all()
    ]
    daily = (cohort.term("longest_cover") == 1).all()
    return (*common, ("cover", 1)) if daily else tuple(common)
