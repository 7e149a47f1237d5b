"""The validator (the paper's g): admits readable, bounded Python that has no side effects.

It admits by list. What is not named here or in `vocabulary` is refused.
"""

import ast
import graphlib
from typing import NoReturn

from invevolve.errors import PolicyError
from invevolve.policy import syntax
from invevolve.policy import vocabulary as words

_PLAIN = (
    *(ast.Expr, ast.Return, ast.Assign, ast.AugAssign, ast.If, ast.For, ast.Pass, ast.Break),
    *(ast.Continue, ast.Raise, ast.Assert, ast.BoolOp, ast.BinOp, ast.UnaryOp, ast.IfExp),
    *(ast.Compare, ast.Call, ast.Subscript, ast.Slice, ast.Starred, ast.List, ast.Tuple, ast.Dict),
    *(ast.Set, ast.NamedExpr, ast.Constant, ast.keyword, ast.expr_context, ast.boolop, ast.cmpop),
    *(ast.unaryop, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.FloorDiv, ast.Mod, ast.Pow, ast.BitAnd),
    *(ast.BitOr, ast.MatMult),
)
_COMPREHENSIONS = (ast.ListComp, ast.GeneratorExp, ast.SetComp, ast.DictComp)
_TOP_LEVEL = (ast.FunctionDef, ast.Assign, ast.AnnAssign, ast.Import, ast.ImportFrom)
_TYPE_PARTS = (ast.Name, ast.Subscript, ast.Tuple, ast.Constant, ast.BinOp, ast.BitOr, ast.Load)
_REASONS: dict[type[ast.AST], str] = {
    ast.While: "a while loop may never end; use `for ... in range(...)`",
    ast.Try: "try/except would hide a failure; test for the case instead",
    ast.Global: "`global` is not allowed; keep a running value in STATISTICS",
    ast.Nonlocal: "`nonlocal` is not allowed; return the value instead",
    ast.ClassDef: "classes are not allowed; use plain functions",
    ast.JoinedStr: "f-strings are not allowed; write the name in full",
}


def validate(source: str) -> ast.Module:
    """Parse a policy, or raise `PolicyError`.

    >>> validate("import os")
    Traceback (most recent call last):
    invevolve.errors.PolicyError: line 1: only math, numpy and scipy.stats may be imported, not os
    """
    tree = _parse(source)
    _Checker(tree).check_module()
    _check_entry(tree)
    _check_no_recursion(tree)
    return tree


def entry_of(tree: ast.Module) -> ast.FunctionDef:
    for node in tree.body:
        if isinstance(node, ast.FunctionDef) and node.name == words.ENTRY:
            return node
    raise PolicyError(f"there is no function named {words.ENTRY}", 1)


def _refuse(node: ast.AST, reason: str) -> NoReturn:
    raise PolicyError(reason, getattr(node, "lineno", None))


def _parse(source: str) -> ast.Module:
    if len(source) > words.MAX_CHARACTERS or source.count("\n") > words.MAX_LINES:
        raise PolicyError(
            f"a policy may have at most {words.MAX_LINES} lines "
            f"and {words.MAX_CHARACTERS:,} characters"
        )
    try:
        tree = syntax.parse(source)
        syntax.to_bytecode(source, "<policy>")  # finds a stray `return` or `break`; runs nothing
    except SyntaxError as error:
        raise PolicyError(f"syntax error: {error.msg}", error.lineno) from None
    except (ValueError, RecursionError, MemoryError) as error:
        raise PolicyError(f"the text cannot be read as Python: {error}") from None
    return tree


def _check_entry(tree: ast.Module) -> None:
    entry = entry_of(tree)
    positional = entry.args.posonlyargs + entry.args.args
    if len(positional) < 4:
        _refuse(
            entry,
            f"{words.ENTRY} must take on_hand_inventory, pipeline_inventory, demand_history, "
            "lead_time and **kwargs",
        )
    if not any(isinstance(node, ast.Return) and node.value for node in ast.walk(entry)):
        _refuse(entry, f"{words.ENTRY} never returns a quantity")


def _check_no_recursion(tree: ast.Module) -> None:
    functions = {n.name: n for n in ast.walk(tree) if isinstance(n, ast.FunctionDef)}
    calls = {
        name: {
            node.func.id
            for node in ast.walk(function)
            if isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
        }
        for name, function in functions.items()
    }
    try:
        graphlib.TopologicalSorter(calls).prepare()
    except graphlib.CycleError as error:
        name = error.args[1][0]
        _refuse(functions[name], f"{name} calls itself, and so may never end")


class _Checker:
    """Walks the tree knowing which names are `visible`, and which of those are `fixed`."""

    def __init__(self, tree: ast.Module) -> None:
        self.tree = tree
        self.aliases = words.library_aliases(tree)
        self.type_tests: set[ast.AST] = set()

    def check_module(self) -> None:
        defined: set[str] = set()
        names = words.bound_names(self.tree)
        for node in self.tree.body:
            self.check(node, names, names, 0)
            is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
            if not (isinstance(node, _TOP_LEVEL) or is_docstring):
                _refuse(node, "only imports, constants and functions may stand outside a function")
            bound = words.bound_names(ast.Module([node], []))
            if twice := bound & defined:
                _refuse(node, f"{min(twice)} is defined twice")
            defined |= bound

    def check(self, node: ast.AST, visible: set[str], fixed: set[str], depth: int) -> None:
        if depth > words.MAX_DEPTH:
            _refuse(node, "the code is nested too deeply to read")
        children: list[ast.AST] = list(ast.iter_child_nodes(node))
        match node:
            case ast.Import() | ast.ImportFrom():
                return self._check_import(node)
            case ast.Name() | ast.Attribute() if dotted := self._library_name(node, visible):
                if dotted not in words.LIBRARY:
                    _refuse(node, f"{dotted} is not among the calls that a policy may make")
                if dotted == "np.ndarray" and node not in self.type_tests:  # it can wrap raw memory
                    _refuse(node, "np.ndarray may be used only in isinstance; call np.array")
                return None
            case ast.Call(func=ast.Name(id="isinstance"), args=[_, types]):
                if "isinstance" not in visible:
                    self.type_tests |= {types, *getattr(types, "elts", ())}
            case ast.Name(id=name):
                self._check_name(node, name, visible)
            case ast.Attribute(attr=attr, ctx=context):
                if attr not in words.ATTRIBUTES or not isinstance(context, ast.Load):
                    _refuse(node, f"the attribute .{attr} is not allowed")
                if attr in words.MUTATING_METHODS:
                    self._check_changeable(node.value, fixed)
            case ast.Subscript(ctx=ast.Store()):
                self._check_changeable(node.value, fixed)
            case ast.keyword(arg="out"):
                _refuse(node, "`out=` changes an array in place, which is not allowed")
            case ast.AnnAssign():
                self._check_annotation(node.annotation)
                children.remove(node.annotation)
            case ast.FunctionDef() | ast.Lambda():
                return self._check_function(node, visible, fixed, depth)
            case ast.comprehension(is_async=0):
                pass
            case _ if isinstance(node, _COMPREHENSIONS):
                visible = visible.union(*(words.bound_names(g) for g in node.generators))
            case _ if not isinstance(node, _PLAIN):
                _refuse(node, _REASONS.get(type(node), f"{type(node).__name__} is not allowed"))
        for child in children:
            try:
                self.check(child, visible, fixed, depth + 1)
            except PolicyError as error:
                if error.line is None:  # operators carry no line of their own
                    _refuse(node, error.reason)
                raise
        return None

    def _library_name(self, node: ast.expr, visible: set[str]) -> str | None:
        root = node
        while isinstance(root, ast.Attribute):
            root = root.value
        shadowed = isinstance(root, ast.Name) and root.id in visible
        return None if shadowed else words.dotted_name(node, self.aliases)

    def _check_import(self, node: ast.Import | ast.ImportFrom) -> None:
        for alias in node.names if isinstance(node, ast.Import) else ():
            if alias.name not in (*words.MODULES, "scipy"):
                _refuse(node, f"only math, numpy and scipy.stats may be imported, not {alias.name}")
        for name, meaning in words.imported_names(node).items():
            for_types = meaning.startswith(("typing.", "collections.abc.", "__future__.annot"))
            whole = meaning in (*words.MODULES.values(), "scipy")
            if not (whole or for_types or meaning in words.LIBRARY):
                if meaning.startswith(("np.", "math.", "stats.")):
                    _refuse(node, f"{meaning} is not among the calls that a policy may make")
                _refuse(node, f"only math, numpy and scipy.stats may be imported, not {meaning}")
            if name == "*" or name.startswith("__") or self.aliases.get(name) != meaning:
                _refuse(node, f"the import may not bind the name {name}")

    def _check_name(self, node: ast.AST, name: str, visible: set[str]) -> None:
        if name.startswith("__"):
            _refuse(node, f"the name {name} is not allowed")
        if name not in visible and name not in words.BUILTINS:
            _refuse(node, f"{name} is not defined, or is not among the built-ins a policy may use")

    def _check_changeable(self, target: ast.expr, fixed: set[str]) -> None:
        while isinstance(target, ast.Subscript):
            target = target.value
        if isinstance(target, ast.Name) and target.id in fixed:
            _refuse(target, f"{target.id} may not be changed; change a copy of it")

    def _check_annotation(self, annotation: ast.expr | None) -> None:
        if annotation is None or words.dotted_name(annotation, self.aliases) in words.LIBRARY:
            return
        for node in ast.walk(annotation):
            is_array = isinstance(node, ast.Attribute) and node.attr == "ndarray"
            is_hidden = isinstance(node, ast.Name) and node.id.startswith("__")
            if is_hidden or not (is_array or isinstance(node, _TYPE_PARTS)):
                _refuse(annotation, "an annotation may only name types")

    def _check_function(
        self, node: ast.FunctionDef | ast.Lambda, visible: set[str], fixed: set[str], depth: int
    ) -> None:
        for default in filter(None, [*node.args.defaults, *node.args.kw_defaults]):
            self.check(default, visible, fixed, depth + 1)
            if any(isinstance(n, ast.List | ast.Dict | ast.Call) for n in ast.walk(default)):
                _refuse(default, "a default must be a plain constant")
        arguments = set(words.argument_names(node.args))
        assigned = words.bound_names(node)
        for name in arguments | assigned:
            self._check_name(node, name, {name})
        fixed = fixed - arguments - assigned
        if isinstance(node, ast.FunctionDef):
            if node.decorator_list or getattr(node, "type_params", None):
                _refuse(node, "decorators and type parameters are not allowed")
            self._check_annotation(node.returns)
            for argument in ast.iter_child_nodes(node.args):
                self._check_annotation(getattr(argument, "annotation", None))
            if node.name == words.ENTRY:
                fixed = fixed | (arguments - assigned)
        for child in node.body if isinstance(node.body, list) else [node.body]:
            self.check(child, visible | arguments | assigned, fixed, depth + 1)
