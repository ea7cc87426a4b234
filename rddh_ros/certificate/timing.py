"""Whether a certificate can be held at a timing, and if not, why, and which timing would do."""

import math
from collections.abc import Sequence
from dataclasses import replace

from rddh_ros.certificate.result import Certificate, GridCertificate
from rddh_ros.problem import Problem, Timing
from rddh_ros.problem.model import FilterSection

_ENOUGH_TO_HOLD = 0.3  # of the safe set: an age that leaves the filter less is not chosen unasked
_FASTER = (2, 5, 10, 50)


def timing_for_filter(
    certificate: Certificate, period: float, max_age: float | None, jitter: float
) -> Timing:
    """Return a filter's timing. If no `max_age` is given anywhere, it is one period or less."""
    if max_age is not None:
        return Timing(float(period), float(max_age), float(jitter))
    return _first_held(certificate, period, jitter, (period, period / 4, 0.0))


def timing_for_monitor(
    certificate: Certificate, period: float | None = None, jitter: float | None = None
) -> Timing:
    """Return the timing of a monitor that was given no `max_age`.

    It is as `timing_for_filter`, but tries older estimates first: 0.25 s suits odometry at 10 Hz.
    """
    section = certificate.problem.filter
    period, jitter = period or section.period, section.jitter if jitter is None else jitter
    longer = [age for age in (0.25, 0.1) if age > period]
    return _first_held(certificate, period, jitter, (*longer, period, period / 2))


def _first_held(
    certificate: Certificate, period: float, jitter: float, ages: Sequence[float]
) -> Timing:
    """Return the timing that suits the part which needs the freshest estimates."""
    timings = (_first_held_by(own, period, jitter, ages) for _, own in certificate.parts)
    return min(timings, key=lambda timing: timing.max_age)


def _first_held_by(
    certificate: GridCertificate, period: float, jitter: float, ages: Sequence[float]
) -> Timing:
    """Return the problem's age, the stored set's, the first that holds enough, or the last."""
    declared, sets = certificate.problem.filter.max_age, certificate.filter_sets
    if declared is not None:
        ages = [declared]
    elif sets.stored and sets.stored.timing.covers(Timing(period, 0.0, jitter)):
        ages = [min(ages[0], sets.stored.timing.max_age)]
    *older, last = (Timing(float(period), float(age), float(jitter)) for age in ages)
    if certificate.why_no_filter:
        return (*older, last)[0]
    return next(
        (each for each in older if sets.at(each, _ENOUGH_TO_HOLD / 2).share >= _ENOUGH_TO_HOLD),
        last,
    )


def why_too_slow(problem: Problem, timing: Timing) -> str:
    """Say why the robot may drop a command before the next arrives, or return an empty string."""
    timeouts = [(u.timeout, u.name) for u in problem.inputs if u.timeout is not None]
    timeout, name = min(timeouts, default=(math.inf, ""))
    if timeout >= timing.period + timing.jitter:
        return ""
    cause = f"the robot drops {name} after its `timeout` of {timeout:g} s, before the period of "
    if timing.jitter:
        return (
            f"{cause}{timing.period:g} s and the jitter of {timing.jitter:g} s are over. Make the "
            f"two add up to {timeout:g} s or less"
        )
    return f"{cause}{timing.period:g} s is over. Use a period of {timeout:g} s or less"


def why_not_held(certificate: Certificate, timing: Timing) -> str:
    """Say why a certificate that can filter cannot at this timing, or return an empty string.

    An unproved certificate promises nothing at any timing, so only its timeouts are checked.
    """
    reasons = (_why_not_held_by(own, timing) for _, own in certificate.parts)
    return next(filter(None, reasons), "")


def _why_not_held_by(certificate: GridCertificate, timing: Timing) -> str:
    sets, problem = certificate.filter_sets, certificate.problem
    if too_slow := why_too_slow(problem, timing):
        return too_slow
    if not certificate.proved or not sets.at(timing).is_empty:
        return ""
    reaches = ", ".join(
        f"{state.name} only to within {reach:.2g} {state.unit}".strip()
        for state, reach in zip(problem.states, sets.at(timing).padding, strict=True)
    )
    cause = (
        f"a period of {timing.period:g} s with estimates up to {timing.max_age:g} s old cannot be "
        f"held: by the time that a command acts, the filter knows {reaches}, and it finds no way "
        "to keep so wide a box inside the constraint"
    )
    faster = [Timing(*(float(f"{t / k:.2g}") for t in vars(timing).values())) for k in _FASTER]
    if not all(sets.at(faster[end]).is_empty for end in (0, -1)):
        held = next(each for each in faster if not sets.at(each).is_empty)
        jitter = f", jitter {held.jitter:g}" if timing.jitter else ""
        return f"{cause}. This would work: period {held.period:g}, max_age {held.max_age:g}{jitter}"
    widths = ["`noise`", "`play`", "`delay`"]
    given = [True, any(state.play for state in problem.states), any(problem.delays)]
    culprits = " or ".join(word for word, is_given in zip(widths, given, strict=True) if is_given)
    return (
        f"{cause}. Nor can a timing {_FASTER[-1]} times as fast, so the {culprits} is too large "
        "for the safe set. Lower that, or widen the constraint"
    )


def describe_filter(certificate: Certificate) -> tuple[str, str]:
    """Say what a certificate that can filter holds, and at which timing or why at none."""
    if not certificate.proved:
        return "filters without a guarantee", "not checked, since the set is unproved"
    timing = timing_for_monitor(certificate)
    which = "the default" if certificate.problem.filter == FilterSection() else "the problem's"
    if why_not := why_not_held(certificate, timing):
        return "holds nothing", f"{which} does NOT hold: {why_not}. `advisory` runs it unproved."
    sets = [own.filter_sets.at(timing) for _, own in certificate.parts]
    share, stops = math.prod(each.share for each in sets), all(each.stops for each in sets)
    jitter = f", and a jitter of {timing.jitter:g} s" if timing.jitter else ""
    return (
        f"holds {share:.0%} of the safe set{', by stopping' if stops else ''}",
        f"{which} holds: a period of {timing.period:g} s, with estimates up to "
        f"{timing.max_age:g} s old{jitter}",
    )


def with_filter_set(certificate: GridCertificate, cache: bool) -> GridCertificate:
    """Return the certificate with the filter's set for its problem's timing, if that holds."""
    certificate.filter_sets.uses_disk = cache
    (holds, sentence), timing = describe_filter(certificate), timing_for_monitor(certificate)
    found = None if why_not_held(certificate, timing) else certificate.filter_sets.at(timing)
    summary = replace(certificate.summary, holds=holds, timing=sentence)
    return replace(certificate, summary=summary, filter_set=found)
