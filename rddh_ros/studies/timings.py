"""The filter's guarantee, tried on each plant at many timings, against everything it allows."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rddh_ros.certificate import Certificate
from rddh_ros.problem import load_problem
from rddh_ros.runtime.filter import SafetyFilter
from rddh_ros.runtime.landing import Timing, landing_for
from rddh_ros.studies.adversary import Plant
from rddh_ros.studies.plants import PLANTS
from rddh_ros.support.arrays import Array

PERIODS = (0.01, 0.05, 0.2, 0.5)
_TICKS = 10  # per period: the simulation's step, of which all times below are multiples


@dataclass(frozen=True)
class Schedule:
    """When things happen. `delay` is in seconds, and `age` and `jitter` are the most, in ticks.

    If `uneven`, steps come from 3 to 10 ticks apart. If `timed`, the filter is told the time.
    """

    label: str
    delay: float = 0.0
    age: int = 0
    jitter: int = 0
    uneven: bool = False
    timed: bool = True


SCHEDULES = (
    Schedule("uneven steps", uneven=True, timed=False),
    Schedule("delay and age", delay=0.1, age=5, timed=False),
    Schedule("uneven steps, age and jitter", age=3, jitter=2, uneven=True),
)


@dataclass(frozen=True)
class AttackResult:
    """Over the runs that had a proved step, and from that step on.

    Attributes:
        lost: how many left the constraint.
        lapses: how many steps were not proved.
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
            delayed = with_delay(certificate, schedule.delay)
            for period in PERIODS:
                result = attack(plant, delayed, period, schedule, runs, periods=20)
                yield f"{name}, {period:g} s, {schedule.label}", result


def with_delay(certificate: Certificate, delay: float) -> Certificate:
    """The plants' data hold inputs as they acted, so a delay changes neither bounds nor set."""
    document = certificate.problem.document
    inputs = [command | {"delay": delay} for command in document["inputs"]]
    return replace(certificate, problem=load_problem(document | {"inputs": inputs}))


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
    rng, problem, tick = np.random.default_rng(0), certificate.problem, period / _TICKS
    timing = Timing(period, schedule.age * tick, schedule.jitter * tick)
    if landing_for(certificate, timing).is_empty:
        return None
    filters = [SafetyFilter(certificate, **vars(timing)) for _ in range(runs)]
    kind, limits = np.arange(runs)[:, None] % 6, problem.input_ranges[:, 1]
    sticks = limits * rng.choice([-1, 1], (runs, len(limits)))
    history, acting = [_near_the_edge(certificate, rng, runs)], np.zeros(sticks.shape)
    in_flight: list[tuple[Array, Array]] = []  # the tick at which each run's command acts
    guarded, clearance = np.zeros(runs, dtype=bool), np.full(runs, np.inf)
    due, lapses, overridden = schedule.age, 0, []
    for now in range(_TICKS * max(periods, round(periods * 0.025 / period))):
        states = history[-1]
        uphill = np.sign(certificate.gradient(states))
        if now == due:
            due += int(rng.integers(3, _TICKS + 1)) if schedule.uneven else _TICKS
            age = int(rng.integers(schedule.age + 1))
            error = np.where(kind % 2, uphill, rng.choice([-1, 1], states.shape))
            estimates = history[-1 - age] + problem.noise * error
            nominal = np.select(
                [kind < 2, kind < 4],
                [sticks, limits * rng.choice([-1, 1], sticks.shape)],
                -limits * np.where(certificate.safe_control(states) < 0, -1, 1),
            )
            time = now * tick if schedule.timed else None
            steps = zip(filters, estimates, nominal, strict=True)
            decisions = [each.step(x, u, age * tick, now=time) for each, x, u in steps]
            proved = np.array([decision.proved for decision in decisions])
            lapses, guarded = lapses + int((guarded & ~proved).sum()), guarded | proved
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
