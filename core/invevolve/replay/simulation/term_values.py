"""Runs one of a policy's forecast terms on every period: compiled, with CPython behind it.

The cohort's features are the term's inputs, laid out by `forecasters.term_inputs.input_table`.
"""

import numbers
from collections.abc import Mapping
from concurrent.futures import Executor
from contextlib import suppress
from functools import partial

import numpy as np
from llvmlite import ir

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.compiler import arithmetic
from invevolve.compiler.kept import kernel_for
from invevolve.compiler.kernel import Kernel, Tables
from invevolve.compiler.statements import mutated_names
from invevolve.compiler.translator import Translator
from invevolve.compiler.values import (
    Kind,
    Number,
    Series,
    Unsupported,
    Value,
    constant,
    number,
    whole,
)
from invevolve.errors import PolicyError
from invevolve.forecasters.term_inputs import PAST, WHOLE
from invevolve.policy import syntax
from invevolve.policy.forecast_terms import ForecastTerm
from invevolve.policy.interpreter import Interpreted, explain
from invevolve.policy.policy import Policy
from invevolve.replay.trials import Replay, Trial
from invevolve.shop.scenario import MAX_ORDER


def run_term(policy: Policy, cohort: Cohort, trial: Trial, pool: Executor) -> Replay:
    term = next((t for t in policy.forecast_terms if t.name == trial.term), None)
    start, stop, year = trial.window.start, trial.window.stop, cohort.calendar.year
    if term is None or not set(term.inputs) <= set(cohort.history.features):
        return Replay.failed(trial, "there is no such forecast term, or its inputs are missing")
    lengths = {name: year * name.startswith(PAST) for name in term.inputs}
    inputs = {
        name: np.ascontiguousarray(cohort.history.feature(name, stop + length)[trial.rows, start:])
        for name, length in lengths.items()
    }
    values, left = np.zeros((len(trial.rows), stop - start)), list(range(len(trial.rows)))
    with suppress(Unsupported, RecursionError):
        write = partial(_write, policy, term, lengths)
        build = partial(Kernel, write, mutates=bool(mutated_names(policy.tree)))
        tables = {"values": values, **{f"input:{name}": table for name, table in inputs.items()}}
        bailed = np.isnan(kernel_for((term, year), build).run(tables, len(values), pool, stop))
        left = np.flatnonzero(bailed).tolist()
    failures = {}
    for row in left:
        lines = {n: t[row].astype(int if n in WHOLE else float).tolist() for n, t in inputs.items()}
        if failure := _interpret(policy, term, lines, lengths, values[row]):
            when = cohort.history.date_of(start + failure[0])
            values[row], failures[row] = 0, f"{failure[1]} (on {when})"
    return Replay(values, {}, failures)


def _interpret(
    policy: Policy,
    term: ForecastTerm,
    lines: Mapping[str, list[float]],
    lengths: Mapping[str, int],
    values: Floats,
) -> tuple[int, str] | None:
    """Fill in one SKU's values. Returns the period in which that failed, and why."""
    period = 0
    try:
        with syntax.quietly(), np.errstate(all="ignore"):
            module = Interpreted(policy)
            for period in range(len(values)):
                arguments = (
                    lines[name][period : period + length] if length else lines[name][period]
                    for name, length in lengths.items()
                )
                value = module.call(term.function, *arguments)
                if not (
                    isinstance(value, numbers.Real | np.bool_) and abs(float(value)) <= MAX_ORDER
                ):
                    raise PolicyError(f"{term.function} must return a finite number")
                values[period] = value
    except Exception as error:
        return period, str(error) if isinstance(error, PolicyError) else explain(error)
    return (0, f"{term.function} changes a module-level value") if module.kept_state() else None


def _write(
    policy: Policy,
    term: ForecastTerm,
    lengths: Mapping[str, int],
    translator: Translator,
    tables: Tables,
    row: ir.Value,
) -> Number:
    emitter, values = translator.emitter, tables.row("values", row)
    lines = {name: tables.row(f"input:{name}", row) for name in lengths}

    def argument(name: str, period: ir.Value) -> Value:
        if length := lengths[name]:
            data = emitter.offset(lines[name].data, period)
            return Series(data, whole(length), whole(length), Kind.FLOAT, "list")
        return emitter.load(lines[name].data, period, Kind.INT if name in WHOLE else Kind.FLOAT)

    def step(period: ir.Value) -> None:
        emitter.begin_order()
        function = translator.load_module(policy.tree, trusted=False)[term.function]
        value = number(translator.invoke(function, [argument(n, period) for n in lengths], {}))
        value = arithmetic.finite(emitter, emitter.convert(value, Kind.FLOAT), MAX_ORDER)
        emitter.store(values.data, period, value)

    emitter.count(values.length, step)
    return number(constant(0.0))
