"""Python's operators on single numbers."""

import ast
import math
import operator as python

from llvmlite import ir

from invevolve.compiler.emitter import Emitter
from invevolve.compiler.lanes import constant_like, is_varying, shaped
from invevolve.compiler.values import (
    F64,
    I1,
    I64,
    Kind,
    Number,
    Unsupported,
    constant,
    number,
    whole,
)

COMPARISONS: dict[type, str] = {
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
_TESTS = {
    "<": python.lt,
    "<=": python.le,
    ">": python.gt,
    ">=": python.ge,
    "==": python.eq,
    "!=": python.ne,
}
_EXACT = 2**53
_RING: dict[type, str] = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul"}


def operate(emitter: Emitter, operator: ast.AST, left: Number, right: Number) -> Number:
    if type(operator) in COMPARISONS:
        return compare(emitter, COMPARISONS[type(operator)], left, right)
    build, kind = emitter.build, max(left.kind, right.kind)
    if kind == Kind.BOOL:
        if isinstance(operator, ast.BitOr):
            return Number(kind, build.or_(*emitter.alike(kind, left, right)))
        if isinstance(operator, ast.BitAnd):
            return Number(kind, build.and_(*emitter.alike(kind, left, right)))
        raise Unsupported("arithmetic on two booleans")
    if isinstance(operator, ast.Pow):
        return _power(emitter, left, right)
    if isinstance(operator, ast.Div):
        kind = Kind.FLOAT
    a, b = emitter.alike(kind, left, right)
    if name := _RING.get(type(operator)):
        if kind == Kind.FLOAT:
            return Number(kind, getattr(build, "f" + name)(a, b))
        if name == "mul":  # the product of the floats cannot wrap around, as that of the ints can
            finite(emitter, build.fmul(*emitter.alike(Kind.FLOAT, left, right)), float(_EXACT))
            return Number(kind, build.mul(a, b))
        return _exact(emitter, getattr(build, name)(a, b))
    if not isinstance(operator, ast.Div | ast.FloorDiv | ast.Mod):
        raise Unsupported(f"the operator {type(operator).__name__}")
    emitter.require(truth(emitter, right))
    if isinstance(operator, ast.Div):
        return Number(kind, build.fdiv(a, b))
    if kind == Kind.FLOAT and right.constant == 1 and isinstance(operator, ast.FloorDiv):
        return finite(emitter, emitter.call("llvm.floor.f64", a))
    if kind == Kind.INT and is_varying(a) and emitter.active is not None:
        # An idle lane holds anything, and the processor traps on some pairs of ints.
        raise Unsupported("dividing ints in only some lanes")
    quotient, remainder = (_divide_floats if kind == Kind.FLOAT else _divide_ints)(emitter, a, b)
    return Number(kind, remainder if isinstance(operator, ast.Mod) else quotient)


def compare(emitter: Emitter, symbol: str, left: Number, right: Number) -> Number:
    build, kind = emitter.build, max(left.kind, right.kind, Kind.INT)
    if left.constant is not None and right.constant is not None:
        return number(constant(_TESTS[symbol](left.constant, right.constant)))
    floats = build.fcmp_unordered if symbol == "!=" else build.fcmp_ordered
    test = floats if kind == Kind.FLOAT else build.icmp_signed
    return Number(Kind.BOOL, test(symbol, *emitter.alike(kind, left, right)))


def truth(emitter: Emitter, value: Number) -> ir.Value:
    if value.kind == Kind.BOOL:
        return value.code
    return compare(emitter, "!=", value, Number(Kind.INT, whole(0))).code


def negate(emitter: Emitter, value: Number) -> Number:
    if value.kind == Kind.BOOL:
        raise Unsupported("the negative of a boolean")
    if value.constant is not None:
        return Number(value.kind, ir.Constant(value.code.type, -value.constant))
    if value.kind == Kind.FLOAT:
        return Number(value.kind, emitter.build.fneg(value.code))
    return Number(value.kind, emitter.build.sub(constant_like(value.code, whole(0)), value.code))


def invert(emitter: Emitter, value: Number) -> Number:
    return Number(Kind.BOOL, emitter.build.xor(value.code, constant_like(value.code, I1(True))))


def choose(emitter: Emitter, condition: ir.Value, first: Number, second: Number) -> Number:
    if (first.kind == Kind.BOOL) != (second.kind == Kind.BOOL):
        raise Unsupported("a choice between a boolean and a number")
    kind = max(first.kind, second.kind)
    varying = first.varying or second.varying or is_varying(condition)
    options = emitter.convert(first, kind, varying), emitter.convert(second, kind, varying)
    return Number(kind, emitter.build.select(condition, *options))


def finite(emitter: Emitter, code: ir.Value, limit: float = math.inf) -> Number:
    size = emitter.call("llvm.fabs.f64", code)
    bound = constant_like(code, ir.Constant(F64, limit))
    emitter.require(emitter.build.fcmp_ordered("<", size, bound))
    return Number(Kind.FLOAT, code)


def to_int(emitter: Emitter, value: Number, rounding: str) -> Number:
    if value.kind != Kind.FLOAT:
        return Number(Kind.INT, *emitter.alike(Kind.INT, value))
    finite(emitter, value.code, float(_EXACT))
    rounded = emitter.call(f"llvm.{rounding}.f64", value.code)
    return Number(Kind.INT, emitter.build.fptosi(rounded, shaped(I64, value.varying)))


def _exact(emitter: Emitter, code: ir.Value) -> Number:
    half, span = (constant_like(code, whole(size)) for size in (_EXACT, 2 * _EXACT))
    emitter.require(emitter.build.icmp_unsigned("<=", emitter.build.add(code, half), span))
    return Number(Kind.INT, code)


def _power(emitter: Emitter, base: Number, exponent: Number) -> Number:
    if Kind.FLOAT not in (base.kind, exponent.kind):
        if exponent.constant in (1, 2, 3, 4):
            result = Number(Kind.INT, *emitter.alike(Kind.INT, base))
            for _ in range(exponent.constant - 1):
                result = operate(emitter, ast.Mult(), result, base)
            return result
        # A negative power of an int is a float in Python but an error in NumPy.
        emitter.require(compare(emitter, ">=", exponent, Number(Kind.INT, whole(0))).code)
    arguments = emitter.alike(Kind.FLOAT, base, exponent)
    limit = math.inf if Kind.FLOAT in (base.kind, exponent.kind) else float(_EXACT)
    return finite(emitter, emitter.call("llvm.pow.f64", *arguments), limit)


def _divide_ints(emitter: Emitter, a: ir.Value, b: ir.Value) -> tuple[ir.Value, ir.Value]:
    build = emitter.build
    remainder, zero = build.srem(a, b), constant_like(a, whole(0))
    opposed = build.icmp_signed("<", build.xor(remainder, b), zero)
    adjust = build.and_(opposed, build.icmp_signed("!=", remainder, zero))
    quotient = build.sub(build.sdiv(a, b), build.zext(adjust, a.type))
    return quotient, build.select(adjust, build.add(remainder, b), remainder)


def _divide_floats(emitter: Emitter, a: ir.Value, b: ir.Value) -> tuple[ir.Value, ir.Value]:
    """Python takes the quotient from the exact remainder, which is why 1 // 0.1 is 9."""
    build = emitter.build
    remainder = finite(emitter, build.frem(a, b)).code
    zero = constant_like(a, ir.Constant(F64, 0.0))
    opposed = build.xor(*(build.fcmp_ordered("<", side, zero) for side in (remainder, b)))
    adjust = build.and_(opposed, build.fcmp_ordered("!=", remainder, zero))
    quotient = build.fsub(build.fdiv(build.fsub(a, remainder), b), build.uitofp(adjust, a.type))
    nearest = emitter.call("llvm.rint.f64", quotient)
    return nearest, build.select(adjust, build.fadd(remainder, b), remainder)
