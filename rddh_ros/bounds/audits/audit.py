"""The audit of the Lipschitz, noise and disturbance bounds.

A maximum over samples trusts the luckiest one, so an outlier or an understated bound makes the
safe set too large. But two bounds on the same velocity that do not meet prove the declared
bounds false. Passing does not prove them true.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rddh_ros.bounds.audits.conflicts import Conflict, closest_calls, closest_on_lattice
from rddh_ros.bounds.audits.jumps import ROUNDING, show
from rddh_ros.bounds.audits.within import audit_within
from rddh_ros.bounds.tables.evidence import Evidence
from rddh_ros.bounds.tables.total import excess_over_within
from rddh_ros.errors import ContradictionError
from rddh_ros.problem import Problem
from rddh_ros.support.arrays import Array
from rddh_ros.support.progress import progress_bar

# Loosens one bound by some amount, and returns the changed problem and the bound's new value.
Loosening = Callable[[float], tuple[Problem, Array | float]]


def audit(evidence: Evidence, names: Sequence[str], progress: bool = False) -> list[float]:
    """Return, per component, the least overlap of any two bounds.

    Raises:
        ContradictionError: with the witnesses, and the smallest bounds that would fit.
    """
    audit_within(evidence.problem, evidence.steps, names)
    overlap = _overlaps_or_raise(evidence, closest_calls(evidence), names, progress)
    _compare_with_within(evidence)
    return overlap


def is_plausible(evidence: Evidence) -> bool:
    """Whether `audit` would pass, with room between any two bounds for the declared disturbance.

    Bounds that leave less room fit the data only by chance, so they should not be recommended.
    """
    bounds = evidence.problem.bounds
    room = 2 * bounds.lipschitz_disturbance @ bounds.disturbance
    try:
        audit_within(evidence.problem, evidence.steps, [""] * (evidence.steps.recording.max() + 1))
        _compare_with_within(evidence)
    except ContradictionError:
        return False
    calls = [replace(c, excess=c.excess + room[c.component]) for c in closest_calls(evidence)]
    return not _contradicted(evidence.problem, calls)


def _contradicted(problem: Problem, calls: list[Conflict]) -> list[Conflict]:
    """Return the conflicts whose bounds lie apart by more than rounding. A NaN counts as apart."""
    tolerance = np.where(problem.bounds.learned, ROUNDING * problem.bounds.max_rate, np.inf)
    return [call for call in calls if not call.excess <= tolerance[call.component]]


def audit_tables(evidence: Evidence, names: Sequence[str], progress: bool = False) -> None:
    """Check evidence that has passed `audit` again on a finer grid, where smaller conflicts show.

    Args:
        evidence: tabulated on that grid.
        names: of the recordings, for the error.
        progress: show a bar on a terminal.

    Raises:
        ContradictionError: the recordings prove the bounds false.
    """
    _overlaps_or_raise(evidence, closest_on_lattice(evidence), names, progress)
    _compare_with_within(evidence)


def _compare_with_within(evidence: Evidence) -> None:
    """Raise if the data and the Lipschitz bounds force a remainder outside `within` at a node."""
    problem = evidence.problem
    for c in np.flatnonzero(problem.bounds.learned & problem.known.has_within).tolist():
        excess = excess_over_within(problem, evidence.envelope, c)
        if excess > ROUNDING * problem.bounds.max_rate[c]:
            name = problem.states[c].name
            raise ContradictionError(
                f"{problem.source}: the recordings contradict the bounds, so nothing is "
                f"certified.\nBy the data and the Lipschitz bounds, the remainder of the rate of "
                f"{name} exceeds known.{name}.within by {show(excess)} somewhere on the grid. "
                "Raise one of the two."
            )


def _overlaps_or_raise(
    evidence: Evidence, calls: list[Conflict], names: Sequence[str], progress: bool
) -> list[float]:
    problem = evidence.problem
    broken = _contradicted(problem, calls)
    if not broken:
        return (np.maximum([-call.excess for call in calls], 0) * problem.bounds.learned).tolist()
    worst = max(broken, key=lambda call: call.excess / problem.bounds.max_rate[call.component])
    lines = [
        f"{problem.source}: the recordings contradict the bounds, so nothing is certified.",
        f"Two bounds on the rate of {problem.states[worst.component].name} are "
        f"{worst.excess:.3g} apart. The witnesses:",
        *(
            f"  {names[w.recording]} from {w.start:.2f} s to {w.end:.2f} s shows {w.velocity:.4g}"
            for w in worst.witnesses
        ),
        "The smallest bound that would fit, changing one at a time:",
        *(f"  {fit}" for fit in _bounds_that_fit(evidence, worst, progress)),
        "If a witness is a glitch, cut it out. If commands act late, declare their `delay`.",
    ]
    others = [problem.states[call.component].name for call in broken if call is not worst]
    if others:
        lines.append(f"The bounds on the rate of {' and '.join(others)} are contradicted too.")
    raise ContradictionError("\n".join(lines))


def _bounds_that_fit(evidence: Evidence, conflict: Conflict, progress: bool) -> list[str]:
    """Return lines that each give the least change of one bound that would resolve a conflict."""
    problem, c = evidence.problem, conflict.component
    loosenings = _loosenings(problem, c)
    tolerance, fits = ROUNDING * problem.bounds.max_rate[c], []
    with progress_bar("finding bounds that fit", len(loosenings), "bound", progress) as bar:
        for label, loosen in loosenings.items():

            def fits_at(amount: float, loosen: Loosening = loosen) -> bool:
                loosened = Evidence(loosen(amount)[0], evidence.steps)
                if loosened.nodes.grid != evidence.nodes.grid:
                    loosened = loosened.tabulated(replace(loosened.nodes, grid=evidence.nodes.grid))
                return closest_calls(loosened)[c].excess <= tolerance

            amount = smallest(fits_at)
            if amount is not None:
                fits.append(f"{label}: {show(loosen(amount)[1])}")
            bar.update()
    slack = problem.bounds.disturbance_slack[c] + conflict.excess / 2
    return [*fits, f"a disturbance that moves this rate by up to {show(slack / 2)}"]


def smallest(holds: Callable[[float], bool], most: float = 4096.0) -> float | None:
    """Find the least amount at which `holds` is true, to 2% of 1 + amount; None beyond `most`."""
    low, high = 0.0, 1.0
    while not holds(high):
        if high >= most:
            return None
        low, high = high, 8 * high
    while high - low > 0.02 * (1 + low):
        middle = np.sqrt((1 + low) * (1 + high)) - 1
        low, high = (low, middle) if holds(middle) else (middle, high)
    return high


def _loosenings(problem: Problem, c: int) -> dict[str, Loosening]:
    """Return ways to widen one component's bound. An amount of 1 doubles the bound concerned."""
    bounds, state, ball = problem.bounds, problem.states[c], problem.bounds.form == "ball"

    def with_state(**changes: object) -> Problem:
        changed = replace(state, **changes)  # type: ignore[arg-type]
        return replace(problem, states=tuple(changed if s is state else s for s in problem.states))

    def noise(amount: float) -> tuple[Problem, float]:
        value = state.noise + amount * (state.noise or 1e-4 * state.width)
        return with_state(noise=value), value

    def rate_noise(amount: float) -> tuple[Problem, float]:
        assert state.rate is not None
        value = state.rate.noise + amount * (state.rate.noise or 1e-3 * bounds.max_rate[c])
        return with_state(rate=replace(state.rate, noise=value)), value

    def gain(key: str, widths: Array) -> Loosening:
        def loosen(amount: float) -> tuple[Problem, Array | float]:
            matrix = getattr(bounds, key).copy()
            step = matrix[c] if matrix[c].any() else 0.01 * bounds.max_rate[c] / widths
            matrix[slice(None) if ball else c] += amount * (step.max() if ball else step)
            loose = replace(problem, bounds=replace(bounds, **{key: matrix}))
            return loose, matrix[0, 0] if ball else matrix

        return loosen

    ways: dict[str, Loosening] = {f"states[{c}].noise": noise}
    if state.rate:
        ways[f"states[{c}].rate.noise"] = rate_noise
    ways["bounds.lipschitz_state"] = gain(
        "lipschitz_state", np.array([s.width for s in problem.states])
    )
    if bounds.lipschitz_input is not None:
        ways["bounds.lipschitz_input"] = gain(
            "lipschitz_input", np.diff(problem.input_ranges)[:, 0]
        )
    return ways
