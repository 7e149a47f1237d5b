"""Runs a validated policy in CPython, with its limits enforced.

This keeps an honest mistake from hanging a run. It is no defence against hostile code: that is
the sandbox's job.
"""

import ast
import builtins
import math
import traceback
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from types import CodeType, SimpleNamespace
from typing import Any

import numpy as np

from invevolve.policy import syntax
from invevolve.policy import vocabulary as words
from invevolve.policy.policy import Policy
from invevolve.policy.validation import entry_of

_FILE = "<policy>"


class LimitExceeded(Exception):
    pass


class Interpreted:
    """A fresh copy of the policy's module. Calling it asks for one order."""

    def __init__(self, policy: Policy) -> None:
        self._steps = 0
        self._named = None if entry_of(policy.tree).args.kwarg else policy.named_inputs
        allowed = {name: getattr(builtins, name) for name in words.BUILTINS}
        guards = {"__turns": self._turns, "__step": self._step, "__Mult": _times, "__Pow": _power}
        self._globals: dict[str, Any] = {
            "__builtins__": {**allowed, **guards, "range": _range, "pow": _power},
            **_library(policy),
        }
        before = set(self._globals)
        exec(_guarded(policy.source), self._globals)
        self._own = sorted(set(self._globals) - before)
        self._initial = self._constants()

    def __call__(self, *state: Any, **inputs: Any) -> Any:
        if self._named is not None:
            inputs = {name: inputs[name] for name in self._named if name in inputs}
        return self.call(words.ENTRY, *state, **inputs)

    def call(self, function: str, /, *arguments: Any, **keywords: Any) -> Any:
        self._steps = 0
        return self._globals[function](*arguments, **keywords)

    def kept_state(self) -> bool:
        return self._constants() != self._initial

    def _constants(self) -> str:
        return repr([self._globals[name] for name in self._own])

    def _step(self) -> None:
        self._steps += 1
        if self._steps > words.MAX_STEPS:
            raise LimitExceeded(f"one order took more than {words.MAX_STEPS:,} steps")

    def _turns(self, items: Iterable[Any]) -> Iterator[Any]:
        for item in items:
            self._step()
            yield item


def explain(error: BaseException) -> str:
    """An exception in a policy, with the policy's own line."""
    lines = [f.lineno for f in traceback.extract_tb(error.__traceback__) if f.filename == _FILE]
    place = f"line {lines[-1]}: " if lines else ""
    if isinstance(error, KeyError):
        return f"{place}there is no parameter or input named {error}"[:300]
    return f"{place}{type(error).__name__}: {error}"[:300]


@lru_cache(maxsize=64)
def _guarded(source: str) -> CodeType:
    return syntax.to_bytecode(
        ast.fix_missing_locations(_Guards().visit(syntax.parse(source))), _FILE
    )


class _Guards(ast.NodeTransformer):
    """Counts loop turns and calls, bounds `*` and `**`, and drops imports and annotations."""

    def visit(self, node: ast.AST) -> Any:
        self.generic_visit(node)
        match node:
            case ast.Import() | ast.ImportFrom() | ast.AnnAssign(value=None):
                return ast.copy_location(ast.Pass(), node)
            case ast.AnnAssign(target=target, value=ast.expr() as value):
                return ast.copy_location(ast.Assign([target], value), node)
            case ast.arg():
                node.annotation = None
            case ast.FunctionDef():
                node.returns = None
                node.body.insert(0, ast.Expr(_call("__step", node)))
            case ast.For() | ast.comprehension():
                node.iter = _call("__turns", node.iter, node.iter)
            case ast.BinOp(op=ast.Mult() | ast.Pow() as op):
                return _call(f"__{type(op).__name__}", node, node.left, node.right)
            case ast.AugAssign(target=ast.Name(id=name), op=ast.Mult() | ast.Pow() as op):
                guard = f"__{type(op).__name__}"
                node.value = _call(
                    guard, node, ast.Name(name, ast.Load()), node.value, ast.Constant(True)
                )
        return node


def _call(name: str, place: ast.AST, *arguments: ast.expr) -> ast.Call:
    return ast.copy_location(ast.Call(ast.Name(name, ast.Load()), list(arguments), []), place)


def _check_size(size: float) -> None:
    if size > words.MAX_STEPS:
        raise LimitExceeded(f"a list, range or number grew past {words.MAX_STEPS:,} items or bits")


def _times(left: Any, right: Any, check_only: bool = False) -> Any:
    if type(left) is not float and type(right) is not float:
        for items, times in ((left, right), (right, left)):
            if isinstance(items, list | tuple | str) and isinstance(times, int | np.integer):
                _check_size(len(items) * int(times))
            elif isinstance(items, int):
                _check_size(items.bit_length())
    return right if check_only else left * right


def _power(base: Any, exponent: Any, check_only: bool = False) -> Any:
    if isinstance(base, int) and isinstance(exponent, int):
        _check_size((base.bit_length() - 1) * exponent)
    return exponent if check_only else base**exponent


def _range(*arguments: int) -> range:
    values = range(*arguments)
    _check_size((values.stop - values.start) // values.step)
    return values


def _sized(function: Callable[..., Any], size: Callable[..., float]) -> Callable[..., Any]:
    def checked(*arguments: Any, **keywords: Any) -> Any:
        _check_size(size(*arguments, **keywords))
        return function(*arguments, **keywords)

    return checked


def _cells(shape: Any, *_: Any, **__: Any) -> float:
    return float(np.prod(shape, dtype=float))


def _arange_size(start: float, stop: float | None = None, step: float = 1, **_: Any) -> float:
    return start if stop is None else (stop - start) / step


def _library(policy: Policy) -> dict[str, Any]:
    """The library names that the policy uses, holding only what the vocabulary lists."""
    used = {node.id for node in ast.walk(policy.tree) if isinstance(node, ast.Name)}
    found = {}
    for name, dotted in words.library_aliases(policy.tree).items():
        module, *path = dotted.split(".")
        if name in used and module == "scipy":
            found[name] = SimpleNamespace(stats=_module("stats"))
        elif name in used and module in words.MODULES.values():
            found[name] = _module(module)
            for part in path:
                found[name] = getattr(found[name], part)
    return found


@lru_cache
def _module(short: str) -> SimpleNamespace:
    real: Any = {"np": np, "math": math}.get(short)
    if real is None:
        from scipy import stats as real  # type: ignore[no-redef]
    names = {name.split(".")[1] for name in words.LIBRARY if name.startswith(short + ".")}
    members = {name: getattr(real, name) for name in names}
    sizes: dict[str, Callable[..., float]] = {
        **dict.fromkeys(("np.zeros", "np.ones", "np.full"), _cells),
        **dict.fromkeys(("math.factorial", "math.comb"), lambda n, *_: 20 * n),
        "np.arange": _arange_size,
        "np.linspace": lambda start, stop, num=50, *_, **__: num,
    }
    for name in names:
        if size := sizes.get(f"{short}.{name}"):
            members[name] = _sized(members[name], size)
    return SimpleNamespace(**members)
