"""A policy's own forecast terms: functions whose effect on demand the pooled regression fits."""

import ast
import hashlib
import re
from collections.abc import Collection
from dataclasses import dataclass

from invevolve.errors import PolicyError
from invevolve.policy.vocabulary import bound_names, imported_names

PREFIX = "term_"
MAX_TERMS = 6


@dataclass(frozen=True)
class ForecastTerm:
    """Its arguments name its `inputs`. `id` covers its code, and all of the file that it uses."""

    function: str
    inputs: tuple[str, ...]
    id: str

    @property
    def name(self) -> str:
        return self.function.removeprefix(PREFIX)


def declared_terms(tree: ast.Module) -> tuple[ForecastTerm, ...]:
    """A function that the file itself calls is a helper, whatever its name."""
    called = _names_in(tree)
    functions = [
        node
        for node in tree.body
        if isinstance(node, ast.FunctionDef)
        and node.name.startswith(PREFIX)
        and node.name not in called
    ]
    if len(functions) > MAX_TERMS:
        raise PolicyError(f"at most {MAX_TERMS} forecast terms may be fitted", functions[-1].lineno)
    return tuple(_term(function, tree) for function in functions)


def without_terms(source: str, tree: ast.Module, dropped: Collection[ForecastTerm]) -> str:
    """The rest of the text stays as it was written."""
    functions, lines = {term.function for term in dropped}, re.split(r"\r\n|\r|\n", source)
    for node in reversed(tree.body):
        if isinstance(node, ast.FunctionDef) and node.name in functions:
            first = node.lineno - 1
            while first and lines[first - 1].startswith("#"):
                first -= 1
            while first and not lines[first - 1].strip():
                first -= 1
            del lines[first : node.end_lineno]
    return "\n".join(lines).lstrip("\n")


def _term(function: ast.FunctionDef, tree: ast.Module) -> ForecastTerm:
    given = function.args
    if not given.args or given.kwarg or given.vararg or given.kwonlyargs or given.posonlyargs:
        raise PolicyError(
            f"name what a forecast term reads, as in def {function.name}(day_of_month, month):",
            function.lineno,
        )
    used: list[ast.stmt] = [function]
    for node in used:
        names = _names_in(node)
        used += [other for other in tree.body if other not in used and _binds(other) & names]
    code = "".join(map(ast.dump, used)).encode(errors="replace")
    inputs = tuple(argument.arg for argument in given.args)
    return ForecastTerm(function.name, inputs, hashlib.sha256(code).hexdigest()[:16])


def _names_in(code: ast.AST) -> set[str]:
    return {node.id for node in ast.walk(code) if isinstance(node, ast.Name)}


def _binds(node: ast.stmt) -> set[str]:
    imports = imported_names(node) if isinstance(node, ast.Import | ast.ImportFrom) else ()
    return {*bound_names(ast.Module([node], [])), *imports}
