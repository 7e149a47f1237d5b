"""Exponentially discounted sums along days, the one recurrence that NumPy cannot vectorise."""

from functools import cache

import numpy as np
from llvmlite import ir

from invevolve.arrays import Floats
from invevolve.replay.native.kernel import Kernel, Tables
from invevolve.replay.native.translator import Translator
from invevolve.replay.native.values import Kind, Number, whole


def decay_of(half_life: float) -> float:
    return round(0.5 ** (1 / half_life), 4)


def discounted_sums(values: Floats, half_life: float) -> Floats:
    """Column `t` sums the columns before it, each counting half as much per `half_life` of age.

    >>> discounted_sums(np.array([[4.0, 0.0, 1.0]]), half_life=1)
    array([[0., 4., 2., 2.]])
    """
    sums = np.zeros((len(values), values.shape[1] + 1))
    sums[:, 1:] = values
    _kernel().run({"sums": sums, "decay": np.array([[decay_of(half_life)]])}, len(sums), None)
    return sums


@cache
def _kernel() -> Kernel:
    # scipy.signal.lfilter does the same, but takes over a second to import.
    def write(translator: Translator, tables: Tables, row: ir.Value) -> Number:
        emitter, build = translator.emitter, translator.emitter.build
        sums, decay = tables.row("sums", row), tables.columns("decay", row, {"": False})[""]

        def step(day: ir.Value) -> None:
            following = build.add(day, whole(1))
            total, value = (emitter.load(sums.data, at, Kind.FLOAT).code for at in (day, following))
            updated = build.fadd(build.fmul(decay.code, total), value)
            emitter.store(sums.data, following, Number(Kind.FLOAT, updated))

        emitter.count(build.sub(sums.length, whole(1)), step)
        return decay

    return Kernel(write)
