"""The report's tables of states, inputs and bounds, each with its name and its unit."""

from collections.abc import Iterator, Sequence

from rddh_ros.certificate import Certificate
from rddh_ros.problem import Input, Problem, State
from rddh_ros.report.html import Markup, table, tag
from rddh_ros.support.arrays import Array


def bounds_section(certificate: Certificate) -> list[Markup]:
    """Return the section on what was declared, and what the audit found."""
    problem, summary = certificate.problem, certificate.summary
    states = (
        (s.name, _origin(s), _span(*s.range, s), s.points, _with(s.noise, s), _with(s.play, s))
        for s in problem.states
    )
    parts = [
        tag("h2", "Assumptions and their audit"),
        tag(
            "p",
            f"These {problem.bounds.form} bounds are "
            f"{'estimated' if problem.bounds.estimated else 'declared'}. The audit found no two "
            "bounds on the same velocity that fail to meet. That does not prove them true.",
        ),
        table(("State", "From", "Range of the grid", "Points", "Noise", "Play"), states),
    ]
    if problem.inputs:
        rows = ((u.name, _origin(u), _span(*u.range, u), f"{u.delay:g} s") for u in problem.inputs)
        parts.append(table(("Input", "From", "Range", "Delay"), rows))
    rates = [
        ("" if k else state.name, *row)
        for c, state in enumerate(problem.states)
        for k, row in enumerate(_bounds_on_rate(problem, c, summary.overlap[c]))
    ]
    parts.append(table(("Rate of", "Bound", "Value"), rates))
    if notes := summary.all_notes():
        listed = tag("ul", *(tag("li", note) for note in notes))
        many = tag("details", tag("summary", f"{len(notes):,} notes on the data"), listed)
        parts.append(listed if len(notes) <= 8 else many)
    return parts


def _bounds_on_rate(problem: Problem, c: int, overlap: float) -> Iterator[tuple[str, object]]:
    bounds, state, (known, within) = problem.bounds, problem.states[c], problem.known.written[c]
    unit = _per_second(state)
    if known:
        yield "Known part", tag("code", known)
    if within:
        yield "The remainder is within", tag("code", within)
    if not bounds.derived[c]:
        yield "Greatest size (max_rate)", f"{bounds.max_rate[c]:g} {unit}"
    if not bounds.learned[c]:
        return
    yield (
        "Steepest slope along the states (lipschitz_state)",
        _slopes(problem, unit, bounds.lipschitz_state[c], problem.states),
    )
    if problem.inputs:
        slopes = "not given, so only the recorded inputs are used"
        if bounds.lipschitz_input is not None:
            slopes = _slopes(problem, unit, bounds.lipschitz_input[c], problem.inputs)
        yield "Steepest slope along the inputs (lipschitz_input)", slopes
    push = bounds.lipschitz_disturbance[c] @ bounds.disturbance
    yield "Most that the disturbance adds", f"{push:.4g} {unit}"
    yield "Audit: least overlap of two bounds (0 is a close call)", f"{overlap:.3g} {unit}"


def _slopes(problem: Problem, unit: str, row: Array, signals: Sequence[State | Input]) -> str:
    if problem.bounds.form == "ball":
        return f"{row[0]:.4g}, in norm"
    named = (
        f"{slope:.4g} {unit} per {signal.unit or 'unit'} of {signal.name}"
        for slope, signal in zip(row, signals, strict=True)
        if slope
    )
    return "; ".join(named) or "0"


def _per_second(state: State) -> str:
    unit = state.unit
    if not unit:
        return "per s"
    return f"{unit}²" if unit.endswith("/s") else f"{unit}/s"


def _with(number: float, state: State) -> str:
    return f"{number:g} {state.unit}".strip()


def _span(low: float, high: float, signal: State | Input) -> str:
    if isinstance(signal, Input) and signal.values:
        return f"only {', '.join(f'{value:g}' for value in signal.values)} {signal.unit}".strip()
    if isinstance(signal, State) and signal.unbounded:
        return "any"
    if isinstance(signal, State) and signal.periodic:
        return f"a full turn, of {_with(float(f'{signal.width:.4g}'), signal)}"
    return f"{low:.4g} to {high:.4g} {signal.unit}".strip()


def _origin(signal: State | Input) -> Markup:
    return tag("code", " ".join(filter(None, (signal.source, signal.field))) or signal.name)
