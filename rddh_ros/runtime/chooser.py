"""Chooses the command of one step, and keeps the escape that backs it."""

from enum import Enum
from typing import NamedTuple

import numpy as np

from rddh_ros.certificate import Certificate
from rddh_ros.proof.motion import new_motion
from rddh_ros.proof.proposal import can_park
from rddh_ros.runtime import search
from rddh_ros.runtime.landing import Landing, Timing
from rddh_ros.runtime.look_ahead import look_ahead, values_after
from rddh_ros.runtime.prediction import Commands
from rddh_ros.support.arrays import Array

_STEPS_PER_SECOND = 60_000  # of the period, for search; a step of a box takes under a microsecond
_EASING = 4.0  # with a hysteresis of 1, a correction fades over about this many steps
_LOOK_AHEAD = 3.0  # periods
_LOOK_AHEAD_WEIGHT = 0.2
_OUTWARD = np.array([[-1.0], [1.0]])


class Change(Enum):
    """What became of the nominal command, and why."""

    NONE = ""
    CLAMPED = "the nominal command is beyond its range, and is clamped"
    CORRECTED = "the nominal command could leave the safe set, and is corrected"
    ESCAPING = "at the edge of the safe set, so the escape steers"
    STEERED = "at the edge of the safe set or outside it, so the safe control steers"
    RIDING = "the latest reading is wild, so the stored escape is followed"


class Choice(NamedTuple):
    """A command. If `too_wide`, the robot's state is less certain than the landing set allows."""

    command: Array
    change: Change
    value: float
    safe_control: Array
    too_wide: bool


class Chooser:
    """Passes a command if an escape follows it, corrects it if not, and else does its best.

    Attributes:
        backup: (m,) the input of the stored escape.
        has_backup: that escape has been checked, and is still good.
        engaged: the last command was changed, so the next must pass a stricter check.
    """

    def __init__(
        self,
        certificate: Certificate,
        landing: Landing,
        timing: Timing,
        hysteresis: float,
        stop: Array,
    ) -> None:
        self._tables, self._landing, self._setting = certificate.tables, landing, landing.setting
        self._period, self._hysteresis, self._stop = timing.period, hysteresis, stop.tolist()
        self._range = certificate.problem.input_ranges.T
        self._ranges = self._range.T.tolist()
        self._extra_noise = hysteresis * _OUTWARD * certificate.problem.noise
        self._widest = 2 * self._setting.sampling.padding
        self._budget = int(min(max(_STEPS_PER_SECOND * timing.period, 600), 6000))
        self._motion = new_motion(len(certificate.problem.states), len(stop))
        self._parks = can_park(certificate.problem, stop[None])
        self.latency = timing.max_age + landing.shortest_delay + self._setting.sampling.jitter
        self.reset()

    def reset(self) -> None:
        self.backup, self.has_backup, self.engaged = np.array(self._stop), False, False
        self._correction: Array | None = None

    def choose(
        self, commands: Commands, measured: float, now: float, estimate: Array, nominal: Array
    ) -> Choice:
        """Decide from the finite (2, n) box of states at the time `measured`."""
        landing, setting = self._landing, self._setting
        acts, length = now + landing.shortest_delay, landing.prediction_step
        box, in_flight, safe_control, value, plain, safe_until = look_ahead(
            setting.dynamics,
            setting.regions,
            self._tables,
            self._motion,
            commands,
            measured,
            acts,
            length,
            estimate,
        )
        wanted = nominal.tolist()
        clamped = [
            min(max(u, low), high) for u, (low, high) in zip(wanted, self._ranges, strict=True)
        ]
        # A limit that a 32-bit message has rounded outward is not worth a flag.
        beyond = any(abs(a - b) > 1e-7 * abs(b) for a, b in zip(clamped, wanted, strict=True))
        command, unchanged = np.array(clamped), Change.CLAMPED if beyond else Change.NONE
        is_stop = wanted == self._stop
        cautious, caution = (
            (box + self._extra_noise, 1.0 + self._hysteresis) if self.engaged else (box, 1.0)
        )
        if value == -2 * self._tables.depth and not np.isfinite(box).all():
            self.has_backup = False
            return Choice(safe_control.copy(), Change.STEERED, value, safe_control, True)

        fits = bool((box[1] - box[0] <= self._widest).all())
        if landing.is_empty:  # all that is left to go by is the safety value
            ahead = self._after(cautious, command[None], caution)[0][0]
            found, too_wide = (
                search.UNCHANGED if min(value, ahead) >= 0 else search.NO_ESCAPE,
                False,
            )
        else:
            # After odd commands, the padding can be relied on only once they have been replaced.
            settling = setting.sampling.settling if plain else self.latency
            too_wide = not (fits or settling)
            has_backup = self.has_backup and not too_wide
            query = search.Query(
                box,
                cautious,
                caution,
                self._eased(command),
                in_flight,
                settling,
                self._budget,
                has_backup,
                fits and plain,
                is_stop,
            )
            found = search.find_command(
                setting, landing.inputs, query, self._motion, command, self.backup
            )
            # Until this command acts, an earlier escape keeps the robot safe, or else luck must.
            self.has_backup = found != search.NO_ESCAPE and (has_backup or safe_until)

        if found == search.NO_ESCAPE:
            if is_stop and self._after(box, command[None], 1.0)[1][0]:  # nothing can get worse
                return Choice(command, unchanged, value, safe_control, too_wide)
            # Unknown commands in flight widen the box until its worst wall hides all the others.
            best = self._best_effort(box, box if fits and plain else estimate, safe_control)
            if self._does_no_harm(box, command, best):
                return Choice(command, unchanged, value, best, too_wide)
            return Choice(best, Change.STEERED, value, best.copy(), too_wide)
        if found == search.UNCHANGED or command.tolist() == clamped:
            return Choice(command, unchanged, value, safe_control, too_wide)
        change = Change.CORRECTED if found == search.NEAREST else Change.ESCAPING
        return Choice(command, change, value, safe_control, too_wide)

    def note(self, choice: Choice, nominal: Array) -> None:
        """Remember by how much a command was changed."""
        self.engaged = choice.change not in (Change.NONE, Change.CLAMPED)
        self._correction = choice.command - np.clip(nominal, *self._range) if self.engaged else None

    def _eased(self, command: Array) -> Array:
        """A correction may grow at once, but fades slowly, lest noise shake the robot."""
        if self._correction is None:
            return command.copy()
        kept = 1 - 1 / (1 + _EASING * self._hysteresis)
        return np.clip(command + kept * self._correction, *self._range)

    def _best_effort(self, box: Array, likely: Array, safe_control: Array) -> Array:
        """Return the input with the best predicted worst case; on a tie, the safe control.

        What one period cannot tell apart is settled by a small weight on the value a few periods
        on, from the `likely` box.
        """
        setting = self._setting
        inputs = np.vstack([safe_control, setting.dynamics.table.inputs[setting.guide.held]])
        soon, later = self._after(box, inputs, 1.0)[0], self._after(likely, inputs, _LOOK_AHEAD)[0]
        return inputs[np.argmax(soon + _LOOK_AHEAD_WEIGHT * later)]

    def _does_no_harm(self, box: Array, command: Array, best: Array) -> bool:
        """Outside the safe set, a robot that can park may still turn on the spot or back away."""
        if not self._parks:
            return False
        inputs = np.array([command, self._stop, best])
        with_command, *others = self._after(box, inputs, 1.0)[0].tolist()
        return with_command >= min(others) - 1e-9 * self._tables.depth

    def _after(self, box: Array, inputs: Array, periods: float) -> tuple[Array, Array]:
        seconds = periods * self._period
        length = max(self._landing.prediction_step, seconds / 8)  # it need not be exact
        length = min(length, self._setting.dynamics.durations[-1])
        return values_after(
            self._setting.dynamics, self._tables, self._motion, box, inputs, seconds, length
        )
