"""The facts about a certificate: how much is certified, from what, and with which doubts."""

from dataclasses import dataclass, field

from rddh_ros.bounds.gap import REMEDIES, SLIGHT
from rddh_ros.problem import Problem
from rddh_ros.problem.map_warnings import map_warnings
from rddh_ros.problem.scans import Scanner
from rddh_ros.proof.checker.base.escapes import Proof

ESTIMATED = (
    "The bounds are estimates from data, which can refute bounds but never prove them. Check them "
    "against what you know of the robot, then remove `estimated: true` from the problem file."
)
UNPROVED = (
    "This set is unproved: it may call unsafe states safe. Certify again, without --no-proof, "
    "before you rely on it."
)
CONSTRAINT_FUNCTION = "A Python function narrows the constraint."
STOP_OVERRIDDEN = (
    "A STOP COMMAND CAN BE OVERRIDDEN: by the bounds, the robot may move on under zero input, so "
    "near the edge the filter steers. `pass_fallback` lets a stop pass, without the guarantee."
)
_MOST_NOTES = 12


@dataclass(frozen=True)
class RecordingFacts:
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
        assumed: by topic, the fields of the commands that are no inputs and never changed.
        solver_share: as `share`, for the set that the solver proposed to the proof.
        proof_loss: where the proof fails and what would help, if it loses much of that set.
        gap_size: the mean gap at the boundary, as a share of the fastest motion.
        advice: for a small set, its cause and the changes that were tried and help.
        never_covered: the certified states, and the inputs, that lie beyond the recordings.
        image_warnings: about the greys in the maps' images, which a certificate does not keep.
        holds, timing: what the filter can hold, and at which timing or why at none; or empty.
        parts: if there are several, a sentence on each.
        scanners: by topic, what the recordings show of each scan's scanner.
    """

    version: str
    sources: list[RecordingFacts]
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
    assumed: dict[str, dict[str, float]] = field(default_factory=dict)
    solver_share: float = 0.0
    proof_loss: str = ""
    gap_size: float = 1.0
    advice: list[str] = field(default_factory=list)
    never_covered: list[str] = field(default_factory=list)
    image_warnings: list[str] = field(default_factory=list)
    holds: str = ""
    timing: str = ""
    parts: list[str] = field(default_factory=list)
    scanners: dict[str, Scanner] = field(default_factory=dict)

    def describe(
        self, problem: Problem, reach: bool, why_no_filter: str | None, proved: bool
    ) -> str:
        """Return the summary as a few lines of text."""
        clocks = "; ".join(sorted({source.clock for source in self.sources}))
        data = f"{self.samples:,} samples, {self.seconds:,.1f} s"
        kind = f"{'reach-avoid' if reach else 'avoid'}, {problem.sampling.method}"
        frames = ", ".join(f"{topic} in {frame}" for topic, frame in self.frames.items())
        terms = ", ".join(
            f"{name} {share:.0%}" for name, share in self.gap.items() if share >= 0.005
        )
        standing = "" if proved else ", unproved"
        rows = [
            *([("Filter", self.holds), ("Timing", self.timing)] if self.holds else []),
            ("Certified", f"{self.share:.1%} of the allowed states{standing}"),
            *(("" if k else "Parts", line) for k, line in enumerate(self.parts)),
            ("Extent", f"the set {self.describe_extent(problem)}; not all between need be safe"),
            ("Proof", self.standing(proved)),
            *([("Not proved", self.proof_loss)] if self.proof_loss else []),
            ("Data", f"{data}, {len(self.sources):,} recording(s)"),
            ("Clock", clocks),
            *([("Frame", frames)] if frames else []),
            *([("Assumes", self.describe_assumed())] if self.assumed else []),
            ("Audit", f"the data do not contradict the {problem.bounds.form} bounds"),
            ("Solve", f"{kind}; {self.outcome(problem, proved)}"),
            *([("Limited by", terms)] if self.could_gain else []),
            *(("" if k else "To gain", line) for k, line in enumerate(self.ways_to_gain())),
            ("Use", f"monitors only: {why_no_filter}" if why_no_filter else "monitors and filters"),
        ]
        notes = self._distinct_notes()
        rows += [("Note", note) for note in notes[:_MOST_NOTES]]
        if len(notes) > _MOST_NOTES:
            rows.append(("Note", f"{len(notes) - _MOST_NOTES} more; `rddh report` lists them all."))
        rows += [("Warning", text) for text in self.doubts_of_maps(problem)]
        if problem.bounds.estimated:
            rows += [("Evidence", str(problem.bounds.checked))] if problem.bounds.checked else []
            rows += [("Warning", text) for text in self.doubts_of_estimates()]
        if not proved:
            rows.append(("Warning", UNPROVED))
        return "\n".join(f"{label:<11}{text}" for label, text in rows)

    @property
    def could_gain(self) -> bool:
        """Whether the bounds give enough away, and leave enough uncertified, to be worth a word."""
        return self.gap_size > SLIGHT and self.share < 0.9

    def describe_extent(self, problem: Problem) -> str:
        """Say how far the set reaches along each state."""
        phrases = []
        for state, (low, high) in zip(problem.states, self.extent, strict=True):
            span = f"{low:.3g} to {high:.3g} {state.unit}".strip()
            whole_turn = state.periodic and high - low > state.width - 1.5 * state.spacing
            span = "any distance" if state.unbounded else "a full turn" if whole_turn else span
            phrases.append(f"{span} in {state.name}")
        return f"spans {', '.join(phrases)}"

    def describe_assumed(self) -> str:
        """Say what the commands' other fields are taken to be."""
        pairs = [pair for fields in self.assumed.values() for pair in fields.items()]
        named = [f"{path} = {value:g}" for path, value in pairs if value]
        zeros = [f"0 in {'the other' if named else 'all'} fields that are no inputs"] * (
            len(named) < len(pairs)
        )
        return f"commands have {', and '.join(named + zeros)}, as recorded"

    def ways_to_gain(self) -> list[str]:
        """Return what was tried and helps; or else the largest term's remedy, if it matters."""
        if self.advice or not self.could_gain:
            return self.advice
        return [REMEDIES[max(self.gap, key=lambda name: self.gap[name])]]

    def doubts_of_estimates(self) -> list[str]:
        """Return the warnings for a problem whose bounds are `estimated`."""
        beyond = (
            "The estimated bounds are used beyond the data, which never covered "
            f"{'; '.join(self.never_covered)}."
        )
        return [ESTIMATED, beyond] if self.never_covered else [ESTIMATED]

    def doubts_of_maps(self, problem: Problem) -> list[str]:
        """Return the warnings about a problem's maps and keep-out masks."""
        return map_warnings(problem) + self.image_warnings

    def standing(self, proved: bool) -> str:
        """Say whether the set is proved, and how much of the solver's proposal that kept."""
        if not proved:
            return "none: the set is unproved"
        return f"{self.share:.1%} proved, of the {self.solver_share:.1%} that the solver proposed"

    def outcome(self, problem: Problem, proved: bool = False) -> str:
        """Say for how long the certified states are safe."""
        if problem.safety.horizon is not None:
            return f"solved to the horizon of {self.horizon:g} s, not to convergence"
        if self.converged and not self.steps:
            return "the robot can stop anywhere, so its set is all that is allowed"
        if self.converged:
            return f"converged: looking more than {self.horizon:.3g} s ahead changes nothing"
        if proved:
            return f"NOT converged {self.horizon:.3g} s ahead, which the proof does not need"
        return f"NOT converged, so it holds for {self.horizon:.3g} s only"

    def all_notes(self) -> list[str]:
        """Return the certificate's own notes, then each recording's."""
        return self.notes + [f"{s.name}: {note}" for s in self.sources for note in s.notes]

    def _distinct_notes(self) -> list[str]:
        """As `all_notes`, but a note that several recordings share is given once."""
        names: dict[str, list[str]] = {}
        for source in self.sources:
            for note in source.notes:
                names.setdefault(note, []).append(source.name)
        return self.notes + [
            f"{first} and {len(others):,} more: {note}" if others else f"{first}: {note}"
            for note, (first, *others) in names.items()
        ]


def assumptions_of_functions(problem: Problem, proof: Proof) -> list[str]:
    """Say what a proof assumes of the Python functions behind it, between their samples."""
    sentences = []
    for name, cells in (("constraint", proof.allowed), ("target", proof.goal)):
        if cells is not None:
            sizes = ", ".join(
                f"{state.width / count:.3g} in {state.name}"
                for state, count in zip(problem.states, cells.shape, strict=True)
                if count > 1
            )
            spacing = f" They are {sizes} apart." if sizes else ""
            sentences.append(
                f"The proof assumes that the Python {name} function is 0 or more between "
                f"neighbouring samples at which it is.{spacing}"
            )
    return sentences
