"""Recordings judged by the monitor's own logic, without ROS."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from rddh_ros.bounds.audits.breaches import find_breaches
from rddh_ros.bounds.audits.jumps import find_jumps
from rddh_ros.bounds.data.remainder import covering_recordings
from rddh_ros.bounds.data.steps import gather_steps
from rddh_ros.certificate import Certificate
from rddh_ros.errors import ContradictionError, InputError
from rddh_ros.recordings import Recording, RecordingsLike, Trajectory, read_recordings
from rddh_ros.recordings.bags.message_types import load_definitions
from rddh_ros.recordings.bags.other_fields import departures
from rddh_ros.recordings.fleet.agreement import common_frames, common_units
from rddh_ros.recordings.fleet.reading import as_list
from rddh_ros.recordings.series import Request
from rddh_ros.replay_scans import ScanPlayer, Slowdown, scan_player
from rddh_ros.runtime.feeds import by_topic
from rddh_ros.runtime.monitor import Monitor, Settings, Verdict
from rddh_ros.runtime.scans.limiting import MOST_CLEARANCE
from rddh_ros.support.arrays import Array
from rddh_ros.support.files import PathLike
from rddh_ros.support.progress import progress_bar

MISMATCH_SHOWN_FOR = 2.0  # seconds


@dataclass(frozen=True)
class Gate:
    """What a recording must meet to pass, besides staying in the safe set and the bounds.

    Attributes:
        max_gap: the longest stretch that may go unjudged, in seconds.
        min_coverage: the least share of its time that must be judged.
        allow_unread: pass in spite of skipped files and lost parts of files.
        fail_on_override: the filter must not have needed to step in.
    """

    max_gap: float = 1.0
    min_coverage: float = 0.9
    allow_unread: bool = False
    fail_on_override: bool = False


@dataclass(frozen=True)
class Episode:
    """A stretch of time, in seconds from the start of the recording, within one of its runs."""

    run: int
    start: float
    end: float
    lowest_value: float


@dataclass(frozen=True, eq=False)
class Replay:
    """One recording, sample by sample. The robot was not filtered, so `command` never acted.

    Attributes:
        run: (T,) which unbroken stretch each sample is in.
        nominal: (T, m) NaN where no command was in force.
        intervenes: (T,) the filter would have changed a command since the sample before.
        reason: (T,) why, or an empty string.
        clamped: (T,) only because the command was beyond its range.
        mismatch: (T,) the robot had broken the certificate's bounds within the last two seconds.
        contradiction: how the recording breaks `max_rate`, or empty.
        departures: how its commands depart from the fields that the certificate assumes.
        breaches: for each state that breaks its bounds, where and by how much at the worst.
        unscanned: (T,) a scan was missing or unusable, so `value` is of the fixed obstacles alone.
        slowdowns: the few moments at which a scan would have slowed the robot most.
    """

    recording: Recording
    notes: list[str]
    contradiction: str
    period: float
    run: Array
    time: Array
    states: Array
    nominal: Array
    command: Array
    safe_control: Array
    value: Array
    intervenes: Array
    reason: Array
    clamped: Array
    mismatch: Array
    departures: list[str] = field(default_factory=list)
    breaches: list[str] = field(default_factory=list)
    unscanned: Array = field(default_factory=lambda: np.zeros(0, bool))
    slowdowns: list[Slowdown] = field(default_factory=list)

    @property
    def durations(self) -> Array:
        """(T,) the seconds from each sample to the next of its run."""
        return np.append(np.diff(self.time) * (np.diff(self.run) == 0), 0)

    @property
    def restarts(self) -> bool:
        """Whether runs have a clock each, so that a time alone names no moment."""
        return bool((np.diff(self.time) <= 0).any())

    @property
    def stayed_safe(self) -> bool:
        """Whether the value was 0 or more at every sample that was judged."""
        return bool((self.value >= 0).all())

    @property
    def obeys_bounds(self) -> bool:
        """Whether neither the audit nor the monitor's live check found the bounds broken."""
        return not self.contradiction and not self.mismatch.any()

    @property
    def seconds_recorded(self) -> float:
        """The length of the recording, gaps included."""
        return self.recording.seconds or float(self.durations.sum())

    @property
    def seconds_judged(self) -> float:
        """That length, less the gaps in which no state was usable."""
        return self.seconds_recorded - sum(end - start for start, end in self.recording.gaps)

    @property
    def coverage(self) -> float:
        """The share of the recording's time that was judged. A lone sample covers none."""
        return self.seconds_judged / self.seconds_recorded if self.seconds_recorded else 0.0

    @property
    def longest_gap(self) -> float:
        """In seconds, or 0 without one."""
        return max((end - start for start, end in self.recording.gaps), default=0.0)

    @property
    def longest_unscanned(self) -> float:
        """The longest stretch without a usable scan, in seconds."""
        episodes = self.episodes(self.unscanned) if self.unscanned.any() else []
        return max((episode.end - episode.start for episode in episodes), default=0.0)

    def share_of_time(self, flags: Array) -> float:
        """Return the share of the time between samples for which (T,) flags are set."""
        weights = np.roll(self.durations, 1)  # a flag speaks of the step before its sample
        return float(weights[flags].sum() / weights.sum()) if weights.any() else 0.0

    def failures(self, gate: Gate | None = None) -> list[str]:
        """Return each way in which the recording fails a gate, as in "left the safe set"."""
        gate, recording = gate or Gate(), self.recording
        checks = {
            "left the safe set": not self.stayed_safe,
            "broke the bounds": not self.obeys_bounds,
            "departed from the assumed commands": self.departures,
            "needed the filter": gate.fail_on_override and self.intervenes.any(),
            "could not be read whole": recording.unread and not gate.allow_unread,
            "had skipped files beside it": recording.skipped and not gate.allow_unread,
            f"went unjudged for over {gate.max_gap:g} s": self.longest_gap > gate.max_gap,
            f"had no usable scan for over {gate.max_gap:g} s": self.longest_unscanned
            > gate.max_gap,
            f"had under {100 * gate.min_coverage:g}% of its time judged": (
                self.coverage < gate.min_coverage
            ),
        }
        return [failure for failure, applies in checks.items() if applies]

    def episodes(self, flags: Array) -> list[Episode]:
        """Return the stretches in which (T,) flags are set."""
        continues = np.append(False, flags[:-1] & flags[1:] & (np.diff(self.run) == 0))
        starts = np.flatnonzero(flags & ~continues)
        ends = np.flatnonzero(flags & ~np.append(continues[1:], False))
        return [
            Episode(
                int(self.run[a]),
                float(self.time[a]),
                float(self.time[b]),
                float(self.value[a : b + 1].min()),
            )
            for a, b in zip(starts, ends, strict=True)
        ]


def replay(
    certificate: Certificate,
    recordings: RecordingsLike,
    *,
    period: float | None = None,
    msg_paths: Sequence[PathLike] = (),
    rename_frames: Mapping[str, str] | None = None,
    cache: bool = True,
    progress: bool = False,
) -> list[Replay]:
    """Judge each recording, as a monitor with this `period` would have while only observing.

    Args:
        certificate: what to judge by.
        recordings, msg_paths, rename_frames, cache, progress: as for `certify`.
        period: in seconds; by default that of the problem's `filter` section.

    Returns:
        One result per recording. It passes if its `failures()` are none.

    Raises:
        InputError: a recording cannot be read, or is in another frame than the certificate.
    """
    period = certificate.problem.filter.period if period is None else period
    if not 0 < period < math.inf:
        raise InputError(f"the period is {period:g} s. Give a finite period above 0.")
    recordings = as_list(recordings)
    request = Request.of(certificate.problem, load_definitions(msg_paths))
    request = request.as_sent().in_units(certificate.summary.units)
    read = read_recordings(
        request, recordings, rename_frames=rename_frames, cache=cache, progress=progress
    )
    common_units(read)
    for recording in read:
        common_frames([recording], rename_frames, certificate.summary.frames)
    settings = Settings(period, math.inf, math.inf, mode="observe", advisory=True, overhearing=0.0)
    monitor, results = Monitor(certificate, settings), []
    with progress_bar("replaying", len(read), "recording", progress) as bar:
        for recording in read:
            results.append(
                _replay(monitor, recording, scan_player(monitor, recording, rename_frames))
            )
            bar.update()
    if all(each.obeys_bounds for each in results):
        return results
    request = Request.of(certificate.problem, request.definitions)
    as_acted = read_recordings(
        request.in_units(certificate.summary.units),
        recordings,
        rename_frames=rename_frames,
        cache=cache,
    )
    return [
        each if each.obeys_bounds else replace(each, breaches=_breaches(certificate, each, acted))
        for each, acted in zip(results, as_acted, strict=True)
    ]


def _breaches(certificate: Certificate, result: Replay, acted: Recording) -> list[str]:
    """Describe the worst breach of each `within`, or else what the monitor's own check found."""
    problem = certificate.problem
    problem = replace(problem, sampling=replace(problem.sampling, leave_out=()))
    if not acted.trajectories:
        return result.breaches
    steps = gather_steps(problem, [acted])
    worst = {each.state: each for each in reversed(find_breaches(problem, steps))}
    return [worst[c].describe(problem, steps) for c in sorted(worst)] or result.breaches


def _replay(monitor: Monitor, recording: Recording, scans: ScanPlayer | None) -> Replay:
    problem, runs = monitor.certificate.problem, recording.trajectories
    if not runs:
        raise InputError(f"{recording.name}: at no time are all states known. Leave it out.")
    steps, contradiction = gather_steps(problem, [recording]), ""
    try:
        _, glitches, notes = find_jumps(
            covering_recordings(problem, steps).problem, steps, [recording.name]
        )
    except ContradictionError as error:
        glitches, notes = np.zeros(len(steps), dtype=bool), []
        contradiction = str(error).removeprefix(f"{problem.source}: ")
    sizes = [len(run.time) for run in runs]

    command, safe_control = np.empty((2, len(steps), len(problem.inputs)))
    value = np.empty(len(steps))
    reason = np.full(len(steps), "", dtype=object)
    clamped, mismatch, unscanned = np.zeros((3, len(steps)), dtype=bool)
    cycles = _cycles(monitor, recording, np.split(glitches, np.cumsum(sizes)[:-1]), scans)
    breaches: list[str] = []
    for row, (verdict, intervention) in enumerate(cycles):
        if verdict.mismatch and not breaches:
            breaches.append(_first_mismatch(monitor, steps.time[row], steps.inputs[row]))
        command[row], safe_control[row] = verdict.advice, verdict.safe_control
        value[row] = verdict.value
        mismatch[row] = steps.time[row] - monitor.mismatch_time <= MISMATCH_SHOWN_FOR
        if scans and scans.trouble and verdict.state is not None:
            unscanned[row] = True
            value[row] = min(monitor.certificate.value(verdict.state), MOST_CLEARANCE)
        if intervention and not (scans and scans.is_starting):
            reason[row], clamped[row] = intervention.reason, intervention.clamped
    return Replay(
        recording=recording,
        notes=[*recording.notes, *(note.removeprefix(f"{recording.name}: ") for note in notes)],
        contradiction=contradiction,
        period=monitor.settings.period,
        run=np.repeat(np.arange(len(runs)), sizes),
        time=steps.time,
        states=np.concatenate([run.states for run in runs]),
        nominal=steps.inputs,
        command=command,
        safe_control=safe_control,
        value=value,
        intervenes=reason != "",
        reason=reason,
        clamped=clamped,
        mismatch=mismatch,
        departures=departures(recording.other_fields, monitor.certificate.summary.assumed),
        breaches=breaches,
        unscanned=unscanned,
        slowdowns=scans.slowdowns if scans else [],
    )


def _first_mismatch(monitor: Monitor, time: float, inputs: Array) -> str:
    problem, (c, miss) = monitor.certificate.problem, monitor.latest_miss
    pairs = zip(problem.inputs, inputs.tolist(), strict=True)
    commands = ", ".join(f"{command.name} {value:.3g}" for command, value in pairs)
    bound = "Lipschitz and disturbance bounds" if problem.bounds.learned[c] else "`within`"
    return (
        f"at {time:.2f} s, {problem.states[c].name} is {miss:.3g} beyond all that its {bound} "
        "and the noise allow" + (f", under {commands}" if commands else "")
    )


def _cycles(
    monitor: Monitor, recording: Recording, glitches: list[Array], scans: ScanPlayer | None
) -> Iterator[tuple[Verdict, Verdict | None]]:
    """Feed a recording to the monitor. The check of the bounds carries on through its gaps."""
    gap_starts, gap_ends = np.reshape(recording.gaps, (-1, 2)).T
    # The recorder may have missed commands in a gap, so any that is permitted or seen may act.
    seen = [run.inputs for run in recording.trajectories if run.inputs is not None]
    inputs = np.vstack([monitor.certificate.problem.input_ranges.T, *seen])
    anything = np.array([np.nanmin(inputs, axis=0), np.nanmax(inputs, axis=0)])
    ended = math.inf
    for run, skip in zip(recording.trajectories, glitches, strict=True):
        began = run.time[0]
        if ended < began and ((gap_starts <= ended + 1e-9) & (began - 1e-9 <= gap_ends)).any():
            monitor.assume(ended, anything)
        else:
            monitor.reset()
        yield from _run_cycles(monitor, run, skip, scans)
        ended = run.time[-1]


def _run_cycles(
    monitor: Monitor, run: Trajectory, glitches: Array, scans: ScanPlayer | None
) -> Iterator[tuple[Verdict, Verdict | None]]:
    """Yield each sample's verdict, and the gravest since the sample before that intervenes."""
    problem = monitor.certificate.problem
    state_topics, input_topics = by_topic(problem.states), by_topic(problem.inputs)
    times = run.time if run.input_time is None else run.input_time
    sent = np.maximum(times, run.time[0]).tolist() if problem.inputs else []
    commands = run.inputs.tolist() if run.inputs is not None else []
    pending, in_force = 0, False
    for row, (now, state) in enumerate(zip(run.time.tolist(), run.states.tolist(), strict=True)):
        verdicts = []
        while pending < len(sent) and sent[pending] <= now:
            monitor.tick(sent[pending])
            for topic, indices in input_topics.items():
                monitor.commands.put(topic, [commands[pending][i] for i in indices], sent[pending])
            in_force = not any(map(math.isnan, commands[pending]))
            if sent[pending] < now:
                between = monitor.cycle(sent[pending])
                verdicts += [between] if in_force else []
            pending += 1
        monitor.tick(now)
        for topic, indices in state_topics.items():
            monitor.states.put(topic, [state[i] for i in indices], now)
        if run.state_lag is not None:  # interpolating errs no more than using a state this old
            monitor.states.stamps[:] = (now - run.state_lag[row]).tolist()
        if glitches[row]:
            monitor.disregard_state()
        verdict = scans.cycle(now) if scans else monitor.cycle(now)
        verdicts += [verdict] if in_force else []
        intervening = (each for each in verdicts if each.intervenes)
        yield verdict, min(intervening, key=lambda each: each.clamped, default=None)
