"""Replays in machine code: the inventory model and the policy, compiled as one function."""

import ast
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from llvmlite import ir

from invevolve.arrays import Floats, Ints
from invevolve.cohort import Cohort
from invevolve.native import arithmetic, series
from invevolve.native.kernel import Kernel, Tables
from invevolve.native.statements import mutated_names
from invevolve.native.translator import Translator, parse_file
from invevolve.native.values import (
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
from invevolve.policy.inputs import Input, Shape
from invevolve.policy.policy import Policy
from invevolve.policy.validation import entry_of
from invevolve.policy.vocabulary import ENTRY
from invevolve.simulation import dynamics
from invevolve.simulation.setting import (
    DAY_COLUMNS,
    MAX_ORDER,
    TERM_COLUMNS,
    WHOLE_TERMS,
    Setting,
)
from invevolve.terms import EVERY_DAY

Common = tuple[tuple[str, float], ...]
"""Terms that every SKU shares. As constants, they let loops over the lead time be unrolled."""


@dataclass(frozen=True)
class _Slot:
    """The part of an `Input` that decides the code, and so keys the cache."""

    name: str
    shape: Shape
    kind: Kind
    has_offsets: bool
    has_scale: bool


class CompiledPolicy:
    """Raises `Unsupported` if the policy cannot be compiled. `parameters` says which are whole."""

    def __init__(
        self,
        policy: Policy,
        cohort: Cohort,
        inputs: Mapping[str, Input],
        parameters: Mapping[str, bool],
    ) -> None:
        slots = tuple(
            _Slot(name, i.shape, _kind(i.whole), i.offsets is not None, i.scale is not None)
            for name, i in inputs.items()
        )
        self._kernel = _policy_kernel(
            policy.source, slots, tuple(parameters.items()), _common_terms(cohort)
        )
        self._tables = {
            f"{part}:{name}": table
            for name, given in inputs.items()
            for part in ("table", "offsets", "scale")
            if (table := getattr(given, part)) is not None
        }

    def costs(
        self, setting: Setting, places: Ints, values: Floats, pool: Executor | None
    ) -> Floats:
        """The cost of SKU `places[j]` of the setting under `values[j]`; NaN where it bailed out."""
        return self._run(setting, places, values, np.empty((1, 0)), pool)

    def orders(
        self, setting: Setting, values: Floats, pool: Executor | None
    ) -> tuple[Floats, Ints]:
        """Every SKU's orders, and the places at which the code bailed out."""
        book = setting.order_book()
        costs = self._run(setting, np.arange(len(book)), values, book, pool)
        return book[:, setting.memory :], np.flatnonzero(np.isnan(costs))

    def _run(
        self, setting: Setting, places: Ints, values: Floats, book: Floats, pool: Executor | None
    ) -> Floats:
        jobs = np.column_stack([places, values]).astype(float, order="C")
        tables = {**setting.tables, **self._tables, "jobs": jobs, "book": book}
        return self._kernel.run(tables, len(jobs), pool, setting.memory + setting.window.days)


class DayLoop:
    """Emits `dynamics.run_days` for the SKU at `place` of a `Setting`."""

    def __init__(
        self, translator: Translator, tables: Tables, place: ir.Value, common: Common = ()
    ) -> None:
        self.translator, self.tables, self.place = translator, tables, place
        self.emitter = translator.emitter
        self.days = tables.columns("days", place, dict.fromkeys(DAY_COLUMNS, True))
        self.terms = tables.columns("terms", place, {n: n in WHOLE_TERMS for n in TERM_COLUMNS})
        self.terms |= {name: number(constant(value)) for name, value in common}
        self.cover_days = tables.row("cover_days", place)
        self.demand = tables.row("demand", self.days["row"].code)

    def cover_on(self, weekday: Number) -> Number:
        if "cover" in self.terms:
            return self.terms["cover"]
        return self.emitter.load(self.cover_days.data, weekday.code, Kind.INT)

    def emit(self, decide: Callable[..., Value], orders: Series, ledger: Value = NONE) -> Number:
        model = self.translator.load_module(parse_file(Path(dynamics.__file__)), trusted=True)
        arguments: list[Value] = [
            Intrinsic(decide),
            Record({**self.terms, "cover_on": Intrinsic(self.cover_on)}),
            Record({**self.days}),
            self.demand,
            orders,
            self.tables.columns("opening", self.place, {"": False})[""],
            ledger,
        ]
        return number(self.translator.invoke(model["run_days"], arguments, {}))


@lru_cache(maxsize=512)
def _policy_kernel(
    source: str, slots: tuple[_Slot, ...], parameters: tuple[tuple[str, bool], ...], common: Common
) -> Kernel:
    policy = Policy.parse(source)
    write = partial(_write_policy, policy, slots, dict(parameters), common)
    return Kernel(write, mutates=bool(mutated_names(policy.tree)))


def _write_policy(
    policy: Policy,
    slots: tuple[_Slot, ...],
    parameters: Mapping[str, bool],
    common: Common,
    translator: Translator,
    tables: Tables,
    job: ir.Value,
) -> Number:
    emitter, build = translator.emitter, translator.emitter.build
    values = tables.columns("jobs", job, {"": True, **parameters})
    loop = DayLoop(translator, tables, values.pop("").code, common)
    orders = _order_book(loop, job)
    lead_time, first_day = loop.terms["lead_time"], loop.days["first_day"].code
    readers = {slot.name: _reader(loop, slot) for slot in slots if slot.name not in values}

    def decide(day: Number, slot: Number, weekday: Number, on_hand: Number) -> Number:
        emitter.begin_order()
        ahead = build.add(lead_time.code, loop.cover_on(weekday).code)
        keywords = {name: read(day.code, ahead) for name, read in readers.items()} | values
        if entry_of(policy.tree).args.kwarg is None:
            keywords = {name: keywords[name] for name in policy.named_inputs if name in keywords}
        oldest = build.add(build.sub(slot.code, lead_time.code), whole(1))
        pipeline = _view(loop, orders, oldest, lead_time.code)
        history = _view(loop, loop.demand, first_day, build.sub(day.code, first_day))
        entry = translator.load_module(policy.tree, trusted=False)[ENTRY]
        wanted = number(translator.invoke(entry, [on_hand, pipeline, history, lead_time], keywords))
        quantity = arithmetic.finite(emitter, emitter.convert(wanted, Kind.FLOAT))
        emitter.require(
            arithmetic.compare(emitter, "<=", quantity, number(constant(MAX_ORDER))).code
        )
        return quantity

    return loop.emit(decide, orders)


def _order_book(loop: DayLoop, job: ir.Value) -> Series:
    """The job's row of `book` if there is one, and otherwise this thread's scratch row."""
    emitter, build = loop.emitter, loop.emitter.build
    book, past = loop.tables.row("book", job), loop.tables.row("past_orders", loop.place)
    kept = build.icmp_signed(">", book.length, whole(0))
    data = build.select(kept, book.data, loop.tables.scratch)
    emitter.count(
        past.length, lambda i: emitter.store(data, i, emitter.load(past.data, i, Kind.FLOAT))
    )
    # A SKU that starts late has ordered nothing since the window began.
    idle = build.sub(build.add(loop.days["origin"].code, loop.days["start"].code), past.length)
    zero = number(constant(0.0))
    emitter.count(idle, lambda i: emitter.store(data, build.add(past.length, i), zero))
    length = build.add(loop.days["origin"].code, loop.days["stop"].code)
    return Series(data, length, length, Kind.FLOAT, "list", writable=True)


def _reader(loop: DayLoop, slot: _Slot) -> Callable[[ir.Value, ir.Value], Value]:
    emitter, row = loop.emitter, loop.days["row"].code
    table = replace(loop.tables.row(f"table:{slot.name}", row), kind=slot.kind)
    offsets = loop.tables.row(f"offsets:{slot.name}", row) if slot.has_offsets else None
    scale = loop.tables.row(f"scale:{slot.name}", row) if slot.has_scale else None
    fixed = emitter.load(table.data, whole(0), slot.kind)
    first_day = loop.days["first_day"].code

    def read(day: ir.Value, ahead: ir.Value) -> Value:
        if slot.name == "cover_days":
            return Number(Kind.INT, emitter.build.sub(ahead, loop.terms["lead_time"].code))
        if slot.shape == Shape.FIXED:
            return fixed
        if slot.shape == Shape.TODAY:
            return emitter.load(table.data, day, slot.kind)
        if slot.shape == Shape.PAST:
            return _view(loop, table, first_day, emitter.build.sub(day, first_day))
        start = emitter.load(offsets.data, day, Kind.INT).code if offsets else day
        values = _view(loop, table, start, ahead)
        if scale is None:
            return values
        times = partial(arithmetic.operate, emitter, ast.Mult())
        scaled = series.elementwise(
            emitter, times, emitter.load(scale.data, day, Kind.FLOAT), values
        )
        return replace(series.as_series(emitter, scaled), flavour="list", unique=False)

    return read


def _view(loop: DayLoop, source: Series, start: ir.Value, length: ir.Value) -> Series:
    return Series(loop.emitter.offset(source.data, start), length, length, source.kind, "list")


def _common_terms(cohort: Cohort) -> Common:
    terms = set(cohort.terms)
    options: dict[str, set[float]] = {
        "lead_time": {t.lead_time for t in terms},
        "shelf_life": {t.shelf_life for t in terms},
        "pack_size": {float(t.pack_size) for t in terms},
    }
    if all(t.order_days == EVERY_DAY for t in terms):
        options["cover"] = {1}
    return tuple((name, min(values)) for name, values in options.items() if len(values) == 1)


def _kind(is_whole: bool) -> Kind:
    return Kind.INT if is_whole else Kind.FLOAT
