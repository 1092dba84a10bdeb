"""The processor that kernels are compiled for. FAIRSTREAM_CPU names another than the host's."""

import os

import llvmlite.binding as llvm

TRIPLE = llvm.get_process_triple()
if NAME := os.environ.get("FAIRSTREAM_CPU", ""):
    FEATURES = ""
else:
    NAME, FEATURES = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()

# AVX-512 has 32 registers of 8 doubles. AVX2 has 16 of 4, too few to give a number two of them.
AVX512 = "+avx512f" in FEATURES.split(",")
WIDTH = 8 if AVX512 else 4
