"""Turns translated code into a function that runs many jobs, on all cores."""

import ctypes
import os
import threading
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from llvmlite import binding as llvm
from llvmlite import ir

from invevolve.arrays import Floats
from invevolve.native.emitter import ARENA_SIZE, Emitter
from invevolve.native.intrinsics import SPECIAL_PREFIX
from invevolve.native.translator import Translator
from invevolve.native.values import F64, I64, POINTER, Kind, Number, Series, whole

_CHUNKS_PER_THREAD = 4
_compiling = threading.Lock()


def thread_count() -> int:
    """`INVEVOLVE_THREADS` if it is set, and otherwise the cores that this process may use."""
    if (given := os.environ.get("INVEVOLVE_THREADS", "")).isdecimal() and int(given):
        return int(given)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
        self, name: str, index: ir.Value, is_whole: Mapping[str, bool]
    ) -> dict[str, Number]:
        """One row, as named numbers."""
        data = self.row(name, index).data
        return {
            column: self.emitter.load(data, whole(at), Kind.INT if integer else Kind.FLOAT)
            for at, (column, integer) in enumerate(is_whole.items())
        }


class Kernel:
    """Compiled code for one job. `write` emits it, given the translator, tables and job number."""

    def __init__(
        self, write: Callable[[Translator, Tables, ir.Value], Number], mutates: bool = False
    ) -> None:
        module = ir.Module()
        job = ir.Function(module, ir.FunctionType(F64, [POINTER] * 3 + [I64]), "job")
        job.linkage = "internal"
        directory, arena, scratch, number = job.args
        directory.add_attribute("noalias")
        arena.add_attribute("noalias")
        emitter = Emitter(job, arena, mutates)
        tables = Tables(emitter, directory, scratch)
        result = write(Translator.start(emitter), tables, number)
        emitter.build.ret(emitter.convert(result, Kind.FLOAT))
        _write_job_loop(module, job)
        self._names = tables.names
        with _compiling:
            self._engine = _to_machine_code(module)
            address = self._engine.get_function_address("jobs")
        types = [ctypes.c_void_p] * 4 + [ctypes.c_int64] * 2
        self._jobs = ctypes.CFUNCTYPE(None, *types)(address)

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
        results = np.empty(jobs)
        helpers = thread_count() - 1 if pool else 0
        size = -(-jobs // (_CHUNKS_PER_THREAD * (helpers + 1))) or 1
        starts = iter(range(0, jobs, size))

        def work() -> None:
            buffers = directory, *_workspace(scratch_size), results
            pointers = [buffer.ctypes.data for buffer in buffers]
            for start in starts:
                self._jobs(*pointers, start, min(start + size, jobs))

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
        _per_thread.memory = np.empty(ARENA_SIZE + 2 * scratch_size)
    return _per_thread.memory[:ARENA_SIZE], _per_thread.memory[ARENA_SIZE:]


def _write_job_loop(module: ir.Module, job: ir.Function) -> None:
    signature = ir.FunctionType(ir.VoidType(), [POINTER] * 4 + [I64] * 2)
    function = ir.Function(module, signature, "jobs")
    *buffers, results, start, stop = function.args
    entry, turn, done = (function.append_basic_block() for _ in range(3))
    ir.IRBuilder(entry).branch(turn)
    build = ir.IRBuilder(turn)
    number = build.phi(I64)
    result = build.call(job, [*buffers, number], attrs=("noinline",))
    build.store(result, build.gep(results, [number], source_etype=F64))
    following = build.add(number, whole(1))
    number.add_incoming(start, entry)
    number.add_incoming(following, turn)
    build.cbranch(build.icmp_signed("<", following, stop), turn, done)
    ir.IRBuilder(done).ret_void()


def _to_machine_code(module: ir.Module) -> Any:
    machine = _target().create_target_machine(
        cpu=llvm.get_host_cpu_name(), features=llvm.get_host_cpu_features().flatten(), jit=True
    )
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    context = llvm.create_context()
    parsed = llvm.parse_assembly(str(module), context)
    if "pairwise_sum" in module.globals:
        text = Path(__file__).with_name("pairwise_sum.ll").read_text(encoding="utf-8")
        runtime = llvm.parse_assembly(text, context)
        runtime.triple, runtime.data_layout = module.triple, module.data_layout
        parsed.link_in(runtime)
    for name in module.globals:
        if name.startswith(SPECIAL_PREFIX):
            llvm.add_symbol(name, _special_function(name.removeprefix(SPECIAL_PREFIX)))
    parsed.verify()
    # Loops here are a few turns long, so vectorising them only adds compile time.
    tuning = llvm.create_pipeline_tuning_options(speed_level=2)
    tuning.loop_vectorization = tuning.loop_interleaving = False
    tuning.slp_vectorization = False
    passes = llvm.create_pass_builder(machine, tuning)
    passes.getModulePassManager().run(parsed, passes)
    engine = llvm.create_mcjit_compiler(parsed, machine)
    engine.finalize_object()
    return engine


@cache
def _target() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return llvm.Target.from_default_triple()


def _special_function(name: str) -> int:
    """The address of SciPy's own C function, so that compiled results match `stats` exactly."""
    from scipy.special import cython_special

    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
        ("PyCapsule_GetName", ctypes.pythonapi)
    )
    address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
        ("PyCapsule_GetPointer", ctypes.pythonapi)
    )
    return next(
        address_of(capsule, name_of(capsule))
        for key, capsule in cython_special.__pyx_capi__.items()
        if key.removeprefix("__pyx_fuse_").lstrip("0123456789") == name
        and name_of(capsule).startswith(b"double (double")
    )
