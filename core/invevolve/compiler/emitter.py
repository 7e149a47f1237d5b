"""The machine-level moves that everything else is built from: checks, memory, joins and loops."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import reduce

from llvmlite import ir

from invevolve.compiler import lanes
from invevolve.compiler.lanes import LANES, is_varying, shaped
from invevolve.compiler.values import (
    F64,
    I1,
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
# An early return repeats the code after it in both arms, so a run of them doubles each time.
_MAX_ARMS = 1000
Variables = dict[str, Value]


class Emitter:
    """Writes one function, which returns NaN if it bails out.

    Lists live in `arena`, which is emptied before each order. Unless the policy `mutates` a list,
    slices and copies can share memory with their source. A function that returns a vector is
    `wide`, and all its lanes bail out together. `active` says which of them the code is for, where
    they have parted ways.
    """

    def __init__(self, function: ir.Function, arena: ir.Value, mutates: bool) -> None:
        self.function = function
        self.arena = arena
        self.mutates = mutates
        self.build = ir.IRBuilder(function.append_basic_block())
        self._bail = function.append_basic_block()
        self.wide = is_varying(function.return_value)
        self.active: ir.Value | None = None
        self._arms = 0
        failed = lanes.constant_like(function.return_value, ir.Constant(F64, float("nan")))
        ir.IRBuilder(self._bail).ret(failed)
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
        if is_varying(condition):
            raise Unsupported("a loop whose length depends on a parameter")
        then, otherwise = self.new_block(), self.new_block()
        self.build.cbranch(condition, then, otherwise)
        self.move_to(then)
        return otherwise

    @contextmanager
    def only_where(self, condition: ir.Value) -> Iterator[None]:
        """Every lane runs the code within, but a check counts only where `condition` holds."""
        self._arms += 1
        if self._arms > _MAX_ARMS:
            raise Unsupported("so many places where lanes part ways")
        outer = self.active
        never = lanes.constant_like(condition, I1(False))
        self.active = condition if outer is None else self.build.select(outer, condition, never)
        yield
        if not self.reachable:
            raise Unsupported("a way out that only some lanes take")
        self.active = outer

    def require(self, condition: ir.Value) -> None:
        if isinstance(condition, ir.Constant) and condition.constant:
            return
        if self.active is not None and is_varying(condition):
            always = lanes.constant_like(condition, I1(True))
            condition = self.build.select(self.active, condition, always)
        passed, all_true = self.new_block(), lanes.every(self.build, condition)
        self.build.cbranch(all_true, passed, self._bail).set_weights([2000, 1])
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
        total = build.add(used, build.mul(length, whole(LANES)) if self.wide else length)
        fits = build.icmp_unsigned("<=", total, whole(ARENA_SIZE))
        self.require(build.and_(fits, build.icmp_unsigned("<=", length, whole(MAX_STEPS))))
        build.store(total, self._used)
        return self.offset(self.arena, used)

    def offset(self, data: ir.Value, index: ir.Value, varying: bool = False) -> ir.Value:
        if isinstance(index, ir.Constant) and not index.constant:
            return data
        return self.build.gep(data, [index], inbounds=True, source_etype=shaped(F64, varying))

    def load(self, data: ir.Value, index: ir.Value, kind: Kind, varying: bool = False) -> Number:
        build = self.build
        stored = build.load(self.offset(data, index, varying), typ=shaped(F64, varying), align=8)
        if kind == Kind.BOOL:
            zero = lanes.constant_like(stored, ir.Constant(F64, 0.0))
            return Number(kind, build.fcmp_ordered("!=", stored, zero))
        if kind == Kind.INT:
            return Number(kind, build.fptosi(stored, shaped(I64, varying)))
        return Number(kind, stored)

    def store(self, data: ir.Value, index: ir.Value, value: Number, varying: bool = False) -> None:
        code = self.convert(value, Kind.FLOAT, varying)
        self.build.store(code, self.offset(data, index, varying), align=8)

    def item(self, series: Series, index: ir.Value) -> Number:
        return self.load(series.data, index, series.kind, series.varying)

    def copy_items(self, source: Series, data: ir.Value, varying: bool) -> None:
        """Front to back, so `data` may overlap the source if it starts earlier."""
        raw = replace(source, kind=Kind.FLOAT)
        self.count(source.length, lambda i: self.store(data, i, self.item(raw, i), varying))

    def with_lanes(self, series: Series) -> Series:
        """The same items, with room for each lane's own."""
        if series.varying:
            return series
        if self.mutates and not series.unique:
            raise Unsupported("a shared list that comes to depend on a parameter")
        data = self.allocate(series.length)
        self.copy_items(series, data, varying=True)
        return replace(series, data=data, capacity=series.length, varying=True)

    def convert(self, value: Number, kind: Kind, varying: bool = False) -> ir.Value:
        """Widen a number. Narrowing would be CPython's TypeError, or worse."""
        if value.kind > kind:
            raise Unsupported("a number that may not be an int, where an int is needed")
        if value.varying and not varying:
            raise Unsupported("an index or a length that depends on a parameter")
        code = value.code
        if value.kind < kind and value.constant is not None:
            code = ir.Constant(TYPES[kind], (float if kind == Kind.FLOAT else int)(value.constant))
        elif value.kind < kind:
            from_bool = self.build.zext if kind == Kind.INT else self.build.uitofp
            widen = from_bool if value.kind == Kind.BOOL else self.build.sitofp
            code = widen(code, shaped(TYPES[kind], value.varying))
        return lanes.spread(self.build, code) if varying else code

    def alike(self, kind: Kind, *values: Number) -> list[ir.Value]:
        """Widen numbers to one type, which has lanes if any of them does."""
        varying = any(value.varying for value in values)
        return [self.convert(value, kind, varying) for value in values]

    def call(self, name: str, *arguments: ir.Value) -> ir.Value:
        """Call a pure C function or LLVM intrinsic that returns a double, for each lane."""
        build, varying = self.build, is_varying(arguments[0])
        if varying and not name.startswith("llvm."):
            each = ([lanes.pick(build, a, lane) for a in arguments] for lane in range(LANES))
            return lanes.gather(build, [self.call(name, *given) for given in each])
        name = name.replace(".f64", f".v{LANES}f64") if varying else name
        return self.call_once(name, arguments, varying)

    def call_once(self, name: str, arguments: Sequence[ir.Value], varying: bool) -> ir.Value:
        module = self.function.module
        if name not in module.globals:
            types = [argument.type for argument in arguments]
            signature = ir.FunctionType(shaped(F64, varying), types)
            attributes = ir.Function(module, signature, name).attributes
            attributes.add("nounwind")
            attributes.add("readonly" if types[0].is_pointer else "readnone")
        return self.build.call(module.globals[name], arguments)

    def parts(self, value: Value, like: Value) -> list[ir.Value]:
        """The machine values of `value`, widened to the type of `like`."""
        match value, like:
            case Number(), Number():
                return [self.convert(value, like.kind, like.varying)]
            case Series(), Series():
                value = self.with_lanes(value) if like.varying else value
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
        self._active = emitter.active

    def arrive(self, variables: Mapping[str, Value]) -> None:
        if self.emitter.reachable:
            if self.emitter.active is not self._active:
                raise Unsupported("a way out that only some lanes take")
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
                phi.add_incoming(part, emitter.build.block)

    def enter(self) -> Variables:
        self.emitter.move_to(self.block)
        parts = iter(self.phis)
        return {name: rebuilt(like, parts) for name, like in self.types.items()}
