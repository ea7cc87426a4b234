"""Whether a certificate can be held at a timing, and if not, which timing would do."""

import math
from collections.abc import Sequence

from rddh_ros.certificate import Certificate
from rddh_ros.problem import Problem
from rddh_ros.runtime.landing import Timing, landing_for

DEFAULT_PERIOD = 0.05  # seconds
_FASTER = (2, 5, 10, 50)


def timing_for_filter(certificate: Certificate, period: float, jitter: float) -> Timing:
    """Return the timing without a given `max_age`: one period, or less if that cannot be held."""
    return _first_held(certificate, period, jitter, (period, period / 4, 0.0))


def timing_for_monitor(certificate: Certificate, period: float, jitter: float) -> Timing:
    """Return the timing of a monitor that was given no `max_age`.

    It is as `timing_for_filter`, but tries older estimates first: 0.25 s suits odometry at 10 Hz.
    """
    longer = [age for age in (0.25, 0.1) if age > period]
    return _first_held(certificate, period, jitter, (*longer, period, period / 2))


def _first_held(
    certificate: Certificate, period: float, jitter: float, ages: Sequence[float]
) -> Timing:
    """Return the first timing whose landing set is ample, or else the last."""
    timings = [Timing(float(period), float(age), float(jitter)) for age in ages]
    if certificate.why_no_filter:
        return timings[0]
    # A proof that comes to nothing is slow, so see whether the easiest timing has any hope.
    if all(landing_for(certificate, timings[end]).is_empty for end in (0, -1)):
        return timings[-1]
    held = (each for each in timings if landing_for(certificate, each).is_ample)
    return next(held, timings[-1])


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


def why_not_held(certificate: Certificate, timing: Timing) -> str:
    """Say why a certificate that can filter cannot at this timing, or return an empty string.

    An unproved certificate promises nothing at any timing, so only its timeouts are checked.
    """
    if too_slow := why_too_slow(certificate.problem, timing.period):
        return too_slow
    if not certificate.proved or not landing_for(certificate, timing).is_empty:
        return ""
    cause = (
        f"a period of {timing.period:g} s with estimates up to {timing.max_age:g} s old cannot be "
        "held: from no state does every estimate have an escape"
    )
    faster = [Timing(*(float(f"{t / k:.2g}") for t in vars(timing).values())) for k in _FASTER]
    if not all(landing_for(certificate, faster[end]).is_empty for end in (0, -1)):
        held = next(each for each in faster if not landing_for(certificate, each).is_empty)
        jitter = f", jitter {held.jitter:g}" if timing.jitter else ""
        return f"{cause}. This would work: period {held.period:g}, max_age {held.max_age:g}{jitter}"
    delay = " or the inputs' `delay`" if any(u.delay for u in certificate.problem.inputs) else ""
    return (
        f"{cause}. Nor can a timing {_FASTER[-1]} times as fast, so the `noise`{delay} is too "
        "large for the safe set. Lower that, or widen the constraint"
    )


def default_timing_sentence(certificate: Certificate) -> str:
    """Say whether a certificate that can filter does so at the monitor's default timing."""
    if not certificate.proved:
        return "not checked, since the set is unproved"
    timing = timing_for_monitor(certificate, DEFAULT_PERIOD, 0.0)
    if why_not := why_not_held(certificate, timing):
        return f"the default does NOT hold: {why_not}. `advisory` runs it unproved."
    return (
        f"the default holds: a period of {timing.period:g} s, with estimates up to "
        f"{timing.max_age:g} s old"
    )


def describe_default_timing(certificate: Certificate) -> str:
    """Return a line for the summary of `rddh certify`, or nothing if it can only monitor."""
    if certificate.why_no_filter:
        return ""
    return f"Timing     {default_timing_sentence(certificate)}\n"
