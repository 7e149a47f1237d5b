"""Works out a policy's own running statistics, once for all its parameters and replays.

Column `t` of each table is what `update_statistics` returned for the sales before period `t`.
"""

import ast
import math
import numbers
import threading
from collections.abc import Mapping
from concurrent.futures import Executor
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from llvmlite import ir

from invevolve.arrays import Floats
from invevolve.cohort import Cohort
from invevolve.compiler import arithmetic
from invevolve.compiler.kernel import Kernel, Tables
from invevolve.compiler.statements import mutated_names
from invevolve.compiler.translator import Translator
from invevolve.compiler.values import (
    Group,
    Intrinsic,
    Kind,
    Number,
    Record,
    Series,
    Unsupported,
    Value,
    constant,
    number,
    whole,
)
from invevolve.errors import PolicyError
from invevolve.policy import syntax
from invevolve.policy.interpreter import Interpreted, explain
from invevolve.policy.policy import Policy
from invevolve.policy.statistics import TABLE, UPDATE, update_of
from invevolve.replay.inputs import Input, Shape

_SPAN = ("first_period", "start", "stop", "lead_time")
_AS_TUPLE = "__as_tuple"
_KEPT_PER_COHORT = 4


@dataclass(eq=False)
class Statistics:
    """`failures` has, by row, the first period without a value, and why."""

    tables: dict[str, Floats] = field(default_factory=dict)
    failures: dict[int, tuple[int, str]] = field(default_factory=dict)
    interpreted: str = ""

    def inputs(self) -> dict[str, Input]:
        return {name: Input(Shape.TODAY, table) for name, table in self.tables.items()}


_known: WeakKeyDictionary[Cohort, dict[str, Statistics]] = WeakKeyDictionary()
_lock = threading.Lock()


def statistics_of(
    policy: Policy, cohort: Cohort, inputs: Mapping[str, Input], pool: Executor | None = None
) -> Statistics:
    if not policy.statistics:
        return Statistics()
    with _lock:
        known = _known.setdefault(cohort, {})
        found = known.get(policy.source)
    if found is None:
        hidden = {*policy.statistics, *(parameter.name for parameter in policy.parameters)}
        past = {
            name: given
            for name, given in inputs.items()
            if given.shape in (Shape.PAST, Shape.FIXED) and name not in hidden
        }
        found = _follow(policy, cohort, past, pool)
        with _lock:
            known[policy.source] = found
            for source in list(known)[:-_KEPT_PER_COHORT]:
                del known[source]
    return found


def _follow(
    policy: Policy, cohort: Cohort, inputs: Mapping[str, Input], pool: Executor | None
) -> Statistics:
    """Where a refitted model restates a past input, the statistics are run again from the start.

    That is what a deployment does with its one model, so a replay sees what an order would.
    """
    shape, first_period = (len(cohort.skus), cohort.periods + 1), cohort.history.first_period
    found = Statistics({name: np.full(shape, start) for name, start in policy.statistics.items()})
    kernel = None
    try:
        slots = tuple((name, given.shape, given.whole) for name, given in inputs.items())
        kernel = _kernel(policy.source, slots)
    except Unsupported as error:
        found.interpreted = f"line {error.line or 1}: the compiler does not handle {error}"
    except RecursionError:
        found.interpreted = "the compiler does not handle calls nested so deeply"
    restated = [i.offsets[0] for i in inputs.values() if i.offsets is not None]
    changes = (int(period) + 1 for at in restated for period in np.flatnonzero(np.diff(at)))
    carries = _carries_state(policy)
    for start, stop in pairwise(sorted({0, cohort.periods + 1, *changes})):
        state = {n: np.full((shape[0], stop), value) for n, value in policy.statistics.items()}
        begin = np.maximum(first_period + 1, 0 if carries else start)
        spans = np.column_stack(np.broadcast_arrays(first_period, begin, stop, cohort.lead_times))
        known = {name: _as_of(given, start, stop) for name, given in inputs.items()}
        left = cohort.rows
        if kernel:
            tables = {
                "span": spans.astype(float),
                "demand": np.ascontiguousarray(cohort.history.demand, float),
                **{f"input:{name}": given.table for name, given in known.items()},
                **{f"state:{name}": table for name, table in state.items()},
            }
            left = np.flatnonzero(np.isnan(kernel.run(tables, shape[0], pool, stop)))
        for row in left.tolist():
            if row not in found.failures and (
                failure := _interpret(policy, cohort, known, state, row, spans[row].tolist())
            ):
                found.failures[row] = max(failure[0], start), failure[1]
        for name, table in state.items():
            found.tables[name][:, start:stop] = table[:, start:]
    return found


def _as_of(given: Input, start: int, stop: int) -> Input:
    if given.offsets is None:
        return given
    origin = int(given.offsets[0, start])
    table = np.ascontiguousarray(given.table[:, origin : origin + stop])
    return replace(given, table=table, offsets=None)


def _carries_state(policy: Policy) -> bool:
    """False only if the update plainly looks up nothing but inputs, each by its name."""
    update = update_of(policy.tree)
    assert update is not None and update.args.kwarg is not None
    keywords, uses = update.args.kwarg.arg, 0
    for node in ast.walk(update):
        match node:
            case ast.Name(id=name) if name == keywords:
                uses += 1
            case ast.Subscript(ast.Name(id=name), ast.Constant(key)) if name == keywords:
                uses -= key not in policy.statistics
            case ast.Return(value=value):
                keys = {getattr(key, "value", None) for key in getattr(value, "keys", ())}
                if keys != policy.statistics.keys():
                    return True
    return uses > 0


def _interpret(
    policy: Policy,
    cohort: Cohort,
    inputs: Mapping[str, Input],
    tables: Mapping[str, Floats],
    row: int,
    span: list[int],
) -> tuple[int, str] | None:
    """Fill in one row in CPython, whose answer is the definition. Returns its failure, if any."""
    first_period, period, stop, lead_time = span
    demand, state = cohort.history.demand[row].tolist(), dict(policy.statistics)
    lines = {
        name: given.table[row].astype(int if given.whole else float).tolist()
        for name, given in inputs.items()
    }
    try:
        with syntax.quietly(), np.errstate(all="ignore"):
            module = Interpreted(policy)
            while period < stop:
                known = {
                    name: line[first_period:period] if inputs[name].shape == Shape.PAST else line[0]
                    for name, line in lines.items()
                }
                changes = module.call(
                    UPDATE, demand[first_period:period], lead_time, **known, **state
                )
                state |= _checked(changes, state)
                for name, value in state.items():
                    tables[name][row, period] = value
                period += 1
    except Exception as error:
        reason = str(error) if isinstance(error, PolicyError) else explain(error)
        if isinstance(error, KeyError):
            reason += f"; {UPDATE} gets only terms, past_ lists and the statistics"
        return period, f"{reason} (on {cohort.history.date_of(period)})"
    if module.kept_state():
        return 0, "the policy changes a module-level value, and so is not stateless"
    return None


def _checked(changes: Any, state: Mapping[str, float]) -> dict[str, float]:
    if not (isinstance(changes, dict) and changes.keys() <= state.keys()):
        raise PolicyError(f"{UPDATE} must return a dict whose keys are in {TABLE}")
    for name, value in changes.items():
        if not (isinstance(value, numbers.Real | np.bool_) and math.isfinite(value)):
            raise PolicyError(f"the statistic {name} is not a finite number")
    return {name: float(value) for name, value in changes.items()}


@lru_cache(maxsize=64)
def _kernel(source: str, slots: tuple[tuple[str, Shape, bool], ...]) -> Kernel:
    policy = Policy.parse(source)
    return Kernel(partial(_write, policy, slots), mutates=bool(mutated_names(policy.tree)))


def _write(
    policy: Policy,
    slots: tuple[tuple[str, Shape, bool], ...],
    translator: Translator,
    tables: Tables,
    row: ir.Value,
) -> Number:
    emitter, build = translator.emitter, translator.emitter.build
    span = tables.columns("span", row, dict.fromkeys(_SPAN, True))
    first_period, start, stop = (span[name].code for name in _SPAN[:3])
    demand = tables.row("demand", row)
    lines = {name: tables.row(f"input:{name}", row) for name, _, _ in slots}
    states = {name: tables.row(f"state:{name}", row) for name in policy.statistics}

    def step(turn: ir.Value) -> None:
        emitter.begin_order()
        period = build.add(start, turn)
        seen, yesterday = build.sub(period, first_period), build.sub(period, whole(1))

        def so_far(line: Series) -> Series:
            return Series(emitter.offset(line.data, first_period), seen, seen, Kind.FLOAT, "list")

        before = {n: emitter.load(line.data, yesterday, Kind.FLOAT) for n, line in states.items()}
        keywords: dict[str, Value] = {
            name: so_far(lines[name])
            if shape == Shape.PAST
            else emitter.load(lines[name].data, whole(0), Kind.INT if is_whole else Kind.FLOAT)
            for name, shape, is_whole in slots
        }

        def as_tuple(changes: Value) -> Group:
            if not (isinstance(changes, Record) and changes.fields.keys() <= before.keys()):
                raise Unsupported(f"this result of {UPDATE}")
            after = (number(changes.fields.get(name, old)) for name, old in before.items())
            return Group(tuple(Number(Kind.FLOAT, emitter.convert(n, Kind.FLOAT)) for n in after))

        module = translator.load_module(_returning_tuples(policy.tree), trusted=False)
        module[_AS_TUPLE] = Intrinsic(as_tuple)
        arguments: list[Value] = [so_far(demand), span["lead_time"]]
        result = translator.invoke(module[UPDATE], arguments, keywords | before)
        if not isinstance(result, Group):
            raise Unsupported(f"this result of {UPDATE}")
        for line, value in zip(states.values(), result.items, strict=True):
            emitter.store(line.data, period, arithmetic.finite(emitter, number(value).code))

    emitter.count(build.sub(stop, start), step)
    return number(constant(0.0))


def _returning_tuples(tree: ast.Module) -> ast.Module:
    """The compiler can join the tuples of several `return`s, but not their dicts."""
    update = update_of(tree := deepcopy(tree))
    assert update is not None
    statements = list(update.body)
    for node in statements:
        if isinstance(node, ast.Return) and node.value:
            node.value = ast.Call(ast.Name(_AS_TUPLE, ast.Load()), [node.value], [])
        elif not isinstance(node, ast.FunctionDef):
            statements += [*getattr(node, "body", ()), *getattr(node, "orelse", ())]
    return tree
