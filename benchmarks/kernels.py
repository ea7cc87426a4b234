"""Whether the solver's inner loops vectorise, and how near they come to the machine's limits."""

import re
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

from benchmarks.cases import dubins_car
from benchmarks.measure import fastest, note
from benchmarks.scaling import bound
from rddh_ros.problem import load_problem
from rddh_ros.problem.regions import constraint_values
from rddh_ros.reachability import kernels
from rddh_ros.reachability.layout import RUN, Tiling, aligned
from rddh_ros.support.arrays import Array

# Counted in kernels.py, per node and stage. A fused multiply-add is one operation.
SLOPE_OPERATIONS, TERM_OPERATIONS, STEP_OPERATIONS = 11, 4, 4
CHAIN_OPERATIONS = 16


@numba.njit(fastmath=True, nogil=True)
def _arithmetic(a: Array, b: Array, out: Array, repeats: int) -> None:
    """The same mix of operations, with almost no loads, in the first-level cache."""
    for _ in range(repeats):
        for i in range(len(out)):
            x, y = a[i], b[i]
            for _ in range(CHAIN_OPERATIONS // 4):
                x, y = min(x - y, x), max(x + y, y)
            out[i] = x * y


def two_threads_against_one() -> float:
    """Return the most that this machine gains from a second thread, on arithmetic alone."""
    jobs = [[*(aligned(RUN) for _ in range(3)), 200_000] for _ in range(2)]

    def run(job: list[Any]) -> None:
        _arithmetic(*job)

    with ThreadPoolExecutor(2) as pool:
        one, two = fastest(lambda: list(map(run, jobs)), lambda: list(pool.map(run, jobs)))
    return one / two


def main() -> None:
    case = dubins_car()
    problem = load_problem(case.problem)
    hamiltonian = bound(problem, case.data())
    grid, tiling, steps = hamiltonian.grid, Tiling(hamiltonian), 10
    values, *stages = (tiling.pad(constraint_values(problem)) for _ in range(3))
    layout, work, none = tiling.layout(), kernels.work_space(1, grid.ndim), values[:0]

    # Cached code cannot be inspected, so compile anew.
    fresh = numba.njit(fastmath=True, error_model="numpy")(kernels._hamiltonian)
    fresh(values, layout, 0, work[0])
    code = fresh.inspect_asm(fresh.signatures[0])
    packed = Counter(re.findall(r"\tv?(?:add|sub|mul|min|max|fn?m\w+)ps\t.*%([xyz]mm)", code))
    note(f"packed x86 arithmetic by register, {dict(packed)}; {code.count('maskmov')} masked moves")

    dt = np.full(len(layout.run_start), 0.5 / hamiltonian.cell_rates()[0].max(), np.float32)
    rows = [aligned(RUN) for _ in range(3)]
    stepping, arithmetic = fastest(
        lambda: kernels.advance(values, tuple(stages), none, none, -99.0, layout, dt, steps, work),
        lambda: _arithmetic(*rows, 20_000),
    )
    slopes, terms = (
        layout.run_slopes.sum(axis=(1, 2)),
        layout.run_sets @ np.diff(layout.group_start),
    )
    operations = SLOPE_OPERATIONS * slopes.mean() + TERM_OPERATIONS * terms.mean() + STEP_OPERATIONS
    per_node = stepping / (kernels.STAGES * steps * grid.size)
    rate, limit = operations / per_node, (CHAIN_OPERATIONS + 1) * RUN * 20_000 / arithmetic
    note(f"one thread, Dubins: {per_node * 1e9:.2f} ns per node and stage")
    note(f"{rate / 1e9:.0f} G operations/s, {rate / limit:.0%} of a loop of arithmetic alone")
    note(f"that loop on two threads against one: {two_threads_against_one():.2f}")
