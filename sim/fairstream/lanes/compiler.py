"""LLVM text to machine code, through a cache on disk.

An entry is named by the digest of the text itself and of the processor, so no edit anywhere can
run stale code, and machines of several kinds can share one cache.
"""

import ctypes
import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import llvmlite.binding as llvm

from fairstream.lanes.cache import cache_folder
from fairstream.lanes.processor import FEATURES, NAME, TRIPLE, require_known_processor
from fairstream.locking import lock_if_possible

Compiled = Callable[[int, int], None]
_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)
_PASSES = ("sroa", "simplify_cfg", "aggressive_dce", "loop_rotate", "simplify_cfg")
_engines: list[Any] = []  # machine code lives as long as its engine


@cache
def compile_function(text: str) -> Compiled:
    identity = repr((text, TRIPLE, NAME, FEATURES, llvmlite.__version__, _PASSES))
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
        if not (machine_code := _read(path)):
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
    return target.create_target_machine(cpu=NAME, features=FEATURES, opt=2, jit=True)
