"""What a Python expression becomes at compile time.

The compiler has two ways out, and neither guesses. It raises `Unsupported` for code whose meaning
it cannot reproduce, and the machine code bails out wherever CPython might raise. In both cases the
interpreter takes over, and its answer stands.
"""

import ast
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any, Literal, TypeAlias

from llvmlite import ir

from invevolve.compiler.lanes import is_varying, shaped

F64, I64, I1, POINTER = ir.DoubleType(), ir.IntType(64), ir.IntType(1), ir.PointerType()


class Unsupported(Exception):
    """Valid Python that the compiler does not translate."""

    line: int | None = None


class Kind(IntEnum):
    """FLOAT means "not known to be an int". Ints stay within 2**53, where both agree exactly."""

    BOOL = 0
    INT = 1
    FLOAT = 2


@dataclass(frozen=True)
class Number:
    kind: Kind
    code: ir.Value

    @property
    def constant(self) -> Any:
        return self.code.constant if isinstance(self.code, ir.Constant) else None

    @property
    def varying(self) -> bool:
        return is_varying(self.code)


@dataclass(frozen=True)
class Series:
    """A list or a one-dimensional array of numbers, stored as doubles.

    Only a `unique` one, which no other name can reach, may change its length. Each item of a
    `varying` one has a double for every lane.
    """

    data: ir.Value
    length: ir.Value
    capacity: ir.Value
    kind: Kind
    flavour: Literal["list", "array", "tuple"]
    writable: bool = False
    unique: bool = False
    varying: bool = False


@dataclass(frozen=True)
class Group:
    """A tuple, whose items may differ in type."""

    items: tuple["Value", ...]


@dataclass(frozen=True, eq=False)
class Iteration:
    """A range, or an iterator such as `zip`, which only a loop may consume."""

    length: ir.Value
    item: Callable[[ir.Value], "Value"]
    is_range: bool = False


@dataclass(frozen=True, eq=False)
class Record:
    """A dict whose keys are all known while compiling."""

    fields: Mapping[Any, "Value"]


@dataclass(frozen=True)
class Static:
    """None or a string."""

    value: str | None


@dataclass(frozen=True)
class LibraryName:
    name: str


@dataclass(frozen=True, eq=False)
class Intrinsic:
    """A function that emits its own code."""

    emit: Callable[..., "Value"]


@dataclass(eq=False)
class Scope:
    """`trusted` code is our own. In `plain` code, no int is large and no index is negative."""

    variables: dict[str, "Value"]
    parent: "Scope | None"
    aliases: dict[str, str]
    trusted: bool
    plain: bool = False


@dataclass(frozen=True, eq=False)
class Function:
    """A Python function. Every call is inlined, and so specialised to its arguments."""

    node: ast.FunctionDef
    scope: Scope
    defaults: Mapping[str, "Value"]


@dataclass(frozen=True)
class Unknown:
    """A variable that is unset, or of another type, on some path to here."""


Value: TypeAlias = (
    Number
    | Series
    | Group
    | Iteration
    | Record
    | Static
    | LibraryName
    | Intrinsic
    | Function
    | Unknown
)
NONE = Static(None)
TYPES = {Kind.BOOL: I1, Kind.INT: I64, Kind.FLOAT: F64}


def whole(value: int) -> ir.Constant:
    return ir.Constant(I64, value)


def constant(value: object) -> Value:
    if value is None or isinstance(value, str):
        return Static(value)
    if isinstance(value, bool):
        return Number(Kind.BOOL, ir.Constant(I1, value))
    if isinstance(value, int) and abs(value) <= 2**53:
        return Number(Kind.INT, whole(value))
    if isinstance(value, float):
        return Number(Kind.FLOAT, ir.Constant(F64, value))
    raise Unsupported(f"the constant {value!r}")


def number(value: Value) -> Number:
    if not isinstance(value, Number):
        raise Unsupported("a value that is not a plain number, where a number is needed")
    return value


def widest(first: Value, second: Value) -> Value:
    """A value whose type can hold either one. Only its type is meaningful."""
    match first, second:
        case Number(), Number():
            # NumPy's booleans add and negate differently from ints, so the two are kept apart.
            if (first.kind == Kind.BOOL) != (second.kind == Kind.BOOL):
                return Unknown()
            kind = max(first.kind, second.kind)
            model = ir.Value()
            model.type = shaped(TYPES[kind], first.varying or second.varying)
            return Number(kind, model)
        case Series(), Series() if first.flavour == second.flavour:
            if first.flavour == "array" and (first.kind == Kind.BOOL) != (second.kind == Kind.BOOL):
                return Unknown()
            return replace(
                first,
                kind=max(first.kind, second.kind),
                writable=first.writable and second.writable,
                unique=first.unique and second.unique,
                varying=first.varying or second.varying,
            )
        case Group(), Group() if len(first.items) == len(second.items):
            return Group(tuple(map(widest, first.items, second.items)))
        case (Static(), Static()) | (LibraryName(), LibraryName()) if first == second:
            return first
    return first if first is second else Unknown()


def type_of(value: Value) -> object:
    match value:
        case Number():
            return value.kind, value.varying
        case Series():
            return value.kind, value.flavour, value.writable, value.unique, value.varying
        case Group():
            return tuple(map(type_of, value.items))
    return value


def rebuilt(like: Value, parts: Iterator[ir.Value]) -> Value:
    """A value of the same type as `like`, made of other machine values."""
    match like:
        case Number():
            return Number(like.kind, next(parts))
        case Series():
            return replace(like, data=next(parts), length=next(parts), capacity=next(parts))
        case Group():
            return Group(tuple(rebuilt(item, parts) for item in like.items))
    return like
