"""The inventory model, as the compiler emits it."""

from collections.abc import Callable
from dataclasses import replace

from llvmlite import ir

from invevolve.cohort import Cohort
from invevolve.compiler import arithmetic, lanes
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
from invevolve.shop import deliveries, lots, purchase_order, step
from invevolve.shop.events import Events
from invevolve.shop.scenario import SPAN_COLUMNS, TERM_COLUMNS

Common = tuple[tuple[str, float], ...]
"""Terms that every SKU shares. As constants, they remove steps from each day."""
_WORTH_FIXING = ("lead_time", "pack_size", "smallest_order", "largest_order")
_OF_AGES = ("shelf_life", "ages_shown", "lifo_share")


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
        is_daily = "cover" in self.terms
        self._covers = None if is_daily else tables.row("covers", self.span["calendar"].code)
        self.events = {n: tables.row(n, self.span["row"].code) for n in Events.__annotations__}

    def cover_on(self, period: Number) -> Number:
        if self._covers is None:
            return self.terms["cover"]
        return self.emitter.load(self._covers.data, period.code, Kind.INT)

    def view(self, source: Series, start: ir.Value, length: ir.Value) -> Series:
        data = self.emitter.offset(source.data, start, source.varying)
        return Series(data, length, length, source.kind, "list", varying=source.varying)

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
        emitter, books = self.emitter, self._books(orders)

        def anywhere(condition: Number) -> Number:
            never = lanes.every(emitter.build, arithmetic.invert(emitter, condition).code)
            return arithmetic.invert(emitter, Number(Kind.BOOL, never))

        def decided(period: Number, cover: Number, on_hand: Number, *lists: Series) -> Value:
            told = (replace(each, writable=False, unique=False) for each in lists)
            wanted = decide(period, cover, on_hand, *told)
            emitter.begin_order()  # not before, as the lists that it was told lie in that memory
            return wanted

        model: dict[str, Value] = {
            "view": Intrinsic(lambda row, start, length: self.view(row, start.code, length.code)),
            "anywhere": Intrinsic(anywhere),
        }
        for module in (purchase_order, lots, deliveries, step):
            own = self.translator.load_trusted(module)
            own.update(model)
            model = own
        opening = self.tables.columns("opening", self.place, {"": False})[""]
        arguments: list[Value] = [
            Intrinsic(decided),
            Record({**self.terms, "cover_on": Intrinsic(self.cover_on)}),
            Record({**self.events}),
            Record({**self.span}),
            Record({**books}),
            Number(Kind.FLOAT, self.emitter.convert(opening, Kind.FLOAT, orders.varying)),
            record,
        ]
        return number(self.translator.invoke(model["run"], arguments, {}))

    def lots_from(self, period: ir.Value) -> Series:
        """The step's lots, from those whose last period that is."""
        first = self.emitter.build.add(self.span["origin"].code, period)
        return self.view(self._lots, first, self.terms["shelf_life"].code)

    def _books(self, orders: Series) -> dict[str, Series]:
        """The scratch row has the orders, then those overdue, then the lots."""
        emitter, build, wide = self.emitter, self.emitter.build, self.emitter.wide
        slots = build.add(self.span["origin"].code, self.span["stop"].code)
        waits, life = build.add(self.terms["longest_wait"].code, whole(1)), self.terms["shelf_life"]
        data = emitter.offset(self.tables.scratch, slots, wide)
        late = Series(data, waits, waits, Kind.INT, "list", writable=True)
        data, length = emitter.offset(data, waits, wide), build.add(slots, life.code)
        self._lots = Series(data, length, length, Kind.FLOAT, "list", writable=True, varying=wide)
        if life.constant != 0:
            opening = replace(self.tables.row("lots", self.place), length=life.code)
            emitter.copy_items(opening, self.lots_from(self.span["start"].code).data, wide)
        return {
            "orders": orders,
            "lots": self._lots,
            "late": late,
            "outlooks": self.tables.row("outlooks", self.span["supplier"].code),
            "shares_at": replace(self.tables.row("shares_at", whole(0)), kind=Kind.INT),
        }


def kind_of_shop(cohort: Cohort, sees_ages: bool) -> Common:
    """The terms that are 0 because this shop has no such thing, or nobody looks."""
    absent = [] if sees_ages else ["ages_shown"]
    absent += [] if cohort.term("shelf_life").any() else _OF_AGES
    absent += [] if cohort.supply else ["longest_wait"]
    return tuple((name, 0) for name in dict.fromkeys(absent))


def common_terms(cohort: Cohort) -> Common:
    columns = {name: cohort.term(name) for name in (*_WORTH_FIXING, "shelf_life", "ages_shown")}
    common = [
        (name, (int if TERM_COLUMNS[name] else float)(column[0]))
        for name, column in columns.items()
        if (column == column[0]).all()
    ]
    daily = (cohort.bought.covers == 1).all()
    return (*common, ("cover", 1)) if daily else tuple(common)
