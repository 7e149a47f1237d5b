"""LLVM's part: optimises a module, compiles it for this processor, and links what it calls."""

import ctypes
import threading
from functools import cache
from pathlib import Path
from string import Template
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir

from invevolve.compiler.lanes import LANES, shaped
from invevolve.compiler.values import F64

SPECIAL_PREFIX = "scipy_special_"
SUMS = {False: "pairwise_sum", True: "pairwise_sum_of_lanes"}
"""The name of NumPy's sum, by whether the items have lanes."""

_compiling = threading.RLock()


class MachineCode:
    """An object file, which any process on this machine can load. `calls` names what it needs."""

    _address: int | None = None

    def __init__(self, text: str, entry: str, calls: tuple[str, ...] = ()) -> None:
        self._entry, self._calls = entry, calls
        with _compiling:
            machine = _target_machine()
            module = llvm.parse_assembly(text, llvm.create_context())
            module.triple, module.data_layout = machine.triple, str(machine.target_data)
            module.verify()
            _optimise(module, machine)
            self._object: bytes = machine.emit_object(module)

    @classmethod
    def of(cls, module: ir.Module, entry: str) -> "MachineCode":
        calls = (n for n in module.globals if n in SUMS.values() or n.startswith(SPECIAL_PREFIX))
        return cls(str(module), entry, tuple(calls))

    def __getstate__(self) -> dict[str, Any]:
        return {"_entry": self._entry, "_calls": self._calls, "_object": self._object}

    @property
    def address(self) -> int:
        """That of the function `entry`, for as long as this object lives."""
        if self._address is None:
            with _compiling:
                self._address = self._address or self._load()
        return self._address

    def _load(self) -> int:
        for name in self._calls:
            if name.startswith(SPECIAL_PREFIX):
                llvm.add_symbol(name, _special_function(name.removeprefix(SPECIAL_PREFIX)))
            else:
                llvm.add_symbol(name, _pairwise_sum(name == SUMS[True]).address)
        machine, empty = _target_machine(), llvm.parse_assembly("", llvm.create_context())
        empty.triple = machine.triple
        self._engine = llvm.create_mcjit_compiler(empty, machine)
        self._engine.add_object_file(llvm.ObjectFileRef.from_data(self._object))
        self._engine.finalize_object()
        return int(self._engine.get_function_address(self._entry))


def _target_machine() -> Any:
    target, processor, features = _host()
    return target.create_target_machine(cpu=processor, features=features, opt=1, jit=True)


def _optimise(module: Any, machine: Any) -> None:
    """Four passes give nearly the speed of LLVM's usual hundred, in a seventh of the time."""
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_simplify_cfg_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))


@cache
def _host() -> tuple[Any, str, str]:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    features = llvm.get_host_cpu_features().flatten()
    return llvm.Target.from_default_triple(), llvm.get_host_cpu_name(), features


@cache
def _pairwise_sum(varying: bool) -> MachineCode:
    template = Template(Path(__file__).with_name("pairwise_sum.ll").read_text(encoding="utf-8"))
    eight = ir.VectorType(F64, 8 * LANES if varying else 8)
    name = SUMS[varying]
    return MachineCode(template.substitute(name=name, item=shaped(F64, varying), eight=eight), name)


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
