"""The facts about a certificate: how much is certified, from what, and with which doubts."""

from dataclasses import dataclass, field

from rddh_ros.bounds.gap import REMEDIES
from rddh_ros.problem import Problem

ESTIMATED = (
    "The bounds are estimates from data, which can refute bounds but never prove them. Check them "
    "against what you know of the robot, then remove `estimated: true` from the problem file."
)
_MOST_NOTES = 12


@dataclass(frozen=True)
class Source:
    """One recording behind a certificate."""

    name: str
    sha256: str
    clock: str
    samples: int
    seconds: float
    notes: list[str]


@dataclass(frozen=True)
class Spot:
    """A state and input near which the data are thin; `share` is sparsity's part of the gap."""

    state: list[float]
    inputs: list[float]
    share: float


@dataclass(frozen=True)
class Summary:
    """Plain data, stored in the certificate as JSON.

    Attributes:
        types: the recorded message type of each topic.
        samples, seconds: of data that passed the audit.
        period: the median span of the paper's samples, in seconds.
        overlap: per state, the least overlap of any two bounds on its rate.
        share: of the nodes that the constraint allows, those that are certified.
        extent: per state, the least and greatest certified node.
        horizon: the seconds solved.
        gap: each term's share of what the bounds give away at the boundary.
        frames: the recorded `frame_id` of each state's topic, where it had one.
        units: what the recorded columns stated, for each signal that has no unit in the problem.
    """

    version: str
    sources: list[Source]
    types: dict[str, str]
    samples: int
    seconds: float
    period: float
    overlap: list[float]
    share: float
    extent: list[list[float]]
    horizon: float
    steps: int
    converged: bool
    gap: dict[str, float]
    sparse_spots: list[Spot]
    notes: list[str]
    frames: dict[str, str] = field(default_factory=dict)
    units: dict[str, str] = field(default_factory=dict)

    def describe(self, problem: Problem, reach: bool, why_no_filter: str | None) -> str:
        """Return the summary as a few lines of text."""
        extents = ", ".join(
            f"{state.name} {low:.3g} to {high:.3g} {state.unit}".strip()
            for state, (low, high) in zip(problem.states, self.extent, strict=True)
        )
        clocks = "; ".join(sorted({source.clock for source in self.sources}))
        largest = max(self.gap, key=lambda name: self.gap[name])
        data = f"{self.samples:,} samples, {self.seconds:,.1f} s"
        kind = f"{'reach-avoid' if reach else 'avoid'}, {problem.sampling.method}"
        rows = [
            ("Certified", f"{self.share:.1%} of the allowed states ({extents})"),
            ("Data", f"{data}, {len(self.sources):,} recording(s)"),
            ("Clock", clocks),
            ("Audit", f"the data do not contradict the {problem.bounds.form} bounds"),
            ("Solve", f"{kind}; {self.outcome(problem)}"),
            ("Limited by", ", ".join(f"{name} {share:.0%}" for name, share in self.gap.items())),
            ("To gain", REMEDIES[largest]),
            ("Use", f"monitors only: {why_no_filter}" if why_no_filter else "monitors and filters"),
        ]
        if self.frames:
            rows.insert(3, ("Frame", ", ".join(f"{t} in {f}" for t, f in self.frames.items())))
        notes = self.all_notes()
        rows += [("Note", note) for note in notes[:_MOST_NOTES]]
        if len(notes) > _MOST_NOTES:
            rows.append(("Note", f"{len(notes) - _MOST_NOTES} more; `rddh report` lists them all."))
        if problem.bounds.estimated:
            rows.append(("Warning", ESTIMATED))
        return "\n".join(f"{label:<11}{text}" for label, text in rows)

    def outcome(self, problem: Problem) -> str:
        """Say for how long the certified states are safe."""
        if problem.safety.horizon is not None:
            return f"solved to the horizon of {self.horizon:g} s, not to convergence"
        if self.converged:
            return f"converged after {self.horizon:.3g} s"
        return f"NOT converged, so it holds for {self.horizon:.3g} s only"

    def all_notes(self) -> list[str]:
        """Return the certificate's own notes, then each recording's."""
        return self.notes + [f"{s.name}: {note}" for s in self.sources for note in s.notes]
