"""Whether the solver's inner loops vectorise, and how near they come to the machine's limits."""

import re
from collections import Counter

import numba
import numpy as np

from benchmarks.cases import dubins_car
from benchmarks.measure import fastest, note
from benchmarks.scaling import bound
from rddh_ros.problem import load_problem
from rddh_ros.problem.regions import constraint_values
from rddh_ros.reachability import kernels
from rddh_ros.reachability.layout import RUN, aligned, lay_out, pad
from rddh_ros.support.arrays import Array

# Counted in kernels.py, per node and half step. A fused multiply-add is one operation.
SLOPE_OPERATIONS, INTERVAL_OPERATIONS, STEP_OPERATIONS = 19, 12, 6
CHAIN_OPERATIONS = 16
BYTES_PER_NODE = 12  # read the source and the values, write the result


@numba.njit(fastmath=True)
def _arithmetic(a: Array, b: Array, out: Array, repeats: int) -> None:
    """The same mix of operations, with almost no loads, in the first-level cache."""
    for _ in range(repeats):
        for i in range(len(out)):
            x, y = a[i], b[i]
            for _ in range(CHAIN_OPERATIONS // 4):
                x, y = min(x - y, x), max(x + y, y)
            out[i] = x * y


def main() -> None:
    case = dubins_car()
    problem = load_problem(case.problem)
    hamiltonian = bound(problem, case.data())
    grid, layout, steps = hamiltonian.grid, lay_out(hamiltonian), 20
    values, stage = (pad(constraint_values(problem), grid) for _ in range(2))
    work, none = kernels.work_space(1, grid.ndim), values[:0]

    start = np.uint64(layout.run_start[0])
    calls = {
        kernels._slopes: (values, start, start, start, np.float32(1), work[0], start),
        kernels._hamiltonian: (values, layout, 0, work[0]),
    }
    for function, arguments in calls.items():  # cached code cannot be inspected, so compile anew
        fresh = numba.njit(fastmath=True, error_model="numpy")(function.py_func)
        signature = tuple(map(numba.typeof, arguments))
        fresh.compile(signature)
        packed = Counter(
            re.findall(
                r"\tv?(?:add|sub|mul|min|max|fn?m\w+)ps\t.*%([xyz]mm)", fresh.inspect_asm(signature)
            )
        )
        note(f"{function.__name__}: packed x86 arithmetic by register, {dict(packed)}")

    rows, dt = [aligned(RUN) for _ in range(3)], 0.5 / hamiltonian.cell_rates()[0]
    stepping, arithmetic, streaming = fastest(
        lambda: kernels.advance(values, stage, none, none, -99.0, layout, dt, steps, work),
        lambda: _arithmetic(*rows, 20_000),
        lambda: [np.minimum(values, stage, out=stage) for _ in range(2 * steps)],
    )
    intervals = sum(group.lower.shape[-2] * len(group.components) for group in hamiltonian.groups)
    operations = SLOPE_OPERATIONS * grid.ndim + INTERVAL_OPERATIONS * intervals + STEP_OPERATIONS
    per_node = stepping / (2 * steps * grid.size)
    rate, limit = operations / per_node, (CHAIN_OPERATIONS + 1) * RUN * 20_000 / arithmetic
    note(f"one thread, Dubins: {per_node * 1e9:.2f} ns per node and half step")
    note(f"{rate / 1e9:.0f} G operations/s, {rate / limit:.0%} of a loop of arithmetic alone")
    traffic, share = BYTES_PER_NODE / per_node / 1e9, streaming / stepping
    note(f"{traffic:.1f} GB/s, {share:.0%} of streaming the same arrays")
