"""Translates expressions other than calls."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

from invevolve.compiler import arithmetic, intrinsics, series
from invevolve.compiler.statements import Statements, changed_names
from invevolve.compiler.values import (
    NONE,
    Group,
    Iteration,
    Kind,
    LibraryName,
    Number,
    Record,
    Scope,
    Series,
    Static,
    Unknown,
    Unsupported,
    Value,
    constant,
    number,
    whole,
)
from invevolve.policy.vocabulary import bound_names, short_name

_UNCHECKED: dict[type, str] = {ast.Add: "add", ast.Sub: "sub", ast.Mod: "urem"}


class Expressions(Statements):
    """A subclass supplies the calls."""

    def call(self, node: ast.Call) -> Value:
        raise NotImplementedError

    def use_library(self, name: str, *arguments: Value, **keywords: Value) -> Value:
        raise NotImplementedError

    def peek(self, node: ast.expr) -> Value:
        if not isinstance(node, ast.Name):
            return self.evaluate(node)
        scope: Scope | None = self.scope
        while scope is not None and node.id not in scope.variables:
            scope = scope.parent
        if scope is None:
            return _library_value(self.scope.aliases.get(node.id, node.id))
        value = scope.variables[node.id]
        if isinstance(value, Unknown):
            raise Unsupported(f"{node.id}, which may be unset or change type")
        if isinstance(value, Series):
            # What a module holds lasts from day to day, so it must not be written to.
            return replace(value, unique=False, writable=value.writable and bool(scope.parent))
        return value

    def evaluate(self, node: ast.expr) -> Value:
        match node:
            case ast.Constant(value=value):
                return constant(value)
            case ast.Name(id=name):
                result = self.peek(node)
                if getattr(self.scope.variables.get(name), "unique", False):
                    self.scope.variables[name] = result
                return result
            case ast.Tuple(elts=items):
                return Group(tuple(shared(self.evaluate(item)) for item in items))
            case ast.List(elts=items):
                return self._list(items)
            case ast.Dict():
                return self._dict(node)
            case ast.BinOp(left=left, op=operator, right=right):
                return self.operate(operator, self.peek(left), self.peek(right))
            case ast.UnaryOp():
                return self._unary(node)
            case ast.Compare():
                return self._compare(node)
            case ast.BoolOp():
                return self._either(node)
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return self.select(
                    test, partial(self.evaluate, body), partial(self.evaluate, orelse)
                )
            case ast.Subscript():
                return self._subscript(node)
            case ast.Attribute():
                return self._attribute(node)
            case ast.ListComp():
                return self._comprehension(node)
            case ast.Call():
                return self.call(node)
        raise Unsupported(f"this {type(node).__name__} expression")

    def generator(self, node: ast.GeneratorExp) -> Iteration:
        return series.iteration_of(self.emitter, self._comprehension(node))

    def operate(self, operator: ast.AST, left: Value, right: Value) -> Value:
        kinds = getattr(left, "kind", None), getattr(right, "kind", None)
        if self.scope.plain and kinds == (Kind.INT, Kind.INT) and type(operator) in _UNCHECKED:
            emit = getattr(self.emitter.build, _UNCHECKED[type(operator)])
            return Number(Kind.INT, emit(number(left).code, number(right).code))
        on_numbers = partial(arithmetic.operate, self.emitter, operator)
        flavours = [getattr(side, "flavour", type(side)) for side in (left, right)]
        if "array" in flavours or flavours == [Number, Number]:
            return series.elementwise(self.emitter, on_numbers, left, right)
        match operator, flavours, left, right:
            case ast.Add(), ["list", "list"], _, _:
                return self.use_library("joined", left, right)
            case ast.Mult(), ["list", _], _, Number(kind=Kind.INT):
                return self.use_library("repeated", left, right)
            case ast.Add(), _, Static(value=str(first)), Static(value=str(second)):
                return Static(first + second)
        raise Unsupported(f"{type(operator).__name__} on these types")

    def _list(self, nodes: Sequence[ast.expr]) -> Value:
        if any(isinstance(node, ast.Starred) for node in nodes):
            joined: Value = series.from_items(self.emitter, [], "list")
            for node in nodes:
                part = (
                    self.peek(node.value) if isinstance(node, ast.Starred) else self._list([node])
                )
                joined = self.use_library("joined", joined, series.as_series(self.emitter, part))
            return joined
        return series.from_items(self.emitter, [self.evaluate(node) for node in nodes], "list")

    def _dict(self, node: ast.Dict) -> Record:
        fields: dict[object, Value] = {}
        for key, item in zip(node.keys, node.values, strict=True):
            value = shared(self.evaluate(item))
            if key is not None:
                fields[key_of(self.evaluate(key))] = value
            elif isinstance(value, Record):
                fields |= value.fields
            else:
                raise Unsupported("** on something other than a dict")
        return Record(fields)

    def _unary(self, node: ast.UnaryOp) -> Value:
        if isinstance(node.op, ast.Not):
            return self._not(self.test(node.operand))
        operand = self.peek(node.operand)
        if isinstance(node.op, ast.Invert) or getattr(operand, "flavour", "") not in ("", "array"):
            raise Unsupported("this unary operator")
        if isinstance(node.op, ast.UAdd):
            return self.operate(ast.Mult(), operand, constant(1))
        if not isinstance(operand, Series):
            return arithmetic.negate(self.emitter, number(operand))
        return series.elementwise(self.emitter, partial(arithmetic.negate, self.emitter), operand)

    def _not(self, value: Number) -> Value:
        if value.constant is not None:
            return constant(not value.constant)
        return arithmetic.invert(self.emitter, value)

    def _compare(self, node: ast.Compare) -> Value:
        # Every link of a chain is evaluated. If a skipped one fails, the interpreter decides.
        values = [self.peek(side) for side in (node.left, *node.comparators)]
        result, *others = map(self._relation, node.ops, values, values[1:])
        for other in others:
            result = self.operate(ast.BitAnd(), number(result), number(other))
        return result

    def _relation(self, operator: ast.cmpop, left: Value, right: Value) -> Value:
        match operator, left, right:
            case ast.Is() | ast.IsNot(), _, Static(value=None):
                is_so = constant(left == NONE)
            case ast.In() | ast.NotIn(), _, Record(fields=fields):
                is_so = constant(key_of(left) in fields)
            case ast.In() | ast.NotIn(), Number(), _:
                is_so = self.use_library("contains", right, left)
            case _:
                return self.operate(operator, left, right)
        return self._not(number(is_so)) if isinstance(operator, ast.IsNot | ast.NotIn) else is_so

    def _either(self, node: ast.BoolOp) -> Value:
        first, *rest = node.values
        others = rest[0] if len(rest) == 1 else ast.BoolOp(node.op, rest)
        value = self.scope.variables["<first>"] = shared(self.evaluate(first))
        arms: list[Callable[[], Value]] = [lambda: value, partial(self.evaluate, others)]
        return self.select(
            ast.Name("<first>"), *(arms if isinstance(node.op, ast.Or) else arms[::-1])
        )

    def _subscript(self, node: ast.Subscript) -> Value:
        stored = self.peek(node.value)
        if isinstance(node.slice, ast.Slice):
            if getattr(stored, "flavour", "") == "array" and isinstance(node.value, ast.Name):
                self.evaluate(node.value)  # an array's slice is a view of it
            ends = (node.slice.lower, node.slice.upper, node.slice.step)
            bounds = [NONE if end is None else self.evaluate(end) for end in ends]
            return series.take_slice(self.emitter, series.as_series(self.emitter, stored), *bounds)
        index = self.peek(node.slice)
        match stored, index:
            case Record(fields=fields), _:
                if key_of(index) not in fields:
                    raise Unsupported(f"the missing key {key_of(index)!r}")
                return fields[key_of(index)]
            case Group(items=items), Number(constant=int(at)) if -len(items) <= at < len(items):
                return items[at]
            case Series(flavour="array"), Series(kind=Kind.BOOL):
                return self.use_library("masked", stored, index)
        values = series.as_series(self.emitter, stored)
        place = series.position(self.emitter, values, index, self.scope.plain)
        return self.emitter.item(values, place)

    def _attribute(self, node: ast.Attribute) -> Value:
        match self.peek(node.value), node.attr:
            case LibraryName(name=name), _:
                return _library_value(short_name(f"{name}.{node.attr}"))
            case Series(flavour="array", length=length), "size":
                return Number(Kind.INT, length)
            case Series(flavour="array", length=length), "shape":
                return Group((Number(Kind.INT, length),))
        raise Unsupported(f"the attribute .{node.attr}")

    def _comprehension(self, node: ast.ListComp | ast.GeneratorExp) -> Series:
        if changed_names(node):
            raise Unsupported("a comprehension that changes a variable")
        if len(node.generators) != 1:
            raise Unsupported("a comprehension with more than one `for`")
        emitter, loop = self.emitter, node.generators[0]
        outer = dict(self.scope.variables)
        items = series.iteration_of(emitter, self.peek(loop.iter))
        result = series.new_series(emitter, items.length, Kind.FLOAT, "list")
        source, count, kept = f"<source>{id(node)}", f"<count>{id(node)}", []
        self.scope.variables |= {source: items, count: Number(Kind.INT, whole(0))}

        def keep() -> None:
            item = number(self.evaluate(node.elt))
            place = emitter.convert(number(self.scope.variables[count]), Kind.INT)
            kept.append(item)
            emitter.store(result.data, place, item, item.varying)
            self.scope.variables[count] = Number(Kind.INT, emitter.build.add(place, whole(1)))

        wanted = ast.BoolOp(ast.And(), [ast.Constant(True), ast.Constant(True), *loop.ifs])
        self.for_each(
            loop.target,
            ast.Name(source),
            {count},
            lambda: self.branch(self.test(wanted), keep, lambda: None),
        )
        variables = self.scope.variables
        length = emitter.convert(number(variables.pop(count)), Kind.INT)
        for name in bound_names(loop) | {source}:
            variables.pop(name, None)
            if name in outer:
                variables[name] = outer[name]
        last = kept[-1] if kept else number(constant(0))
        return replace(result, length=length, kind=last.kind, varying=last.varying)


def shared(value: Value) -> Value:
    return replace(value, unique=False) if isinstance(value, Series) else value


def key_of(value: Value) -> object:
    if isinstance(value, Static):
        return value.value
    if isinstance(value, Number) and value.constant is not None:
        return value.constant
    raise Unsupported("a dict key that is not a constant")


def _library_value(name: str) -> Value:
    return (
        constant(intrinsics.CONSTANTS[name]) if name in intrinsics.CONSTANTS else LibraryName(name)
    )
