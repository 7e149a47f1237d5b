"""Emits one job: a policy, its inputs and the inventory model, as a single function."""

import ast
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from llvmlite import ir

from invevolve.compiler import arithmetic, lanes, series
from invevolve.compiler.kernel import Kernel, Tables
from invevolve.compiler.statements import mutated_names
from invevolve.compiler.translator import Translator
from invevolve.compiler.values import Kind, Number, Series, Value, number, whole
from invevolve.policy.policy import Policy
from invevolve.policy.validation import entry_of
from invevolve.policy.vocabulary import ENTRY
from invevolve.replay.inputs import EXPIRING, Shape
from invevolve.shop.compiled_step import Common, CompiledStep
from invevolve.shop.scenario import MAX_ORDER


@dataclass(frozen=True)
class Slot:
    """The part of an `Input` that decides the code, and so keys the cache."""

    name: str
    shape: Shape
    kind: Kind
    has_offsets: bool
    has_scale: bool
    cover: int


def policy_kernel(
    policy: Policy,
    slots: tuple[Slot, ...],
    parameters: Mapping[str, bool],
    common: Common,
    wide: bool,
) -> Kernel:
    """A job replays the SKU at its row of `places`, under its row of `values`."""
    write = partial(_write_policy, policy, slots, parameters, common)
    return Kernel(write, mutates=bool(mutated_names(policy.tree)), wide=wide)


def _write_policy(
    policy: Policy,
    slots: tuple[Slot, ...],
    parameters: Mapping[str, bool],
    common: Common,
    translator: Translator,
    tables: Tables,
    job: ir.Value,
) -> Number:
    emitter, build = translator.emitter, translator.emitter.build
    values = tables.columns("values", job, parameters, emitter.wide)
    loop = CompiledStep(
        translator, tables, tables.columns("places", job, {"": True})[""].code, common
    )
    orders = loop.scratch_book()
    lead_time, first_period = loop.terms["lead_time"], loop.span["first_period"].code
    readers = {slot.name: _reader(loop, slot) for slot in slots if slot.name not in values}

    def decide(
        period: Number, cover: Number, on_hand: Number, pipeline: Series, expiring: Series
    ) -> Number:
        ahead = build.add(lead_time.code, cover.code)
        keywords = {name: read(period.code, ahead) for name, read in readers.items()}
        keywords = {EXPIRING: expiring, **keywords, **values}
        if entry_of(policy.tree).args.kwarg is None:
            keywords = {name: keywords[name] for name in policy.named_inputs if name in keywords}
        seen = build.sub(period.code, first_period)
        history = loop.view(loop.events["demand"], first_period, seen)
        entry = translator.load_module(policy.tree, trusted=False)[ENTRY]
        wanted = number(translator.invoke(entry, [on_hand, pipeline, history, lead_time], keywords))
        # CPython judges what is not finite or is too large, and so a huge negative order as well.
        return arithmetic.finite(emitter, emitter.alike(Kind.FLOAT, wanted)[0], MAX_ORDER)

    cost, book = loop.emit(decide, orders), tables.row("book", job)

    def keep(period: ir.Value) -> None:
        order = lanes.pick(build, emitter.item(orders, period).code, 0)
        emitter.store(book.data, period, Number(Kind.FLOAT, order))

    emitter.count(book.length, keep)
    return cost


def _reader(loop: CompiledStep, slot: Slot) -> Callable[[ir.Value, ir.Value], Value]:
    emitter, row = loop.emitter, loop.span["row"].code
    table = replace(loop.tables.row(f"table:{slot.name}", row), kind=slot.kind)
    offsets = loop.tables.row(f"offsets:{slot.name}", row) if slot.has_offsets else None
    scale = loop.tables.row(f"scale:{slot.name}", row) if slot.has_scale else None
    fixed = emitter.load(table.data, whole(0), slot.kind)
    first_period = loop.span["first_period"].code

    def read(period: ir.Value, ahead: ir.Value) -> Value:
        if slot.name == "cover_days":
            return Number(Kind.INT, emitter.build.sub(ahead, loop.terms["lead_time"].code))
        if slot.shape == Shape.FIXED:
            return fixed
        if slot.shape == Shape.TODAY:
            return emitter.load(table.data, period, slot.kind)
        if slot.shape == Shape.PAST:
            origin = emitter.load(offsets.data, period, Kind.INT).code if offsets else whole(0)
            first = emitter.build.add(origin, first_period)
            return loop.view(table, first, emitter.build.sub(period, first_period))
        start = emitter.load(offsets.data, period, Kind.INT).code if offsets else period
        if slot.cover:
            ahead = emitter.build.add(loop.terms["lead_time"].code, whole(slot.cover))
        values = loop.view(table, start, ahead)
        if scale is None:
            return values
        times = partial(arithmetic.operate, emitter, ast.Mult())
        scaled = series.elementwise(
            emitter, times, emitter.load(scale.data, period, Kind.FLOAT), values
        )
        return replace(series.as_series(emitter, scaled), flavour="list", unique=False)

    return read
