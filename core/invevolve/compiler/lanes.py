"""Lanes: eight sets of parameter values, replayed at once in the processor's vector registers.

A number that depends on a parameter is *varying*, and is held as a vector. Everything else, such as
a mean of past sales, stays a single number and is worked out once for all the lanes.
"""

from llvmlite import ir

LANES = 8
"""The same on every processor, so that tuning is too. LLVM splits a vector that is too wide."""

_I32 = ir.IntType(32)
_BITS = ir.IntType(LANES)
_ALL_FIRST = ir.Constant(ir.VectorType(_I32, LANES), [0] * LANES)


def is_varying(code: ir.Value) -> bool:
    return isinstance(code.type, ir.VectorType)


def shaped(scalar: ir.Type, varying: bool) -> ir.Type:
    return ir.VectorType(scalar, LANES) if varying else scalar


def constant_like(model: ir.Value, value: ir.Constant) -> ir.Value:
    """`value`, in every lane if `model` has lanes."""
    return _splat(value) if is_varying(model) else value


def spread(build: ir.IRBuilder, code: ir.Value) -> ir.Value:
    """The same value in every lane."""
    if is_varying(code):
        return code
    if isinstance(code, ir.Constant):
        return _splat(code)
    empty = _Vector(code.type, "poison")
    return build.shuffle_vector(build.insert_element(empty, code, _I32(0)), empty, _ALL_FIRST)


def every(build: ir.IRBuilder, condition: ir.Value) -> ir.Value:
    if not is_varying(condition):
        return condition
    return build.icmp_signed("==", build.bitcast(condition, _BITS), _BITS(-1))


def pick(build: ir.IRBuilder, code: ir.Value, lane: int) -> ir.Value:
    return build.extract_element(code, _I32(lane)) if is_varying(code) else code


def gather(build: ir.IRBuilder, codes: list[ir.Value]) -> ir.Value:
    vector = _Vector(codes[0].type, "poison")
    for lane, code in enumerate(codes):
        vector = build.insert_element(vector, code, _I32(lane))
    return vector


def _splat(value: ir.Constant) -> ir.Value:
    return _Vector(value.type, f"splat ({value})")


class _Vector(ir.Value):  # type: ignore[misc]
    """A constant in LLVM's short spelling. llvmlite would write out every lane."""

    def __init__(self, scalar: ir.Type, text: str) -> None:
        self.type, self._text = shaped(scalar, True), text

    def get_reference(self) -> str:
        return self._text
