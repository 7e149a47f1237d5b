"""Runs one of the project's own plain-Python functions on every row of some tables."""

import sys
from collections.abc import Callable, Mapping

from llvmlite import ir

from invevolve.arrays import Floats, table_of
from invevolve.compiler.kept import kernel_for
from invevolve.compiler.kernel import Kernel, Tables
from invevolve.compiler.translator import Translator
from invevolve.compiler.values import Number, Record, Value, constant, number

Argument = Floats | Mapping[str, float | Floats]


def over_rows(function: Callable[..., None], count: int, **arguments: Argument) -> None:
    """Call `function` for each of `count` rows. It may write to them, and checks no index.

    A table is passed a row at a time. A mapping's values are numbers, or columns of numbers.
    """
    tables: dict[str, Floats] = {}
    forms = []
    for name, given in arguments.items():
        if isinstance(given, Mapping):
            tables[name] = table_of(given.values())
        else:
            tables[name] = given
        forms.append((name, tuple(given) if isinstance(given, Mapping) else ()))
    kernel = kernel_for((function, *forms), lambda: _kernel(function, tuple(forms)))
    kernel.run_on_spare_cores(tables, count, max(table.shape[1] for table in tables.values()))


def _kernel(
    function: Callable[..., None], forms: tuple[tuple[str, tuple[str, ...]], ...]
) -> Kernel:
    def write(translator: Translator, tables: Tables, row: ir.Value) -> Number:
        module = translator.load_trusted(sys.modules[function.__module__])
        arguments: dict[str, Value] = {
            name: Record({**tables.columns(name, row, dict.fromkeys(keys, False))})
            if keys
            else tables.row(name, row, writable=True)
            for name, keys in forms
        }
        translator.invoke(module[function.__name__], [], arguments)
        return number(constant(0.0))

    return Kernel(write)
