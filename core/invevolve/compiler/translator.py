"""Translates calls, which completes the translator. Every call is inlined."""

import ast
import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, lru_cache
from pathlib import Path
from types import ModuleType

from invevolve.compiler import intrinsics, series
from invevolve.compiler.emitter import Emitter
from invevolve.compiler.expressions import Expressions, key_of, shared
from invevolve.compiler.values import (
    NONE,
    Function,
    Group,
    Intrinsic,
    LibraryName,
    Record,
    Scope,
    Series,
    Unknown,
    Unsupported,
    Value,
    constant,
    number,
    whole,
)
from invevolve.policy import syntax
from invevolve.policy.vocabulary import MUTATING_METHODS, bound_names, library_aliases

_ARRAY_METHODS = (
    "all",
    "any",
    "argmax",
    "cumsum",
    "dot",
    "max",
    "mean",
    "min",
    "std",
    "sum",
    "var",
)
_SYNONYMS = {"np.absolute": "np.abs", "np.amax": "np.max", "np.amin": "np.min"}


class Translator(Expressions):
    def __init__(self, emitter: Emitter, scope: Scope, library: Scope) -> None:
        super().__init__(emitter, scope)
        self.library = library

    @classmethod
    def start(cls, emitter: Emitter) -> "Translator":
        library = Scope({}, None, library_aliases(_library_part("")), trusted=True)
        return cls(emitter, library, library)

    def _from_library(self, name: str) -> Value | None:
        if name not in self.library.variables:
            Translator(self.emitter, self.library, self.library).run(_library_part(name).body)
        return self.library.variables.get(name)

    def load_module(self, tree: ast.Module, trusted: bool) -> dict[str, Value]:
        """Run a module's top level, and return its names. A trusted one must be plain, too."""
        scope = Scope({}, None, library_aliases(tree), trusted, plain=trusted)
        Translator(self.emitter, scope, self.library).run(tree.body)
        return scope.variables

    def load_trusted(self, module: ModuleType) -> dict[str, Value]:
        """One of the project's own files. Its imports are the caller's to add."""
        return self.load_module(parse_file(Path(inspect.getfile(module))), trusted=True)

    def use_library(self, name: str, *arguments: Value, **keywords: Value) -> Value:
        function = self._from_library(name)
        assert function is not None
        return self.invoke(function, arguments, keywords)

    def call(self, node: ast.Call) -> Value:
        if isinstance(node.func, ast.Attribute):
            owner = self.peek(node.func.value)
            if not isinstance(owner, LibraryName):
                return self._method(node, node.func, owner)
        function = self.evaluate(node.func)
        keeps = not isinstance(function, LibraryName) or function.name == "np.asarray"
        if isinstance(function, Function) and function.scope.parent is not None:
            for name in list(self.scope.variables):  # a nested function can reach any of them
                self.scope.variables[name] = shared(self.scope.variables[name])
        return self.invoke(function, *self._arguments(node, keeps))

    def _arguments(self, node: ast.Call, keeps: bool) -> tuple[list[Value], dict[str, Value]]:
        def value(part: ast.expr) -> Value:
            if isinstance(part, ast.GeneratorExp) and not keeps:
                return self.generator(part)
            return self.evaluate(part) if keeps else self.peek(part)

        arguments = [value(part) for part in node.args]
        keywords: dict[str, Value] = {}
        for keyword in node.keywords:
            given = value(keyword.value)
            more = {keyword.arg: given} if keyword.arg else getattr(given, "fields", None)
            if more is None or more.keys() & keywords.keys():
                raise Unsupported("these keyword arguments")
            keywords |= more
        return arguments, keywords

    def invoke(
        self, function: Value, arguments: Sequence[Value], keywords: Mapping[str, Value]
    ) -> Value:
        match function:
            case Function():
                return self._inline(function, arguments, keywords)
            case Intrinsic(emit=emit):
                return emit(*arguments)
            case LibraryName(name=name):
                return self._library_call(_SYNONYMS.get(name, name), arguments, keywords)
        raise Unsupported("calling something that is not a function")

    def _inline(
        self, function: Function, arguments: Sequence[Value], keywords: Mapping[str, Value]
    ) -> Value:
        node, outer = function.node, function.scope
        variables: dict[str, Value] = dict.fromkeys(_locals_of(node), Unknown())
        variables |= _bind(function, arguments, keywords)
        if not outer.trusted:
            self.emitter.spend_steps(whole(1))
        scope = Scope(variables, outer, outer.aliases, outer.trusted, outer.plain)
        return Translator(self.emitter, scope, self.library).run_function(node.body)

    def _library_call(
        self, name: str, arguments: Sequence[Value], keywords: Mapping[str, Value]
    ) -> Value:
        if name in ("min", "max") and len(arguments) == 1:
            return self.use_library(
                "smallest" if name == "min" else "largest", *arguments, **keywords
            )
        if name == "round" and len(arguments) == 2:
            return self.use_library("round_to", *map(number, arguments), **keywords)
        if emit := intrinsics.INTRINSICS.get(name):
            if name == "range" and not self.scope.trusted:
                emit = intrinsics.bounded_range
            try:
                inspect.signature(emit).bind(self.emitter, *arguments, **keywords)
            except TypeError:
                raise Unsupported(f"{name} with these arguments") from None
            return emit(self.emitter, *arguments, **keywords)
        known = self._from_library
        if "." in name and not keywords and (each := known(name.replace("np.", "each_"))):
            return series.elementwise(
                self.emitter, lambda *row: self.invoke(each, row, {}), *arguments
            )
        if function := known(name.replace(".", "_") if "." in name else f"builtin_{name}"):
            return self.invoke(function, arguments, keywords)
        raise Unsupported(name)

    def _method(self, node: ast.Call, method: ast.Attribute, owner: Value) -> Value:
        arguments, keywords = self._arguments(node, keeps=isinstance(owner, Record))
        emitter, name = self.emitter, method.attr
        match owner, name, arguments:
            case Series(flavour="array"), _, _ if name in _ARRAY_METHODS:
                return self._library_call(f"np.{name}", [owner, *arguments], keywords)
            case Series(flavour="list"), _, _ if name in MUTATING_METHODS:
                return self._change_list(getattr(method.value, "id", ""), name, arguments, keywords)
            case _ if keywords:
                pass
            case Record(fields=fields), "get", [key, *default] if len(default) <= 1:
                return fields.get(key_of(key), default[0] if default else NONE)
            case Series(flavour="array"), "tolist", []:
                return series.copy(emitter, owner, "list")
            case Series(flavour="array"), "astype", [dtype]:
                return self._library_call("np.array", [owner, dtype], {})
            case Series(flavour="array" | "list" as flavour), "copy", []:
                return series.copy(emitter, owner, flavour)
            case Series(flavour="list" | "tuple"), "count", [wanted]:
                return self.use_library("list_count", owner, wanted)
        raise Unsupported(f"the method .{name} here")

    def _change_list(
        self, variable: str, method: str, arguments: list[Value], keywords: dict[str, Value]
    ) -> Value:
        emitter, stored, result = self.emitter, self.scope.variables.get(variable), NONE
        if not (isinstance(stored, Series) and stored.unique and stored.writable):
            raise Unsupported("changing a list that has more than one name")
        self.check_may_write()
        view, changed = shared(stored), None
        match method, arguments:
            case "sort", []:
                changed = self.use_library("builtin_sorted", view, **keywords)
            case _ if keywords:
                pass
            case "append", [item]:
                changed = series.append(emitter, stored, number(item))
            case "extend", [items]:
                changed = self.use_library("joined", view, series.as_series(emitter, items))
            case "reverse", []:
                changed = series.take_slice(emitter, stored, NONE, NONE, constant(-1))
            case "pop", [] | [_]:
                place = series.position(
                    emitter, stored, arguments[0] if arguments else constant(-1)
                )
                popped = emitter.item(stored, place)
                length = emitter.build.sub(stored.length, whole(1))
                gap = emitter.offset(stored.data, place, stored.varying)
                after = emitter.offset(gap, whole(1), stored.varying)
                rest = replace(stored, data=after, length=emitter.build.sub(length, place))
                emitter.copy_items(rest, gap, stored.varying)
                self.scope.variables[variable] = replace(stored, length=length)
                return popped
        if changed is None:
            raise Unsupported(f"the method .{method} here")
        self.scope.variables[variable] = changed
        return result


@cache
def _library_part(name: str) -> ast.Module:
    """One function of the library, or its imports. Parsing all would slow the first compile."""
    text = Path(__file__).with_name("library.py").read_text(encoding="utf-8")
    imports, *functions = text.split("\ndef ")
    found = "".join(f"def {part}" for part in functions if part.startswith(f"{name}("))
    return syntax.parse(found if name else imports)


@cache
def parse_file(path: Path) -> ast.Module:
    return syntax.parse(path.read_text(encoding="utf-8"))


def _bind(
    function: Function, arguments: Sequence[Value], keywords: Mapping[str, Value]
) -> dict[str, Value]:
    spec, Parameter = function.node.args, inspect.Parameter
    groups = [
        (spec.posonlyargs, Parameter.POSITIONAL_ONLY),
        (spec.args, Parameter.POSITIONAL_OR_KEYWORD),
        ([spec.vararg], Parameter.VAR_POSITIONAL),
        (spec.kwonlyargs, Parameter.KEYWORD_ONLY),
        ([spec.kwarg], Parameter.VAR_KEYWORD),
    ]
    signature = inspect.Signature(
        [
            Parameter(node.arg, kind, default=function.defaults.get(node.arg, Parameter.empty))
            for nodes, kind in groups
            for node in nodes  # type: ignore[attr-defined]
            if node
        ]
    )
    try:
        bound = signature.bind(*arguments, **keywords)
    except TypeError:
        raise Unsupported(f"calling {function.node.name} with these arguments") from None
    bound.apply_defaults()
    packed: dict[type, type] = {tuple: Group, dict: Record}
    return {
        name: packed[type(value)](value) if type(value) in packed else value
        for name, value in bound.arguments.items()
    }


@lru_cache(maxsize=1024)
def _locals_of(function: ast.AST) -> tuple[str, ...]:
    return tuple(sorted(bound_names(function)))
