"""Translates one function's statements. Variables live in machine registers, never in memory."""

import ast
from collections.abc import Callable, Iterator, Sequence, Set
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from functools import lru_cache, partial

from llvmlite import ir

from invevolve.compiler import arithmetic, intrinsics, series
from invevolve.compiler.emitter import Emitter, Join, Meeting, Variables
from invevolve.compiler.values import (
    NONE,
    Function,
    Group,
    Iteration,
    Kind,
    Number,
    Scope,
    Series,
    Unknown,
    Unsupported,
    Value,
    number,
    whole,
    widest,
)
from invevolve.policy.vocabulary import MUTATING_METHODS, bound_names

_TURN = "<turn>"


class Statements:
    """Control flow and assignment. A subclass supplies the expressions."""

    def __init__(self, emitter: Emitter, scope: Scope) -> None:
        self.emitter = emitter
        self.scope = scope
        self._returns = Join(emitter)
        self._loops: list[tuple[Join, Join]] = []
        self._active = emitter.active

    def evaluate(self, node: ast.expr) -> Value:
        raise NotImplementedError

    def peek(self, node: ast.expr) -> Value:
        """Evaluate for a use that keeps no reference to the result."""
        raise NotImplementedError

    def operate(self, operator: ast.AST, left: Value, right: Value) -> Value:
        raise NotImplementedError

    def run_function(self, body: Sequence[ast.stmt]) -> Value:
        self.run(body)
        self._returns.arrive({"": NONE})
        result = self._returns.finish().get("", Unknown())
        if isinstance(result, Unknown | Function):
            raise Unsupported("a function whose result changes type, or is not a value")
        return result

    def run(self, body: Sequence[ast.stmt]) -> None:
        for place, node in enumerate(body, 1):
            if self.emitter.reachable:
                with self._locating(node):
                    self._statement(node, rest=body[place:])

    @contextmanager
    def _locating(self, node: ast.stmt) -> Iterator[None]:
        try:
            yield
        except Unsupported as error:
            if error.line is None and not self.scope.trusted:
                error.line = node.lineno
            raise

    def _statement(self, node: ast.stmt, rest: Sequence[ast.stmt]) -> None:
        match node:
            case ast.Pass() | ast.Import() | ast.ImportFrom() | ast.AnnAssign(value=None):
                pass
            case ast.Expr(value=value):
                self.evaluate(value)
            case ast.Return(value=value):
                result = NONE if value is None else self.peek(value)
                if isinstance(value, ast.Name):  # a local that ends here is still unique
                    result = self.scope.variables.get(value.id, result)
                self._returns.arrive({"": result})
            case ast.Assign(targets=targets, value=value):
                result = self.evaluate(value)
                if len(targets) > 1 and isinstance(result, Series):
                    result = replace(result, unique=False)
                for target in targets:
                    self.assign(target, result)
            case ast.AnnAssign(target=target, value=ast.expr() as value):
                self.assign(target, self.evaluate(value))
            case ast.AugAssign():
                self._update(node)
            case ast.If(test=test, body=body, orelse=orelse):
                condition = self.test(test)
                if condition.varying and any(isinstance(n, ast.Return) for n in ast.walk(node)):
                    return self._return_either(condition, [*body, *rest], [*orelse, *rest])
                self.branch(condition, lambda: self.run(body), lambda: self.run(orelse))
            case ast.For(target=target, iter=values, body=body, orelse=[]):
                self.for_each(target, values, changed_names(node), lambda: self.run(body))
            case ast.While(test=test, body=body, orelse=[]) if self.scope.trusted:
                self._loop(
                    changed_names(node), lambda: self.test(test).code, lambda: self.run(body)
                )
            case ast.Break() | ast.Continue() if self._loops:
                self._loops[-1][isinstance(node, ast.Continue)].arrive(self.scope.variables)
            case ast.Assert(test=test):
                self.emitter.require(self.test(test).code)
            case ast.Raise():
                self.emitter.bail()
            case ast.FunctionDef(args=arguments):
                named = reversed(arguments.posonlyargs + arguments.args)
                given = [
                    *zip(named, reversed(arguments.defaults), strict=False),
                    *zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True),
                ]
                defaults = {a.arg: self.evaluate(value) for a, value in given if value}
                self.scope.variables[node.name] = Function(node, self.scope, defaults)
            case _:
                raise Unsupported(f"this {type(node).__name__} statement")
        return None

    def check_may_write(self) -> None:
        """Once lanes part ways, only the library may change a list, since it makes its own."""
        if self.emitter.active is not (self._active if self.scope.trusted else None):
            raise Unsupported("changing a list for only some lanes")

    def assign(self, target: ast.expr, value: Value) -> None:
        emitter, variables = self.emitter, self.scope.variables
        match target, value:
            case _, Iteration(is_range=False):
                raise Unsupported("keeping an iterator in a variable")
            case ast.Name(id=name), _:
                variables[name] = value
            case ast.Tuple(elts=parts) | ast.List(elts=parts), Group(items=items):
                if len(parts) != len(items):
                    raise Unsupported("unpacking a tuple of another length")
                for part, item in zip(parts, items, strict=True):
                    self.assign(part, item)
            case ast.Tuple(elts=parts) | ast.List(elts=parts), Series():
                emitter.require(emitter.build.icmp_signed("==", value.length, whole(len(parts))))
                loaded = (emitter.item(value, whole(i)) for i in range(len(parts)))
                self.assign(target, Group(tuple(loaded)))
            case ast.Subscript(value=ast.Name(id=name), slice=index), Number():
                place = self.evaluate(index)
                stored = variables.get(name)
                if not (isinstance(stored, Series) and stored.writable):
                    raise Unsupported(f"scenario an item of {name}")
                self.check_may_write()
                if value.varying:
                    stored = variables[name] = emitter.with_lanes(stored)
                if value.kind > stored.kind:
                    if not stored.unique or stored.kind == Kind.BOOL:
                        raise Unsupported(f"changing the type of {name}'s items")
                    variables[name] = replace(stored, kind=value.kind)
                at = series.position(emitter, stored, place, self.scope.plain)
                emitter.store(stored.data, at, value, stored.varying)
            case _:
                raise Unsupported("this assignment")

    def _update(self, node: ast.AugAssign) -> None:
        before = self.peek(node.target)
        after = self.operate(node.op, before, self.peek(node.value))
        if isinstance(before, Series):
            # Python changes a list or array in place; a new one will do if nobody else can tell.
            stored = self.scope.variables.get(getattr(node.target, "id", ""))
            alike = isinstance(after, Series) and after.flavour == before.flavour
            if before.flavour == "array":
                alike = alike and isinstance(after, Series) and after.kind == before.kind
            if not (isinstance(stored, Series) and stored.unique and alike):
                raise Unsupported("changing a shared list or array in place")
        self.assign(node.target, after)

    def test(self, node: ast.expr) -> Number:
        """The truth of an expression, as a constant if it is known while compiling."""
        match node:
            case ast.BoolOp(op=operator, values=[first, *rest]):
                others = rest[0] if len(rest) == 1 else ast.BoolOp(operator, rest)
                decided = ast.Constant(isinstance(operator, ast.Or))
                arms = [lambda: self.test(others), lambda: self.evaluate(decided)]
                return number(self.select(first, *(arms[::-1] if decided.value else arms)))
        return intrinsics.truth(self.emitter, self.peek(node))

    def branch(
        self, condition: Number, then: Callable[[], None], otherwise: Callable[[], None]
    ) -> None:
        if condition.constant is not None:
            return then() if condition.constant else otherwise()
        if condition.varying:
            return self._run_both(condition, then, otherwise)
        before, join = dict(self.scope.variables), Join(self.emitter)
        other_block = self.emitter.fork(condition.code)
        then()
        join.arrive(self.scope.variables)
        self.emitter.move_to(other_block)
        self.scope.variables = before
        otherwise()
        join.arrive(self.scope.variables)
        self.scope.variables = join.finish()
        return None

    def _run_both(
        self, condition: Number, then: Callable[[], None], otherwise: Callable[[], None]
    ) -> None:
        """Lanes may disagree, so both arms run, and each lane keeps its own arm's variables."""
        emitter, before = self.emitter, self.scope.variables
        results: list[Variables] = []
        for taken, arm in ((condition, then), (arithmetic.invert(emitter, condition), otherwise)):
            self.scope.variables = dict(before)
            with emitter.only_where(taken.code):
                arm()
            results.append(self.scope.variables)
        self.scope.variables = {
            name: _blend(emitter, condition, *(each.get(name, Unknown()) for each in results))
            for name in results[0] | results[1]
        }

    def _return_either(
        self, condition: Number, then: Sequence[ast.stmt], otherwise: Sequence[ast.stmt]
    ) -> None:
        """Some lanes return early: run each arm to the function's end, and blend the results."""

        def finish(body: Sequence[ast.stmt]) -> None:
            arm = copy(self)
            arm._returns, arm._loops = Join(self.emitter), []
            result = arm.run_function(body)
            self.scope.variables = {"": result}

        self._run_both(condition, partial(finish, then), partial(finish, otherwise))
        if not isinstance(self.scope.variables[""], Number | Group):
            raise Unsupported("a way out that only some lanes take")
        self._returns.arrive(self.scope.variables)

    def select(
        self, test: ast.expr, then: Callable[[], Value], otherwise: Callable[[], Value]
    ) -> Value:
        def keep(arm: Callable[[], Value]) -> Callable[[], None]:
            def run() -> None:
                chosen = arm()
                self.scope.variables["<chosen>"] = chosen

            return run

        self.branch(self.test(test), keep(then), keep(otherwise))
        chosen = self.scope.variables.pop("<chosen>")
        if isinstance(chosen, Unknown):
            raise Unsupported("a choice between values of different types")
        return chosen

    def for_each(
        self, target: ast.expr, values: ast.expr, changed: Set[str], body: Callable[[], None]
    ) -> None:
        source = self.peek(values)
        if isinstance(source, Group) and not all(isinstance(i, Number) for i in source.items):
            return self._unrolled(target, source, body)
        iterated = {node.id for node in ast.walk(values) if isinstance(node, ast.Name)}
        if not (isinstance(source, Iteration) and source.is_range):
            for name in changed & iterated:
                self.evaluate(ast.Name(name))  # the loop holds it too, so it may not grow
        items, build = series.iteration_of(self.emitter, source), self.emitter.build
        if not self.scope.trusted:
            self.emitter.spend_steps(items.length)
        turn = f"{_TURN}{len(self._loops)}"
        self.scope.variables[turn] = Number(Kind.INT, whole(0))

        def index() -> ir.Value:
            return number(self.scope.variables[turn]).code

        def step() -> None:
            self.assign(target, items.item(index()))
            self.scope.variables[turn] = Number(Kind.INT, build.add(index(), whole(1)))
            body()

        carried = changed | {turn} | bound_names(ast.Expr(target))
        self._loop(carried, lambda: build.icmp_signed("<", index(), items.length), step)
        return None

    def _unrolled(self, target: ast.expr, source: Group, body: Callable[[], None]) -> None:
        done = Join(self.emitter)
        for item in source.items:
            if self.emitter.reachable:
                again = Join(self.emitter)
                self._loops.append((done, again))
                self.assign(target, item)
                body()
                self._loops.pop()
                again.arrive(self.scope.variables)
                self.scope.variables = again.finish()
        done.arrive(self.scope.variables)
        self.scope.variables = done.finish()

    def _loop(
        self, changed: Set[str], condition: Callable[[], ir.Value], body: Callable[[], None]
    ) -> None:
        """Translate the body, and again with wider types until they survive a turn."""
        emitter, before = self.emitter, dict(self.scope.variables)
        lists = {name for name, value in before.items() if getattr(value, "unique", False)}
        types = {name: before.get(name, Unknown()) for name in sorted(changed | lists)}
        entry, block_count = emitter.build.block, len(emitter.function.blocks)
        return_count = len(self._returns.paths)
        while True:
            start = emitter.new_block()
            head, done, again = Meeting(emitter, types), Join(emitter), Join(emitter)
            head.connect([(start, before)])
            self.scope.variables = before | head.enter()
            truth = condition()
            done.paths.append((emitter.fork(truth), dict(self.scope.variables)))
            self._loops.append((done, again))
            body()
            self._loops.pop()
            again.arrive(self.scope.variables)
            if all(head.accepts(variables) for _, variables in again.paths):
                break
            for _, variables in again.paths:
                types = {n: widest(like, variables.get(n, Unknown())) for n, like in types.items()}
            del emitter.function.blocks[block_count:], self._returns.paths[return_count:]
        head.connect(again.paths)
        ir.IRBuilder(entry).branch(start)
        self.scope.variables = done.finish()


def _blend(emitter: Emitter, condition: Number, first: Value, second: Value) -> Value:
    """`first` in the lanes where `condition` holds, and `second` in the others."""
    if first is second:
        return first
    match widest(first, second), first, second:
        case Number(), Number(), Number():
            return arithmetic.choose(emitter, condition.code, first, second)
        case Group(), Group(), Group():
            return Group(tuple(map(partial(_blend, emitter, condition), first.items, second.items)))
        case Series() as either, Series(), Series():
            same = (first.data, first.length) == (second.data, second.length)
            return either if same else Unknown()
        case either, _, _:
            return either
    return Unknown()


@lru_cache(maxsize=1024)  # the shop's step and the library are met in every policy
def changed_names(node: ast.AST) -> Set[str]:
    """Names that are bound under `node`, or whose list is changed there."""
    return bound_names(node) | mutated_names(node)


def mutated_names(node: ast.AST) -> set[str]:
    return {
        getattr(part.value, "id", "<expression>")
        for part in ast.walk(node)
        if (isinstance(part, ast.Attribute) and part.attr in MUTATING_METHODS)
        or (isinstance(part, ast.Subscript) and isinstance(part.ctx, ast.Store))
    }
