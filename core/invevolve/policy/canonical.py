"""One id for policies that differ only in names, comments, formatting or operand order."""

import ast
import hashlib
from collections.abc import Mapping, Sequence

from invevolve.policy import vocabulary as words
from invevolve.policy.parameters import Parameter, table_of
from invevolve.policy.validation import entry_of

_MIRRORED: dict[type[ast.cmpop], str] = {ast.Gt: "Lt", ast.GtE: "LtE"}
_SYMMETRIC_CALLS = {"min", "max", "np.minimum", "np.maximum"}
_LIST_INPUTS = ("plan_", "past_", "forecast", "long_", "spread", "multipliers")


def canonical_id(tree: ast.Module, parameters: Sequence[Parameter]) -> str:
    ranges = {p.name: f"<{p.low},{p.high},{p.shared},{p.whole},{p.scale}>" for p in parameters}
    # Parameters with equal ranges are told apart by where they are used, never by their names.
    form = _Form(tree)
    uses = {name: form.text({**ranges, name: "<this>"}) for name in ranges}
    ranked = sorted(ranges, key=uses.__getitem__)
    labels = {name: f"{ranges[name]}{rank}" for rank, name in enumerate(ranked)}
    return hashlib.sha256(form.text(labels).encode()).hexdigest()[:12]


class _Form:
    """Spells a tree with names numbered in order of binding, and symmetric operands sorted."""

    def __init__(self, tree: ast.Module) -> None:
        self.tree = tree
        self.labels: Mapping[str, str] = {}
        self.lists: set[str] = set()
        self._scopes: dict[tuple[ast.AST, ...], dict[str, str]] = {}
        self.aliases = words.library_aliases(tree)

    def text(self, labels: Mapping[str, str]) -> str:
        self.labels = labels
        self.lists = {argument.arg for argument in entry_of(self.tree).args.args[1:3]}
        body = [node for node in self.tree.body if not table_of(node)]
        return self._spell(body, self._scope(body, {words.ENTRY: words.ENTRY}))

    def _scope(self, nodes: Sequence[ast.AST], outer: Mapping[str, str]) -> dict[str, str]:
        if (key := tuple(nodes)) not in self._scopes:
            self._scopes[key] = self._number(nodes, outer)
        return self._scopes[key]

    def _number(self, nodes: Sequence[ast.AST], outer: Mapping[str, str]) -> dict[str, str]:
        names: list[str] = []
        for node in nodes:
            local = words.bound_names(ast.Module([node], []))  # type: ignore[list-item]
            for part in ast.walk(node):
                name = getattr(part, "arg", None) or getattr(part, "name", None)
                if isinstance(part, ast.Name) and isinstance(part.ctx, ast.Store):
                    name = part.id
                if name in local or (isinstance(part, ast.arg) and isinstance(node, ast.arguments)):
                    names.append(str(name))
        fresh = [name for name in dict.fromkeys(names) if name != words.ENTRY]
        depth = outer.get("", "") + "v"
        return {**outer, "": depth, **{name: f"{depth}{n}" for n, name in enumerate(fresh)}}

    def _spell(self, node: object, names: Mapping[str, str]) -> str:
        match node:
            case list():
                return "[" + ",".join(filter(None, (self._spell(n, names) for n in node))) + "]"
            case ast.Import() | ast.ImportFrom() | ast.Pass() | ast.Expr(value=ast.Constant()):
                return ""
            case ast.Name(id=name) if name in names:
                return names[name]
            case ast.Name() | ast.Attribute() if dotted := words.dotted_name(node, self.aliases):
                return dotted
            case ast.Constant(value=value):
                if type(value) is float and value.is_integer():
                    value = int(value)
                return self.labels.get(value, repr(value)) if type(value) is str else repr(value)
            case ast.FunctionDef() | ast.Lambda():
                return self._function(node, names)
            case ast.ListComp() | ast.GeneratorExp() | ast.SetComp() | ast.DictComp():
                names = self._scope([g.target for g in node.generators], names)
            case ast.AnnAssign(target=target, value=ast.expr() as value):
                return self._spell(ast.Assign([target], value), names)
            case ast.Assign(targets=[ast.Name(id=name)], value=value) if self._is_list(value):
                self.lists.add(name)
            case ast.BinOp(op=ast.Add() | ast.Mult() as op) if not self._is_list(node):
                return self._unordered(type(op).__name__, _operands(node, type(op)), names)
            case ast.BoolOp(op=op, values=values) if all(_is_test(v) for v in values):
                return self._unordered(type(op).__name__, values, names)
            case ast.Compare(left=left, ops=[ast.Eq() | ast.NotEq() as op], comparators=[right]):
                return self._unordered(type(op).__name__, [left, right], names)
            case ast.Compare(left=left, ops=[op], comparators=[right]):
                pair = [right, left] if type(op) in _MIRRORED else [left, right]
                return _MIRRORED.get(type(op), type(op).__name__) + self._spell(pair, names)
            case ast.Call(func=func, args=arguments, keywords=[]):
                called = getattr(func, "id", None) or self._spell(func, names)
                if called in _SYMMETRIC_CALLS and called not in names:
                    return self._unordered(called, arguments, names)
        if not isinstance(node, ast.AST):
            return repr(node)
        fields = [getattr(node, name, None) for name in node._fields]
        return type(node).__name__ + self._spell(fields, names)

    def _function(self, node: ast.FunctionDef | ast.Lambda, outer: Mapping[str, str]) -> str:
        body = node.body if isinstance(node.body, list) else [node.body]
        names = self._scope([node.args, *body], outer)
        arguments = words.argument_names(node.args)
        name = getattr(node, "name", "")
        # Past the first four, the entry's argument names are keys, and so carry meaning.
        keys = [a.arg for a in node.args.args[4:] + node.args.kwonlyargs if name == words.ENTRY]
        parts = [[ast.Constant(k) for k in keys], node.args.defaults, node.args.kw_defaults, body]
        return f"def {outer.get(name)}/{len(arguments)}{self._spell(parts, names)}"

    def _unordered(self, head: str, operands: list[ast.expr], names: Mapping[str, str]) -> str:
        return f"{head}({','.join(sorted(self._spell(node, names) for node in operands))})"

    def _is_list(self, node: ast.expr) -> bool:
        """Whether `+` would join lists here, where order does matter."""
        match node:
            case ast.List() | ast.ListComp() | ast.Tuple() | ast.Subscript(slice=ast.Slice()):
                return True
            case ast.Call(func=ast.Name(id="list" | "sorted" | "tuple")):
                return True
            case ast.Subscript(slice=ast.Constant(value=str(key))):
                return key.startswith(_LIST_INPUTS)
            case ast.BinOp(op=ast.Add(), left=left, right=right):
                return self._is_list(left) or self._is_list(right)
        return isinstance(node, ast.Name) and node.id in self.lists


def _operands(node: ast.expr, operator: type[ast.operator]) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, operator):
        return _operands(node.left, operator) + _operands(node.right, operator)
    return [node]


def _is_test(node: ast.expr) -> bool:
    """A comparison that indexes and divides nothing, so that no other test is guarding it."""
    risky = (ast.Div, ast.Call)
    return isinstance(node, ast.Compare) and not any(
        isinstance(part, risky)
        or (isinstance(part, ast.Subscript) and type(getattr(part.slice, "value", 0)) is not str)
        for part in ast.walk(node)
    )
