"""The processor that kernels are compiled for. FAIRSTREAM_CPU names another than the host's."""

import os
import subprocess
import sys
from functools import cache

import llvmlite.binding as llvm

from fairstream.errors import FairstreamError

TRIPLE = llvm.get_process_triple()
_HOST, _HOST_FEATURES = llvm.get_host_cpu_name(), llvm.get_host_cpu_features()
if NAME := os.environ.get("FAIRSTREAM_CPU", ""):
    # An instruction that the host lacks would kill the process, so those are turned off.
    FEATURES = ",".join(f"-{name}" for name, has in sorted(_HOST_FEATURES.items()) if not has)
else:
    NAME, FEATURES = _HOST, _HOST_FEATURES.flatten()

# AVX-512 has 32 registers of 8 doubles. AVX2 has 16 of 4, too few to give a number two of them.
AVX512 = "+avx512f" in FEATURES.split(",")
WIDTH = 8 if AVX512 else 4

_COMPILE_NOTHING = """
import sys
import llvmlite.binding as llvm

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()
machine = llvm.Target.from_triple(sys.argv[1]).create_target_machine(cpu=sys.argv[2])
machine.emit_object(llvm.parse_assembly("define void @nothing() { ret void }"))
"""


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
