"""Turns translated code into a function that runs many jobs, on all cores."""

import ctypes
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Executor, ThreadPoolExecutor

import numpy as np
from llvmlite import ir

from invevolve.arrays import Floats
from invevolve.compiler.emitter import ARENA_SIZE, Emitter
from invevolve.compiler.lanes import LANES, shaped
from invevolve.compiler.machine_code import MachineCode
from invevolve.compiler.translator import Translator
from invevolve.compiler.values import F64, I64, POINTER, Kind, Number, Series, whole
from invevolve.threads import spare_cores, thread_count

# Jobs times days. Less than this is done before another core has woken up.
_WORTH_SHARING = 300_000
_JobLoop = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 5, ctypes.c_int64)


class Tables:
    """The two-dimensional arrays of doubles that a kernel is given, by name, and a scratch row."""

    def __init__(self, emitter: Emitter, directory: ir.Value, scratch: ir.Value) -> None:
        self.emitter = emitter
        self.scratch = scratch
        self.directory = directory
        self.names: list[str] = []

    def row(self, name: str, index: ir.Value, writable: bool = False) -> Series:
        """One row. A table with a single row gives that row for every index."""
        if name not in self.names:
            self.names.append(name)
        emitter, slot = self.emitter, 3 * self.names.index(name)
        data, stride, length = (
            emitter.build.load(emitter.offset(self.directory, whole(slot + part)), typ=kind)
            for part, kind in enumerate((POINTER, I64, I64))
        )
        start = emitter.offset(data, emitter.build.mul(index, stride))
        return Series(start, length, length, Kind.FLOAT, "list", writable)

    def columns(
        self, name: str, index: ir.Value, is_whole: Mapping[str, bool], varying: bool = False
    ) -> dict[str, Number]:
        """One row, as named numbers. Each `varying` one takes up a column for every lane."""
        data, load = self.row(name, index).data, self.emitter.load
        return {
            column: load(data, whole(at), Kind.INT if integer else Kind.FLOAT, varying)
            for at, (column, integer) in enumerate(is_whole.items())
        }


class Kernel:
    """Compiled code for one job. `write` emits it, given the translator, tables and job number.

    A job of a `wide` kernel has a result for each lane.
    """

    def __init__(
        self,
        write: Callable[[Translator, Tables, ir.Value], Number],
        mutates: bool = False,
        wide: bool = False,
    ) -> None:
        self.lanes = LANES if wide else 1
        module = ir.Module()
        job = ir.Function(module, ir.FunctionType(shaped(F64, wide), [POINTER] * 3 + [I64]), "job")
        job.linkage = "internal"
        directory, arena, scratch, number = job.args
        for pointer in (directory, arena, scratch):
            pointer.add_attribute("noalias")
        emitter = Emitter(job, arena, mutates)
        tables = Tables(emitter, directory, scratch)
        result = write(Translator.start(emitter), tables, number)
        emitter.build.ret(emitter.convert(result, Kind.FLOAT, wide))
        _write_job_loop(module, job)
        self._names = tables.names
        self._code = MachineCode.of(module, "jobs")

    def run_on_spare_cores(self, tables: Mapping[str, Floats], jobs: int, periods: int) -> Floats:
        """For a single call, with no pool at hand."""
        with ThreadPoolExecutor(thread_count()) as pool:
            return self.run(tables, jobs, pool, periods)

    def run(
        self, tables: Mapping[str, Floats], jobs: int, pool: Executor | None, scratch_size: int = 0
    ) -> Floats:
        """Each job's result, or NaN where it bailed out. Jobs must not write to shared rows."""
        arrays = [tables[name] for name in self._names]
        if not all(a.dtype == np.float64 and a.ndim == 2 and a.flags.c_contiguous for a in arrays):
            raise TypeError("a kernel's tables must be contiguous two-dimensional doubles")
        directory = np.array(
            [(a.ctypes.data, a.shape[1] if len(a) > 1 else 0, a.shape[1]) for a in arrays], np.int64
        )
        results = np.empty(jobs * self.lanes)
        helpers = spare_cores() if pool and jobs * scratch_size > _WORTH_SHARING else 0
        taken, job_loop = np.zeros(1, np.int64), _JobLoop(self._code.address)

        def work() -> None:
            buffers = directory, *_workspace(scratch_size * self.lanes), results, taken
            job_loop(*(buffer.ctypes.data for buffer in buffers), jobs)

        others = [pool.submit(work) for _ in range(helpers)] if pool else []
        try:
            work()
        finally:
            for other in others:
                if not other.cancel():
                    other.result()
        return results


_per_thread = threading.local()


def _workspace(scratch_size: int) -> tuple[Floats, Floats]:
    """This thread's arena and scratch row. They are kept, as fresh pages are slow to touch."""
    if len(getattr(_per_thread, "memory", ())) < ARENA_SIZE + scratch_size:
        memory = np.empty(ARENA_SIZE + 2 * scratch_size + LANES)
        # A vector that straddles two cache lines is slow to read back.
        _per_thread.memory = memory[-memory.ctypes.data // memory.itemsize % LANES :]
    return _per_thread.memory[:ARENA_SIZE], _per_thread.memory[ARENA_SIZE:]


def _write_job_loop(module: ir.Module, job: ir.Function) -> None:
    """Threads take jobs from one counter in machine code, as passing the GIL around is slow."""
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [POINTER] * 5 + [I64]), "jobs")
    *buffers, results, taken, count = function.args
    entry, take, turn, done = (function.append_basic_block() for _ in range(4))
    ir.IRBuilder(entry).branch(take)
    build = ir.IRBuilder(take)
    number = build.atomic_rmw("add", taken, whole(1), "monotonic")
    build.cbranch(build.icmp_signed("<", number, count), turn, done)
    build.position_at_end(turn)
    result = build.call(job, [*buffers, number], attrs=("noinline",))
    build.store(result, build.gep(results, [number], source_etype=result.type), align=8)
    build.branch(take)
    ir.IRBuilder(done).ret_void()
