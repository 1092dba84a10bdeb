"""This processor's peak rate of fused multiply-adds in double precision."""

import ctypes
from collections.abc import Callable

import llvmlite.binding as llvm
from llvmlite import ir
from measure import race

WIDTH, STEPS = 8, 10**7


def fma_loop(chains: int) -> Callable[[], float]:
    """A runner of `chains` independent recurrences x ← x·a + a that stay in registers."""
    double, integer = ir.DoubleType(), ir.IntType(64)
    vector, module = ir.VectorType(double, WIDTH), ir.Module()
    fma = ir.Function(module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{WIDTH}f64")
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [vector.as_pointer()]), "run")
    entry, loop, end = (function.append_basic_block() for _ in range(3))

    # Values come from memory and go back to it, so that the compiler can drop none of the work.
    code = ir.IRBuilder(entry)
    places = [code.gep(function.args[0], [integer(i)]) for i in range(chains + 1)]
    a, *starts = (code.load(place, align=8) for place in places)
    code.branch(loop)
    code.position_at_end(loop)
    step, values = code.phi(integer), [code.phi(vector) for _ in starts]
    updated = [code.call(fma, [value, a, a]) for value in values]
    following = code.add(step, integer(1))
    for phi, first, later in (
        (step, integer(0), following),
        *zip(values, starts, updated, strict=True),
    ):
        phi.add_incoming(first, entry)
        phi.add_incoming(later, loop)
    code.cbranch(code.icmp_signed("<", following, integer(STEPS)), loop, end)
    code.position_at_end(end)
    for value, place in zip(updated, places[1:], strict=True):
        code.store(value, place, align=8)
    code.ret_void()

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_default_triple().create_target_machine(
        llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten(), opt=3, jit=True
    )
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
    size = WIDTH * (chains + 1)
    memory = (ctypes.c_double * size)(*[0.5] * size)

    def run() -> float:
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(engine.get_function_address("run"))(memory)
        return STEPS * chains * WIDTH

    return run


def fastest_fma_loop() -> Callable[[], float]:
    """Too few chains wait for each other, and too many spill from the registers."""
    loops = {str(chains): fma_loop(chains) for chains in (4, 6, 12, 16, 24)}
    seconds = race(3, **loops)
    return loops[min(seconds, key=seconds.__getitem__)]
