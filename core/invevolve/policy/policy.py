"""A validated policy."""

import ast
import codecs
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path

from invevolve.errors import InputError, PolicyError
from invevolve.policy.canonical import canonical_id
from invevolve.policy.forecast_terms import ForecastTerm, declared_terms, without_terms
from invevolve.policy.parameters import Parameter, declared_parameters
from invevolve.policy.statistics import declared_statistics
from invevolve.policy.validation import entry_of, validate
from invevolve.policy.vocabulary import MAX_CHARACTERS


@dataclass(frozen=True, eq=False)
class Policy:
    """Made by `parse`, which caches; so treat `tree` as read-only."""

    source: str
    tree: ast.Module
    parameters: tuple[Parameter, ...]
    statistics: Mapping[str, float] = field(default_factory=dict)
    forecast_terms: tuple[ForecastTerm, ...] = ()

    @staticmethod
    @lru_cache(maxsize=512)
    def parse(source: str) -> "Policy":
        """Validate a policy's text without running it, or raise `PolicyError`."""
        tree = validate(source)
        parameters = declared_parameters(tree)
        statistics = declared_statistics(tree, parameters)
        return Policy(source, tree, parameters, statistics, declared_terms(tree))

    def keeping(self, terms: Collection[ForecastTerm]) -> "Policy":
        """The same rule, with only those of its forecast terms."""
        if not (dropped := [term for term in self.forecast_terms if term not in terms]):
            return self
        return Policy.parse(without_terms(self.source, self.tree, dropped))

    @cached_property
    def id(self) -> str:
        return canonical_id(self.tree, self.parameters)

    @cached_property
    def description(self) -> str:
        return ast.get_docstring(self.tree) or ast.get_docstring(entry_of(self.tree)) or ""

    @property
    def name(self) -> str:
        """The docstring's first line, or else the id."""
        return self.description.partition("\n")[0].rstrip(".")[:100] or f"Policy {self.id}"

    @cached_property
    def named_inputs(self) -> tuple[str, ...]:
        """Inputs taken as named arguments, after the first four."""
        arguments = entry_of(self.tree).args
        named = (arguments.posonlyargs + arguments.args)[4:] + arguments.kwonlyargs
        return tuple(argument.arg for argument in named)

    def reads(self, name: str) -> bool:
        """Whether the policy might look up this input. Only those that it might are prepared."""
        return self._keys is None or name in self._keys

    @cached_property
    def _keys(self) -> frozenset[str] | None:
        rest = entry_of(self.tree).args.kwarg
        if rest is None:
            return frozenset(self.named_inputs)
        keys = set(self.named_inputs)
        for node in ast.walk(self.tree):
            match node:
                case ast.Constant(value=str(text)):
                    keys.add(text)
                case ast.arg(arg=name):  # a helper called with **kwargs
                    keys.add(name)
                case ast.BinOp(left=ast.Constant(value=str())):
                    return None
                case ast.BinOp(right=ast.Constant(value=str())):
                    return None
                case ast.Attribute(value=ast.Name(id=rest.arg), attr="items" | "keys" | "values"):
                    return None
                case ast.For(iter=ast.Name(id=rest.arg)):
                    return None
                case ast.comprehension(iter=ast.Name(id=rest.arg)):
                    return None
        return frozenset(keys)


def read_policy(path: Path) -> Policy:
    """Read and validate a policy file; an error names the file."""
    try:
        with path.open("rb") as file:
            content = file.read(4 * MAX_CHARACTERS + 8)
        utf_16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = content.decode("utf-16" if utf_16 else "utf-8-sig", errors="replace")
        return Policy.parse(text)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except PolicyError as error:
        raise InputError(f"{path}: {error}") from None
