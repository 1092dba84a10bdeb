"""LLVM text to machine code, through a cache on disk.

Kernels are compiled for the host's processor, or for the one that FAIRSTREAM_CPU names. A cache
entry is named by the digest of the text itself and of the processor, so no edit anywhere can run
stale code, and machines of several kinds can share one cache.
"""

import ctypes
import hashlib
import os
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from fairstream.errors import FairstreamError
from fairstream.processes import lock_if_possible
from fairstream.startup import cache_folder

TRIPLE = llvm.get_process_triple()
_HOST, _HOST_FEATURES = llvm.get_host_cpu_name(), llvm.get_host_cpu_features()
NAME = os.environ.get("FAIRSTREAM_CPU", "")
if NAME:
    # An instruction that the host lacks would kill the process, so those are turned off.
    FEATURES = ",".join(f"-{name}" for name, has in sorted(_HOST_FEATURES.items()) if not has)
else:
    NAME, FEATURES = _HOST, _HOST_FEATURES.flatten()

# AVX-512 has 32 registers of 8 doubles. AVX2 has 16 of 4, too few to give a number two of them.
AVX512 = "+avx512f" in FEATURES.split(",")
WIDTH = 8 if AVX512 else 4
# Without LLVM's optimisation, compiling takes a fraction of the time. The numbers are the same.
_IS_QUICK = os.environ.get("FAIRSTREAM_QUICK_COMPILE") == "1"
_OPTIMISATION = 0 if _IS_QUICK else 2
_FURTHER_PASSES = ("simplify_cfg", "aggressive_dce", "loop_rotate", "simplify_cfg")
_PASSES = ("sroa",) if _IS_QUICK else ("sroa", *_FURTHER_PASSES)

_COMPILE_NOTHING = """
import sys
import llvmlite.binding as llvm

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
machine = llvm.Target.from_triple(sys.argv[1]).create_target_machine(cpu=sys.argv[2])
machine.emit_object(llvm.parse_assembly("define void @nothing() { ret void }"))
"""
MachineCode = Callable[[int, int], None]
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_engines: list[Any] = []  # machine code lives as long as its engine


@cache
def require_known_processor() -> None:
    """LLVM ends the process for a name that it cannot use, so another process tries it first."""
    if NAME == _HOST:
        return
    command = [sys.executable, "-P", "-c", _COMPILE_NOTHING, TRIPLE, NAME]
    attempt = subprocess.run(command, capture_output=True)
    if attempt.returncode or b"not a recognized processor" in attempt.stderr:
        raise FairstreamError(
            f"FAIRSTREAM_CPU is {NAME!r}, which LLVM does not know as a processor for {TRIPLE}. "
            f"Unset it, or give a name such as generic or {_HOST}."
        )


@cache
def compile_function(text: str) -> MachineCode:
    identity = repr((text, TRIPLE, NAME, FEATURES, llvmlite.__version__, _PASSES, _OPTIMISATION))
    path = cache_folder() / f"{hashlib.sha256(identity.encode()).hexdigest()[:32]}.o"
    machine_code = _read(path) or _compile_once(text, path)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), _machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(machine_code))
    engine.finalize_object()
    _engines.append(engine)
    return _SIGNATURE(engine.get_function_address("run"))


def _read(path: Path) -> bytes | None:
    """The entry, if it is there and whole."""
    with suppress(OSError):
        entry = path.read_bytes()
        if hashlib.sha256(entry[32:]).digest() == entry[:32]:
            return entry[32:]
    return None


def _compile_once(text: str, path: Path) -> bytes:
    """Jobs that miss the same entry wait for the first. Without a cache, compile in memory."""
    machine_code = None
    with suppress(OSError), lock_if_possible(path.with_suffix(".lock"), timeout=60):
        machine_code = _read(path)
        if not machine_code:
            machine_code = _compile(text)
            path.write_bytes(hashlib.sha256(machine_code).digest() + machine_code)
    return machine_code or _compile(text)


def _compile(text: str) -> bytes:
    require_known_processor()
    machine, module = _machine(), llvm.parse_assembly(text)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    passes = llvm.create_new_module_pass_manager()
    for name in _PASSES:
        getattr(passes, f"add_{name}_pass")()
    passes.run(module, llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options()))
    return machine.emit_object(module)


def _machine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    target = llvm.Target.from_triple(TRIPLE)
    return target.create_target_machine(cpu=NAME, features=FEATURES, opt=_OPTIMISATION, jit=True)
