"""Measure fairstream's speed and print the tables of docs/speed.md.

python benchmarks/speed.py [--repeats N] [--kernels-only] [--plot FILE]
"""

import argparse
import os
import platform
import re
import sys
from pathlib import Path

TABLES = "own_methods", "large_arrays"


def processor() -> str:
    info = Path("/proc/cpuinfo")
    name = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    return name[1] if name else platform.machine()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=3, help="the best of how many runs")
    parser.add_argument("--kernels-only", action="store_true", help="run no whole study")
    parser.add_argument("--plot", type=Path, help="also draw the cost against the size")
    parser.add_argument("--only", choices=TABLES, help="print only that table")
    options = parser.parse_args()
    repeats = max(options.repeats, 1)

    # BLAS reads these as NumPy loads. It gets one thread, and its best code for this processor.
    for name in "OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE":
        os.environ.pop(name, None)
    for library in "OMP", "OPENBLAS", "MKL", "NUMBA":
        os.environ[f"{library}_NUM_THREADS"] = "1"
    sys.path.append(str(Path(__file__).parents[1] / "tests"))  # the NumPy reference

    import kernels
    import large_arrays
    import llvmlite.binding as llvm
    import numpy as np
    import own_methods
    import sizes
    import whole_run

    print(
        f"{processor()} ({llvm.get_host_cpu_name()}), Python {platform.python_version()}, "
        f"NumPy {np.__version__}; the best of {repeats} interleaved runs.\n"
    )
    for name, table in zip(TABLES, (own_methods, large_arrays), strict=True):
        if options.only in (None, name):
            print("| work | measured | from |\n|---|---|---|")
            for row in table.rows(repeats):
                print(row, flush=True)
            print()
    if options.only:
        return
    for line in kernels.table(repeats):
        print(line, flush=True)
    print("\n| work | measured | from |\n|---|---|---|")
    for section in (kernels,) if options.kernels_only else (kernels, whole_run):
        for row in section.rows(repeats):
            print(row, flush=True)
    if options.plot:
        sizes.draw(options.plot, repeats)


if __name__ == "__main__":
    main()
