"""Lists and arrays: indexing, slicing, growing, and working item by item."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

from llvmlite import ir

from invevolve.compiler.emitter import Emitter, Join
from invevolve.compiler.values import (
    NONE,
    Group,
    Iteration,
    Kind,
    Number,
    Series,
    Unsupported,
    Value,
    number,
    whole,
)

Flavour = Literal["list", "array", "tuple"]


def new_series(emitter: Emitter, length: ir.Value, kind: Kind, flavour: Flavour) -> Series:
    """Uninitialised, so the caller must fill it."""
    data = emitter.allocate(length)
    return Series(data, length, length, kind, flavour, writable=flavour == "list", unique=True)


def from_items(emitter: Emitter, items: Sequence[Value], flavour: Flavour) -> Series:
    numbers = [number(item) for item in items]
    kinds = {item.kind for item in numbers}
    if Kind.BOOL in kinds and len(kinds) > 1:
        raise Unsupported("a list that mixes booleans with numbers")
    series = new_series(emitter, whole(len(items)), max(kinds, default=Kind.INT), flavour)
    varying = any(item.varying for item in numbers)
    for index, item in enumerate(numbers):
        emitter.store(series.data, whole(index), item, varying)
    return replace(series, varying=varying)


def iteration_of(emitter: Emitter, value: Value) -> Iteration:
    if isinstance(value, Iteration):
        return value
    series = as_series(emitter, value)
    return Iteration(series.length, lambda index: emitter.item(series, index))


def as_series(emitter: Emitter, value: Value) -> Series:
    match value:
        case Series():
            return value
        case Group():
            return from_items(emitter, value.items, "tuple")
        case Iteration(is_range=True):
            return collect(emitter, value, "tuple")
    raise Unsupported("a value that is not a list of numbers, where one is needed")


def collect(emitter: Emitter, items: Iteration, flavour: Flavour) -> Series:
    series = new_series(emitter, items.length, Kind.FLOAT, flavour)
    stored = []

    def fill(index: ir.Value) -> None:
        item = number(items.item(index))
        stored.append(item)
        emitter.store(series.data, index, item, item.varying)

    emitter.count(items.length, fill)
    return replace(series, kind=stored[0].kind, varying=stored[0].varying)


def copy(emitter: Emitter, value: Value, flavour: Flavour) -> Series:
    if isinstance(value, Series) and not emitter.mutates:
        return replace(value, flavour=flavour, writable=False, unique=True)
    return collect(emitter, iteration_of(emitter, value), flavour)


def position(emitter: Emitter, series: Series, index: Value, plain: bool = False) -> ir.Value:
    """Where an index points. A negative one counts from the end, except in `plain` code."""
    build, code = emitter.build, _index(emitter, index)
    if not plain:
        negative = build.icmp_signed("<", code, whole(0))
        code = build.select(negative, build.add(code, series.length), code)
    emitter.require(build.icmp_unsigned("<", code, series.length))
    return code


def take_slice(emitter: Emitter, series: Series, low: Value, high: Value, step: Value) -> Series:
    build, length = emitter.build, series.length
    stride = 1 if step == NONE else number(step).constant
    if not isinstance(stride, int) or stride == 0:
        raise Unsupported("a slice whose step is not a constant")
    first, last = (whole(0), length) if stride > 0 else (whole(-1), build.sub(length, whole(1)))

    def bound(given: Value, default: ir.Value) -> ir.Value:
        if given == NONE:
            return default
        code = _index(emitter, given)
        code = build.select(build.icmp_signed("<", code, whole(0)), build.add(code, length), code)
        code = build.select(build.icmp_signed("<", code, first), first, code)
        return build.select(build.icmp_signed(">", code, last), last, code)

    ends = (first, last) if stride > 0 else (last, first)
    indices = integers(emitter, bound(low, ends[0]), bound(high, ends[1]), stride)
    if stride == 1:
        data = emitter.offset(series.data, number(indices.item(whole(0))).code, series.varying)
        view = replace(series, data=data, length=indices.length, capacity=indices.length)
        if series.flavour == "array":
            return replace(view, unique=False)
        return copy(emitter, view, series.flavour)
    if series.flavour == "array" and series.writable and emitter.mutates:
        raise Unsupported("a strided view of an array that may change")

    def item(index: ir.Value) -> Number:
        return emitter.item(series, number(indices.item(index)).code)

    picked = collect(emitter, Iteration(indices.length, item), series.flavour)
    return replace(picked, unique=series.flavour != "array")


def integers(emitter: Emitter, start: ir.Value, stop: ir.Value, step: int) -> Iteration:
    build = emitter.build
    span = build.sub(stop, start) if step > 0 else build.sub(start, stop)
    span = build.select(build.icmp_signed("<", span, whole(0)), whole(0), span)
    if step == 1:
        return Iteration(span, lambda i: Number(Kind.INT, build.add(start, i)), True)
    length = build.udiv(build.add(span, whole(abs(step) - 1)), whole(abs(step)))
    return Iteration(
        length, lambda i: Number(Kind.INT, build.add(start, build.mul(i, whole(step)))), True
    )


def append(emitter: Emitter, series: Series, item: Number) -> Series:
    if series.flavour != "list" or not series.unique:
        raise Unsupported("growing a list that has more than one name")
    if (item.kind == Kind.BOOL) != (series.kind == Kind.BOOL):
        raise Unsupported("a list that mixes booleans with numbers")
    series = emitter.with_lanes(series) if item.varying else series
    build, join = emitter.build, Join(emitter)
    full = emitter.fork(build.icmp_signed("<", series.length, series.capacity))
    join.arrive({"list": series})
    emitter.move_to(full)
    room = build.add(build.add(series.length, series.length), whole(16))
    data = emitter.allocate(room)
    emitter.copy_items(series, data, series.varying)
    join.arrive({"list": replace(series, data=data, capacity=room)})
    roomy = as_series(emitter, join.finish()["list"])
    emitter.store(roomy.data, roomy.length, item, roomy.varying)
    length = build.add(roomy.length, whole(1))
    return replace(roomy, length=length, kind=max(series.kind, item.kind))


def elementwise(emitter: Emitter, function: Callable[..., Value], *operands: Value) -> Value:
    """Apply a function of numbers as NumPy would, repeating single numbers along the lists."""
    values = [v if isinstance(v, Number) else as_series(emitter, v) for v in operands]
    lengths = [value.length for value in values if isinstance(value, Series)]
    if not lengths:
        return function(*values)
    for length in lengths[1:]:
        emitter.require(emitter.build.icmp_signed("==", length, lengths[0]))

    def item(index: ir.Value) -> Value:
        return function(*(emitter.item(v, index) if isinstance(v, Series) else v for v in values))

    return collect(emitter, Iteration(lengths[0], item), "array")


def _index(emitter: Emitter, index: Value) -> ir.Value:
    if number(index).kind == Kind.BOOL:
        raise Unsupported("a boolean as an index")
    return emitter.convert(number(index), Kind.INT)
