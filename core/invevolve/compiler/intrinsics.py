"""The calls that cannot be written in the subset itself. The rest are in `library`."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from invevolve.compiler import arithmetic, series
from invevolve.compiler.emitter import Emitter
from invevolve.compiler.machine_code import SPECIAL_PREFIX, SUMS
from invevolve.compiler.values import (
    Group,
    Iteration,
    Kind,
    LibraryName,
    Number,
    Record,
    Series,
    Static,
    Unsupported,
    Value,
    constant,
    number,
    whole,
)
from invevolve.policy.vocabulary import MAX_STEPS

CONSTANTS = {
    f"{module}.{name}": getattr(math, name)
    for module in ("math", "np")
    for name in ("pi", "e", "inf", "nan")
}
_NOTHING = Group(())
_ZERO = Number(Kind.INT, whole(0))


def _function(name: str, emitter: Emitter, *arguments: Value) -> Number:
    """A C function of doubles. It bails out on overflow and outside its domain."""
    if len(arguments) != (2 if name.endswith(("pdtr", "gammaincinv")) else 1):
        raise Unsupported(f"{name} with {len(arguments)} arguments")
    codes = emitter.alike(Kind.FLOAT, *map(number, arguments))
    return arithmetic.finite(emitter, emitter.call(name, *codes))


def _each(name: str, emitter: Emitter, value: Value, /) -> Value:
    return series.elementwise(emitter, partial(_function, name, emitter), value)


def _rounded(rounding: str, emitter: Emitter, value: Value, /) -> Number:
    return arithmetic.to_int(emitter, number(value), rounding)


def _float(emitter: Emitter, value: Value, /) -> Value:
    if isinstance(value, Static) and value.value in ("inf", "-inf"):
        return constant(float(value.value))
    return Number(Kind.FLOAT, *emitter.alike(Kind.FLOAT, number(value)))


def truth(emitter: Emitter, value: Value, /) -> Number:
    match value:
        case Number():
            return Number(Kind.BOOL, arithmetic.truth(emitter, value))
        case Series(flavour="list" | "tuple"):
            return arithmetic.compare(emitter, ">", Number(Kind.INT, value.length), _ZERO)
        case Static(value=content) | Group(items=content) | Record(fields=content):
            return number(constant(bool(content)))
    raise Unsupported("the truth of an array or a function")


def _abs(emitter: Emitter, value: Value, /) -> Value:
    if isinstance(value, Series) and value.flavour == "array":
        return series.elementwise(emitter, partial(_abs, emitter), value)
    value = number(value)
    if value.kind == Kind.FLOAT:
        return Number(Kind.FLOAT, emitter.call("llvm.fabs.f64", value.code))
    negative = arithmetic.compare(emitter, "<", value, _ZERO).code
    return arithmetic.choose(emitter, negative, arithmetic.negate(emitter, value), value)


def _extreme(symbol: str, emitter: Emitter, *values: Value) -> Number:
    best, *others = map(number, values)
    for other in others:
        beats = arithmetic.compare(emitter, symbol, other, best).code
        best = arithmetic.choose(emitter, beats, other, best)
    return best


def _len(emitter: Emitter, value: Value, /) -> Value:
    if isinstance(value, Group):
        return constant(len(value.items))
    return Number(Kind.INT, series.as_series(emitter, value).length)


def _range(
    emitter: Emitter, first: Value, stop: Value | None = None, step: Value | None = None, /
) -> Iteration:
    stride = number(step).constant if step else 1
    if not isinstance(stride, int) or stride == 0:
        raise Unsupported("a range whose step is not a constant")
    ends = (first, stop) if stop else (_ZERO, first)
    start, end = (emitter.convert(number(value), Kind.INT) for value in ends)
    return series.integers(emitter, start, end, stride)


def bounded_range(emitter: Emitter, *arguments: Value) -> Iteration:
    items = _range(emitter, *arguments)
    emitter.require(emitter.build.icmp_signed("<=", items.length, whole(MAX_STEPS)))
    return items


def _enumerate(emitter: Emitter, values: Value, /, start: Value = _ZERO) -> Iteration:
    items, first = series.iteration_of(emitter, values), emitter.convert(number(start), Kind.INT)
    return Iteration(
        items.length,
        lambda i: Group((Number(Kind.INT, emitter.build.add(i, first)), items.item(i))),
    )


def _zip(emitter: Emitter, first: Value, /, *others: Value, strict: Value = _ZERO) -> Iteration:
    columns = [series.iteration_of(emitter, values) for values in (first, *others)]
    lengths = [Number(Kind.INT, column.length) for column in columns]
    shortest = _extreme("<", emitter, *lengths)
    even = arithmetic.compare(emitter, "==", shortest, _extreme(">", emitter, *lengths)).code
    checked = emitter.convert(truth(emitter, strict), Kind.BOOL)
    emitter.require(emitter.build.or_(even, emitter.build.not_(checked)))
    return Iteration(shortest.code, lambda i: Group(tuple(column.item(i) for column in columns)))


def _reversed(emitter: Emitter, values: Value, /) -> Iteration:
    if isinstance(values, Iteration) and not values.is_range:
        raise Unsupported("reversing an iterator")
    items = series.iteration_of(emitter, values)
    last = emitter.build.sub(items.length, whole(1))
    return Iteration(items.length, lambda i: items.item(emitter.build.sub(last, i)))


def _isinstance(emitter: Emitter, value: Value, types: Value, /) -> Value:
    listed = types.items if isinstance(types, Group) else (types,)
    names = {name.name for name in listed if isinstance(name, LibraryName)}
    if len(names) == len(listed):
        if isinstance(value, Series):
            return constant({"array": "np.ndarray"}.get(value.flavour, value.flavour) in names)
        if value == Static(None):
            return constant(False)
        if isinstance(value, Number) and names <= {"list", "tuple", "dict"}:
            return constant(False)
        if isinstance(value, Number) and value.kind == Kind.FLOAT and {"int", "float"} <= names:
            return constant(True)
    raise Unsupported("this isinstance test")


def _array(emitter: Emitter, values: Value, /, dtype: Value | None = None) -> Series:
    array = series.copy(emitter, series.as_series(emitter, values), "array")
    if dtype is None:
        return array  # not writable: if it happens to hold ints, NumPy would truncate what is set
    if dtype not in (LibraryName("float"), LibraryName("np.float64")):
        raise Unsupported("an array type other than float")
    return replace(array, kind=Kind.FLOAT, writable=emitter.mutates)


def _asarray(emitter: Emitter, values: Value, /, dtype: Value | None = None) -> Series:
    if isinstance(values, Series) and values.flavour == "array" and dtype is None:
        return replace(values, unique=False)
    if isinstance(values, Series) and values.flavour == "array" and values.writable:
        raise Unsupported("np.asarray of an array that may change")
    return _array(emitter, values, dtype)


def _sum(emitter: Emitter, values: Value, /) -> Number:
    array = series.as_series(emitter, values)
    total = emitter.call_once(SUMS[array.varying], [array.data, array.length], array.varying)
    if array.kind == Kind.FLOAT:
        return Number(Kind.FLOAT, total)
    # The sum of nothing is a float.
    emitter.require(emitter.build.icmp_signed(">", array.length, whole(0)))
    return arithmetic.to_int(emitter, Number(Kind.FLOAT, total), "trunc")


_C_FUNCTIONS = {
    **{name: f"llvm.{name}.f64" for name in ("sqrt", "exp", "log", "log2", "log10", "sin", "cos")},
    **{name: name for name in ("log1p", "expm1", "tanh")},
}
INTRINSICS: dict[str, Callable[..., Value]] = {
    **{f"math.{name}": partial(_function, c) for name, c in _C_FUNCTIONS.items()},
    **{f"np.{name}": partial(_each, c) for name, c in _C_FUNCTIONS.items()},
    **{f"math.{name}": partial(_function, name) for name in ("erf", "erfc", "atan", "tan")},
    **{f"math.{name}": partial(_rounded, name) for name in ("floor", "ceil", "trunc")},
    **{f"np.{n}": partial(_each, f"llvm.{n}.f64") for n in ("floor", "ceil", "trunc", "rint")},
    **{
        f"scipy.special.{name}": partial(_function, SPECIAL_PREFIX + name)
        for name in ("ndtr", "ndtri", "pdtr", "gammaincinv")
    },
    "math.fabs": partial(_function, "llvm.fabs.f64"),
    "int": partial(_rounded, "trunc"),
    "round": partial(_rounded, "rint"),
    "float": _float,
    "np.float64": _float,
    "bool": truth,
    "abs": _abs,
    "min": partial(_extreme, "<"),
    "max": partial(_extreme, ">"),
    "len": _len,
    "range": _range,
    "enumerate": _enumerate,
    "zip": _zip,
    "reversed": _reversed,
    "isinstance": _isinstance,
    "list": lambda emitter, values=_NOTHING, /: series.copy(emitter, values, "list"),
    "tuple": lambda emitter, values, /: series.copy(emitter, values, "tuple"),
    "np.array": _array,
    "np.asarray": _asarray,
    "np.sum": _sum,
}
