"""Recordings judged by the monitor's own logic, without ROS."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.arrays import Array
from rddh_ros.bounds.jumps import find_jumps
from rddh_ros.bounds.steps import gather_steps
from rddh_ros.certificate import Certificate
from rddh_ros.errors import ContradictionError, InputError
from rddh_ros.files import PathLike
from rddh_ros.progress import progress_bar
from rddh_ros.recordings import Recording, RecordingsLike, Trajectory, read_recordings
from rddh_ros.recordings.message_types import load_definitions
from rddh_ros.recordings.series import Request
from rddh_ros.runtime.feeds import by_topic
from rddh_ros.runtime.monitor import Monitor, Settings, Verdict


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
        mismatch: (T,) the robot had broken the certificate's bounds within the last two seconds.
        contradiction: how the recording breaks `max_rate`, or empty.
    """

    recording: Recording
    notes: list[str]
    contradiction: str
    run: Array
    time: Array
    states: Array
    nominal: Array
    command: Array
    safe_control: Array
    value: Array
    intervenes: Array
    mismatch: Array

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
        return bool((self.value >= 0).all())

    @property
    def obeys_bounds(self) -> bool:
        return not self.contradiction and not self.mismatch.any()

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
    period: float = 0.05,
    msg_paths: Sequence[PathLike] = (),
    progress: bool = False,
) -> list[Replay]:
    """Judge each recording, as a monitor with this `period` would have while only observing."""
    request = Request.of(certificate.problem, load_definitions(msg_paths))
    as_sent = tuple(replace(signal, delay=0.0) for signal in request.inputs)
    request = replace(request, inputs=as_sent, rates={}, every_state=True)
    read = read_recordings(request, recordings, progress=progress)
    settings = Settings(period, state_timeout=math.inf, command_timeout=math.inf)
    monitor, results = Monitor(certificate, settings, filtering=False), []
    with progress_bar("replaying", len(read), "recording", progress) as bar:
        for recording in read:
            results.append(_replay(monitor, recording))
            bar.update()
    return results


def _replay(monitor: Monitor, recording: Recording) -> Replay:
    problem, runs = monitor.certificate.problem, recording.trajectories
    if not runs:
        raise InputError(f"{recording.name}: at no time are all states known. Leave it out.")
    steps, contradiction = gather_steps(problem, [recording]), ""
    try:
        jumps, notes = find_jumps(problem, steps, [recording.name])
    except ContradictionError as error:
        jumps, notes = np.zeros(len(steps), dtype=bool), []
        contradiction = str(error).removeprefix(f"{problem.source}: ")
    sizes = [len(run.time) for run in runs]
    after_jump = np.split(jumps | np.roll(jumps, 1), np.cumsum(sizes)[:-1])

    m = len(problem.inputs)
    command, safe_control = np.empty((2, len(steps), m))
    value, (intervenes, mismatch) = np.empty(len(steps)), np.empty((2, len(steps)), dtype=bool)
    cycles = (
        cycle
        for run, skip in zip(runs, after_jump, strict=True)
        for cycle in _cycles(monitor, run, skip)
    )
    for row, (verdict, stepped_in) in enumerate(cycles):
        command[row], safe_control[row], value[row] = (
            verdict.advice,
            verdict.safe_control,
            verdict.value,
        )
        intervenes[row], mismatch[row] = stepped_in, bool(verdict.mismatch)
    return Replay(
        recording=recording,
        notes=[*recording.notes, *(note.removeprefix(f"{recording.name}: ") for note in notes)],
        contradiction=contradiction,
        run=np.repeat(np.arange(len(runs)), sizes),
        time=steps.time,
        states=np.concatenate([run.states for run in runs]),
        nominal=steps.inputs,
        command=command,
        safe_control=safe_control,
        value=value,
        intervenes=intervenes,
        mismatch=mismatch,
    )


def _cycles(monitor: Monitor, run: Trajectory, after_jump: Array) -> Iterator[tuple[Verdict, bool]]:
    """Feed a run to the monitor. Yield each sample's verdict, and whether it stepped in."""
    problem = monitor.certificate.problem
    state_topics, input_topics = by_topic(problem.states), by_topic(problem.inputs)
    sent = (
        (run.time if run.input_time is None else run.input_time).tolist() if problem.inputs else []
    )
    commands = run.inputs.tolist() if run.inputs is not None else []
    monitor.reset()
    pending, in_force = 0, False
    for row, (now, state) in enumerate(zip(run.time.tolist(), run.states.tolist(), strict=True)):
        stepped_in = False
        while pending < len(sent) and sent[pending] <= now:
            monitor.tick(sent[pending])
            for topic, indices in input_topics.items():
                monitor.commands.put(topic, [commands[pending][i] for i in indices], sent[pending])
            in_force = not any(map(math.isnan, commands[pending]))
            if sent[pending] < now:
                stepped_in |= monitor.cycle(sent[pending]).intervenes and in_force and row > 0
            pending += 1
        monitor.tick(now)
        for topic, indices in state_topics.items():
            monitor.states.put(topic, [state[i] for i in indices], now)
        if run.state_lag is not None:  # interpolating errs no more than using a state this old
            monitor.states.stamps[:] = (now - run.state_lag[row]).tolist()
        if after_jump[row]:
            monitor.clear_mismatch()
        verdict = monitor.cycle(now)
        yield verdict, stepped_in or (verdict.intervenes and in_force)
