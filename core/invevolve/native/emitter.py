"""The machine-level moves that everything else is built from: checks, memory, joins and loops."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce

from llvmlite import ir

from invevolve.native.values import (
    F64,
    I64,
    TYPES,
    Group,
    Kind,
    Number,
    Series,
    Unknown,
    Unsupported,
    Value,
    rebuilt,
    type_of,
    whole,
    widest,
)
from invevolve.policy.vocabulary import MAX_STEPS

ARENA_SIZE = 1 << 20
_MAX_BLOCKS = 6000
Variables = dict[str, Value]


class Emitter:
    """Writes one function, which returns NaN if it bails out.

    Lists live in `arena`, which is emptied before each order. Unless the policy `mutates` a list,
    slices and copies can share memory with their source.
    """

    def __init__(self, function: ir.Function, arena: ir.Value, mutates: bool) -> None:
        self.function = function
        self.arena = arena
        self.mutates = mutates
        self.build = ir.IRBuilder(function.append_basic_block())
        self._bail = function.append_basic_block()
        ir.IRBuilder(self._bail).ret(ir.Constant(F64, float("nan")))
        self._used = self.build.alloca(I64)
        self._steps = self.build.alloca(I64)
        self.reachable = True
        self.begin_order()

    def begin_order(self) -> None:
        self.build.store(whole(0), self._used)
        self.build.store(whole(0), self._steps)

    def new_block(self) -> ir.Block:
        if len(self.function.blocks) > _MAX_BLOCKS:
            raise Unsupported("so many nested calls")
        return self.function.append_basic_block()

    def move_to(self, block: ir.Block) -> None:
        self.build.position_at_end(block)
        self.reachable = True

    def fork(self, condition: ir.Value) -> ir.Block:
        """Carry on where `condition` holds, and return the block for where it does not."""
        then, otherwise = self.new_block(), self.new_block()
        self.build.cbranch(condition, then, otherwise)
        self.move_to(then)
        return otherwise

    def require(self, condition: ir.Value) -> None:
        passed = self.new_block()
        self.build.cbranch(condition, passed, self._bail).set_weights([2000, 1])
        self.move_to(passed)

    def bail(self) -> None:
        self.build.branch(self._bail)
        self.reachable = False

    def spend_steps(self, steps: ir.Value) -> None:
        total = self.build.add(self.build.load(self._steps), steps)
        self.require(self.build.icmp_unsigned("<=", total, whole(MAX_STEPS)))
        self.build.store(total, self._steps)

    def allocate(self, length: ir.Value) -> ir.Value:
        build = self.build
        used = build.load(self._used)
        total = build.add(used, length)
        fits = build.icmp_unsigned("<=", total, whole(ARENA_SIZE))
        self.require(build.and_(fits, build.icmp_unsigned("<=", length, whole(MAX_STEPS))))
        build.store(total, self._used)
        return self.offset(self.arena, used)

    def offset(self, data: ir.Value, index: ir.Value) -> ir.Value:
        return self.build.gep(data, [index], inbounds=True, source_etype=F64)

    def load(self, data: ir.Value, index: ir.Value, kind: Kind) -> Number:
        stored = self.build.load(self.offset(data, index), typ=F64)
        if kind == Kind.BOOL:
            return Number(kind, self.build.fcmp_ordered("!=", stored, ir.Constant(F64, 0.0)))
        return Number(kind, self.build.fptosi(stored, I64) if kind == Kind.INT else stored)

    def store(self, data: ir.Value, index: ir.Value, value: Number) -> None:
        self.build.store(self.convert(value, Kind.FLOAT), self.offset(data, index))

    def convert(self, value: Number, kind: Kind) -> ir.Value:
        """Widen a number. Narrowing would be CPython's TypeError, or worse."""
        if value.kind > kind:
            raise Unsupported("a number that may not be an int, where an int is needed")
        if value.kind == kind:
            return value.code
        if value.constant is not None:
            return ir.Constant(TYPES[kind], (float if kind == Kind.FLOAT else int)(value.constant))
        code = self.build.zext(value.code, I64) if value.kind == Kind.BOOL else value.code
        return self.build.sitofp(code, F64) if kind == Kind.FLOAT else code

    def call(self, name: str, *arguments: ir.Value) -> ir.Value:
        """Call a pure C function or LLVM intrinsic that returns a double."""
        module = self.function.module
        if name not in module.globals:
            signature = ir.FunctionType(F64, [argument.type for argument in arguments])
            attributes = ir.Function(module, signature, name).attributes
            attributes.add("nounwind")
            attributes.add("readonly" if any(a.type != F64 for a in arguments) else "readnone")
        return self.build.call(module.globals[name], arguments)

    def parts(self, value: Value, like: Value) -> list[ir.Value]:
        """The machine values of `value`, widened to the type of `like`."""
        match value, like:
            case Number(), Number():
                return [self.convert(value, like.kind)]
            case Series(), Series():
                return [value.data, value.length, value.capacity]
            case Group(), Group():
                pairs = zip(value.items, like.items, strict=True)
                return [part for item, model in pairs for part in self.parts(item, model)]
        return []

    def count(self, length: ir.Value, body: Callable[[ir.Value], None]) -> None:
        """Run `body(index)` for each index below `length`; no variable crosses the turns."""
        build, before, head = self.build, self.build.block, self.new_block()
        build.branch(head)
        self.move_to(head)
        index = build.phi(I64)
        index.add_incoming(whole(0), before)
        done = self.fork(build.icmp_signed("<", index, length))
        body(index)
        index.add_incoming(build.add(index, whole(1)), build.block)
        build.branch(head)
        self.move_to(done)


class Join:
    """A place where paths meet, each bringing its own variables."""

    def __init__(self, emitter: Emitter) -> None:
        self.emitter = emitter
        self.paths: list[tuple[ir.Block, Variables]] = []

    def arrive(self, variables: Mapping[str, Value]) -> None:
        if self.emitter.reachable:
            self.paths.append((self.emitter.build.block, dict(variables)))
            self.emitter.reachable = False

    def finish(self) -> Variables:
        emitter = self.emitter
        if not self.paths:
            return {}
        if len(self.paths) == 1:
            emitter.move_to(self.paths[0][0])
            return self.paths[0][1]
        names = dict.fromkeys(name for _, variables in self.paths for name in variables)
        merged, varying = {}, {}
        for name in names:
            values = [variables.get(name, Unknown()) for _, variables in self.paths]
            if all(value is values[0] for value in values):
                merged[name] = values[0]
            else:
                varying[name] = reduce(widest, values)
        meeting = Meeting(emitter, varying)
        meeting.connect(self.paths)
        return merged | meeting.enter()


class Meeting:
    """A block that starts with a phi node for each machine value of some variables."""

    def __init__(self, emitter: Emitter, types: Variables) -> None:
        self.emitter = emitter
        self.types = types
        self.block = emitter.new_block()
        self.phis: list[ir.PhiInstr] = []

    def accepts(self, variables: Variables) -> bool:
        return all(
            type_of(widest(like, variables.get(name, Unknown()))) == type_of(like)
            for name, like in self.types.items()
        )

    def connect(self, paths: Sequence[tuple[ir.Block, Variables]]) -> None:
        emitter = self.emitter
        for block, variables in paths:
            emitter.move_to(block)
            parts = [
                part
                for name, like in self.types.items()
                for part in emitter.parts(variables.get(name, Unknown()), like)
            ]
            emitter.build.branch(self.block)
            self.phis = self.phis or [ir.IRBuilder(self.block).phi(part.type) for part in parts]
            for phi, part in zip(self.phis, parts, strict=True):
                phi.add_incoming(part, block)

    def enter(self) -> Variables:
        self.emitter.move_to(self.block)
        parts = iter(self.phis)
        return {name: rebuilt(like, parts) for name, like in self.types.items()}
