"""The filter's guarantee, tried on each plant at many timings, against everything it allows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.certificate import Certificate, GridCertificate, JoinedCertificate
from rddh_ros.problem import Timing, load_problem
from rddh_ros.problem.parts import part_of
from rddh_ros.runtime.filter import SafetyFilter
from rddh_ros.studies.adversary import Plant
from rddh_ros.studies.plants import PLANTS
from rddh_ros.support.arrays import Array

PERIODS = (0.01, 0.05, 0.2, 0.5)
_TICKS = 10  # per period: the simulation's step, of which all times below are multiples


@dataclass(frozen=True)
class Schedule:
    """When things happen. `delay` is in seconds, and `age` and `jitter` are the most, in ticks.

    Attributes:
        uneven: steps come from 3 to 10 ticks apart.
        timed: the filter is told the time.
        mixed: each state comes from a topic of its own, with an age of its own.
        timeout: the drive drops a command after a period and the jitter, which is just enough.
        faults: now and then the controller sends NaN for up to 20 steps, an estimate is NaN for
            one or two, or the clock steps by up to an hour.
    """

    label: str
    delay: float = 0.0
    age: int = 0
    jitter: int = 0
    uneven: bool = False
    timed: bool = True
    mixed: bool = False
    timeout: bool = False
    faults: bool = False


SCHEDULES = (
    Schedule("uneven steps", uneven=True, timed=False),
    Schedule("delay and age", delay=0.1, age=5, timed=False),
    Schedule("uneven steps, age and jitter", age=3, jitter=2, uneven=True),
    Schedule("mixed ages, jitter and a timeout", age=5, jitter=2, mixed=True, timeout=True),
    Schedule("delay, NaN and clock steps", delay=0.1, age=2, faults=True),
)


@dataclass(frozen=True)
class AttackResult:
    """Over the runs that had a proved step, and from that step on.

    Attributes:
        lost: how many left the constraint.
        lapses: how many steps were not proved. Under `faults` they are expected, and not counted.
        clearance: the least.
    """

    runs: int
    lost: int
    lapses: int
    clearance: float
    override_share: float


def sweep(runs: int) -> Iterator[tuple[str, AttackResult | None]]:
    """Yield the result for each plant and timing, or None if that timing is refused."""
    for name, plant in PLANTS.items():
        certificate = plant.certificate()
        for schedule in SCHEDULES:
            for period in PERIODS:
                result = attack(plant, certificate, period, schedule, runs, periods=200)
                yield f"{name}, {period:g} s, {schedule.label}", result


def _as_scheduled(certificate: Certificate, period: float, schedule: Schedule) -> Certificate:
    """The plants' data hold inputs as they acted, so none of this changes the bounds or the set."""
    document = certificate.problem.document
    acts = {"delay": schedule.delay}
    acts |= {"timeout": period + schedule.jitter * (period / _TICKS)} if schedule.timeout else {}
    document = document | {"inputs": [command | acts for command in document["inputs"]]}
    if schedule.mixed:
        document["states"] = [each | {"topic": each["name"]} for each in document["states"]]
    problem = load_problem(document)
    if isinstance(certificate, GridCertificate):
        return replace(certificate, problem=problem)
    parts = [(part_of(problem, part.states, part.inputs), own) for part, own in certificate.parts]
    parts = [(part, replace(own, problem=part.problem)) for part, own in parts]
    return JoinedCertificate(problem, certificate.summary, parts)


class _Faults:
    """Spoils the commands, the estimates and the clock, each once in about 50 steps."""

    def __init__(self, rng: np.random.Generator, period: float, runs: int) -> None:
        self._rng, self._period = rng, period
        self._steps_left, self.clock = np.zeros((2, runs), int), 0.0

    def spoil(self, nominal: Array, estimates: Array) -> None:
        rng, left = self._rng, self._steps_left
        begins = (left < -10) & (rng.random(left.shape) < 0.025)
        left[:] = np.where(begins, rng.integers(1, [[21], [3]], left.shape), left - 1)
        nominal[left[0] > 0], estimates[left[1] > 0] = np.nan, np.nan
        if rng.random() < 0.02:
            self.clock += rng.choice([-1, 1]) * rng.choice([1.5 * self._period, 3600.0])


def attack(
    plant: Plant,
    certificate: Certificate,
    period: float,
    schedule: Schedule,
    runs: int,
    periods: int = 40,
) -> AttackResult | None:
    """Drive runs that start near the edge, for so many periods, each counted as 25 ms or more.

    A third of the controllers hold a corner of the inputs' range, a third jump between corners, and
    a third oppose the safe control. The disturbance pushes down the value's gradient. The noise
    hides that in half the runs, and jumps between its corners in the others.
    """
    certificate = _as_scheduled(certificate, period, schedule)
    rng, problem, tick = np.random.default_rng(0), certificate.problem, period / _TICKS
    timing = Timing(period, schedule.age * tick, schedule.jitter * tick)
    if any(own.filter_sets.at(timing).is_empty for _, own in certificate.parts):
        return None
    filters = [SafetyFilter(certificate, **vars(timing)) for _ in range(runs)]
    kind, limits = np.arange(runs)[:, None] % 6, problem.input_ranges[:, 1]
    sticks = limits * rng.choice([-1, 1], (runs, len(limits)))
    history = [_near_the_edge(certificate, rng, runs)]
    acting = np.zeros(sticks.shape)
    in_flight: list[tuple[Array, Array]] = []  # the tick at which each run's command acts
    guarded, clearance = np.zeros(runs, dtype=bool), np.full(runs, np.inf)
    due, lapses, overridden, faults = schedule.age, 0, [], _Faults(rng, period, runs)
    for now in range(_TICKS * max(periods, round(periods * 0.025 / period))):
        states = history[-1]
        uphill = np.sign(certificate.gradient(states))
        if now == due:
            due += int(rng.integers(3, _TICKS + 1)) if schedule.uneven else _TICKS
            ages = rng.integers(schedule.age + 1, size=states.shape[1] if schedule.mixed else 1)
            ages = np.broadcast_to(ages, states.shape[1])
            error = np.where(kind % 2, uphill, rng.choice([-1, 1], states.shape))
            measured = [history[-1 - age][:, c] for c, age in enumerate(ages)]
            estimates = np.column_stack(measured) + problem.noise * error
            nominal = np.select(
                [kind < 2, kind < 4],
                [sticks, limits * rng.choice([-1, 1], sticks.shape)],
                -limits * np.where(certificate.safe_control(states) < 0, -1, 1),
            )
            if schedule.faults:
                faults.spoil(nominal, estimates)
            time = now * tick + faults.clock if schedule.timed else None
            steps = zip(filters, estimates, nominal, strict=True)
            decisions = [each.step(x, u, ages * tick, now=time) for each, x, u in steps]
            proved = np.array([decision.proved for decision in decisions])
            lapses += 0 if schedule.faults else int((guarded & ~proved).sum())
            guarded |= proved
            overridden += [d.overridden for d, on in zip(decisions, guarded, strict=True) if on]
            arrival = (
                now + round(schedule.delay / tick) + rng.integers(schedule.jitter + 1, size=runs)
            )
            in_flight.append((arrival, np.array([decision.command for decision in decisions])))
        for arrival, commands in in_flight:
            acting = np.where(arrival[:, None] <= now, commands, acting)
        in_flight = [each for each in in_flight if each[0].max() > now]
        states = plant.advance(states, acting, -uphill * plant.disturbance, tick)
        history = [*history[-schedule.age - 1 :], np.clip(states, -1e6, 1e6)]
        clearance = np.where(guarded, np.minimum(clearance, plant.clearance(states)), clearance)
    share = float(np.mean(overridden)) if overridden else 0.0
    return AttackResult(
        int(guarded.sum()), int((clearance < 0).sum()), lapses, float(clearance.min()), share
    )


def _near_the_edge(certificate: Certificate, rng: np.random.Generator, runs: int) -> Array:
    """Return certified states, of which most have a low value."""
    grid = certificate.grid
    states = grid.lower + grid.widths * rng.random((100 * runs, grid.ndim))
    values = certificate.value(states)
    states = states[values >= 0][np.argsort(values[values >= 0])]
    return states[(len(states) * rng.random(runs) ** 2).astype(int)]
