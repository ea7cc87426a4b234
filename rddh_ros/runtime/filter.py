"""The safety filter."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from rddh_ros.arrays import Array
from rddh_ros.certificate import Certificate
from rddh_ros.errors import InputError
from rddh_ros.problem import Problem
from rddh_ros.runtime import decide as core

DEFAULT_PERIOD = 0.05  # seconds
_REASONS = {
    core.PASSED: "",
    core.CLAMPED: "the nominal command is beyond its range, and is clamped",
    core.CORRECTED: "the nominal command could leave the safe set, and is corrected",
    core.STEERED: "at the edge of the safe set or outside it, so the safe control steers",
    core.BAD_STATE: "the state or its age holds NaN or infinity",
    core.OFF_GRID: "the state is off the grid, where nothing is certified",
    core.BAD_NOMINAL: "the nominal command holds NaN or infinity",
}


@dataclass(frozen=True, eq=False)
class Decision:
    """What the filter made of one estimate and one nominal command.

    Attributes:
        command: (m,) what to send.
        value: the lowest safety value that the estimate's noise allows; 0 or more is safe.
        safe_control: (m,) the gradient-based control, at the worst state the robot may be in.
        overridden: the command is not the nominal one.
        reason: why, or empty.
        clamped: the nominal command was out of range, and safe once clamped.
        fault: nothing could be checked, and the command is the fallback.
    """

    command: Array
    value: float
    safe_control: Array
    overridden: bool
    reason: str = ""
    clamped: bool = False
    fault: bool = False


class SafetyFilter:
    """Changes a command as little as it can, to keep every state the noise allows in the safe set.

    Args:
        certificate: a converged avoid certificate with inputs.
        period: the longest time that a command stays in force, in seconds.
        hysteresis: once engaged, the filter adds this share to the noise and the period, and lets
            go only when the nominal command passes that stricter check. 0 turns it off.
        fallback: (m,) the command when nothing can be checked. Zeros by default.
        advisory: accept a certificate that cannot filter, or not at this period. Its commands then
            guarantee nothing.
    """

    def __init__(
        self,
        certificate: Certificate,
        period: float = DEFAULT_PERIOD,
        *,
        hysteresis: float = 1.0,
        fallback: ArrayLike | None = None,
        advisory: bool = False,
    ) -> None:
        problem = certificate.problem
        if certificate.why_no_filter and not advisory:
            raise InputError(
                f"{problem.source}: this certificate cannot filter: {certificate.why_no_filter}. "
                "Monitor with `certificate.value`."
            )
        if not (0 < period < math.inf and 0 <= hysteresis < math.inf):
            raise InputError(
                "give the filter a finite period above 0, and a hysteresis of 0 or more."
            )
        if (reason := why_too_slow(problem, period)) and not advisory:
            raise InputError(f"{problem.source}: {reason}.")
        self.certificate, self.period, self.hysteresis = (
            certificate,
            float(period),
            float(hysteresis),
        )
        self._tables, self._noise = certificate.tables, problem.noise
        self._n, self._m = len(problem.states), len(problem.inputs)
        self._delay = max((command.delay for command in problem.inputs), default=0.0)
        self.fallback = (
            np.zeros(self._m) if fallback is None else _vector(fallback, self._m, "fallback")
        )
        if not np.isfinite(self.fallback).all():
            raise InputError(
                "the fallback holds NaN or infinity. Give one finite number per input."
            )
        self._engaged = False
        self.step(certificate.grid.lower, self.fallback)  # compile now, not on the first real call
        self.reset()

    def reset(self) -> None:
        """Forget that the filter is engaged, as at the start of a new run."""
        self._engaged = False

    def step(self, estimate: ArrayLike, nominal: ArrayLike, age: float | Array = 0.0) -> Decision:
        """Decide on one command. `age` is the estimate's in seconds, or (n,) each state's."""
        x, wanted = (
            _vector(estimate, self._n, "estimate"),
            _vector(nominal, self._m, "nominal command"),
        )
        noise, result = self._noise, np.empty((2, self._m))
        if not isinstance(age, float | int):
            ages = np.abs(np.broadcast_to(age, self._n))
            age = float(ages.min())
            noise = noise + self._tables.max_rate * (ages - age)
        caution = 1 + self.hysteresis * self._engaged
        latency = abs(age) + self._delay
        outcome, value = core.decide(
            self._tables, x, noise, wanted, latency, self.period, caution, result
        )
        self._engaged = outcome >= core.CORRECTED
        fault = outcome >= core.BAD_STATE
        return Decision(
            command=self.fallback.copy() if fault else result[0],
            value=value,
            safe_control=result[1],
            overridden=outcome != core.PASSED,
            reason=_REASONS[outcome],
            clamped=outcome == core.CLAMPED,
            fault=fault,
        )


def why_too_slow(problem: Problem, period: float) -> str:
    """Say why the robot would not hold a command for a whole period, or return an empty string."""
    timeouts = [(u.timeout, u.name) for u in problem.inputs if u.timeout is not None]
    timeout, name = min(timeouts, default=(math.inf, ""))
    if timeout >= period:
        return ""
    return (
        f"the robot drops {name} after its `timeout` of {timeout:g} s, before the period of "
        f"{period:g} s is over. Use a period of {timeout:g} s or less"
    )


def _vector(values: ArrayLike, size: int, name: str) -> Array:
    vector = np.array(values, dtype=float, ndmin=1)
    if vector.shape != (size,):
        raise InputError(f"the {name} has shape {vector.shape}. Give {size} number(s).")
    return vector
