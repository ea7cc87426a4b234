"""The command when no plan exists: outside the filter's set, or inside a margin. It is unproved."""

from dataclasses import replace

import numpy as np

from rddh_ros.bounds.boxes.acting import choose
from rddh_ros.certificate import Certificate, GridCertificate
from rddh_ros.certificate.tables import CertificateTables
from rddh_ros.errors import InputError
from rddh_ros.problem.regions import body_of
from rddh_ros.proof.checker.base.filter_set import FilterSet
from rddh_ros.proof.checker.base.rest import resting_inputs
from rddh_ros.proof.search.motion import Dynamics, Motion, new_motion
from rddh_ros.runtime.clearance import Clearance
from rddh_ros.runtime.estimate import Forecast
from rddh_ros.runtime.lowest_value import lowest_value
from rddh_ros.runtime.prediction import copy_box, move_for
from rddh_ros.support.arrays import HIGH, LOW, Array
from rddh_ros.support.compiled import kernel

_LOOK_AHEAD = 3.0  # periods
_LOOK_AHEAD_WEIGHT = 0.2
_LEAST_STEPS = 3  # so that an input shows in the states that it moves only through others
_SHARES = (1 / 256, 1 / 64, 1 / 16, 1 / 4)  # of a stopped input, to try restoring in turn


class Recovery:
    """Chooses the command when no plan exists.

    A robot that can stop may do what takes it no deeper into the unsafe set than the stop would.
    Any other robot is steered back, by the input with the best predicted worst case.

    Attributes:
        stop: (m,) the fallback or else zeros, if that brings the robot to rest; or None.
        slows: a correction only ever scales the command toward the stop.

    Raises:
        InputError: the correction is `slow`, but the fallback does not stop the robot.
    """

    def __init__(
        self,
        certificate: GridCertificate,
        cells: FilterSet,
        period: float,
        fallback: Array,
        slows: bool,
    ) -> None:
        problem, prover = certificate.problem, certificate.filter_sets.prover
        self._dynamics, self._period = prover.dynamics, period
        self._step, self._padding = cells.prediction_step, cells.padding
        self._held, self._tables = prover.backups, certificate.tables
        self._motion = new_motion(len(problem.states), len(problem.inputs))
        if slows and (why_not := why_cannot_slow(certificate, fallback)):
            raise InputError(f"{problem.source}: {why_not}. Use the correction `steer`.")
        stops = [each for each in (fallback, 0 * fallback) if _is_stop(certificate, each)]
        self.stop, self.slows = stops[0] if stops else None, slows
        if self.stop is not None:
            rest = resting_inputs(problem, self.stop[None])
            self._speeds = np.isfinite(rest.reach[0])
            self._parks = rest.standstill[0]
            body = body_of(problem)
            self._clearance = Clearance(certificate, body) if body else None
            if self._parks:  # the safety value may be flat outside the set; the constraint is not
                self._tables = replace(self._tables, values=certificate.constraint.ravel())
            values = self._tables.values.reshape(certificate.grid.shape)
            # These are the states on which the value depends.
            self._places = [np.ptp(values, axis).any() for axis in range(values.ndim)]

    def command(self, forecast: Forecast, wanted: Array, is_fallback: bool) -> tuple[Array, bool]:
        """Return the command, and whether the safe control chose it."""
        box, stop = forecast.box, self.stop
        if not np.isfinite(box).all():
            return (stop, False) if stop is not None else (forecast.safe_control, True)
        if stop is None:
            after = self._after_holding(box, wanted[None], 1.0)[1][0]
            if is_fallback and (box[LOW] <= after[LOW]).all() and (after[HIGH] <= box[HIGH]).all():
                return wanted, False  # nothing can get worse
            return self._steering(forecast), True
        one_stopped = np.where(np.eye(len(stop)), stop, wanted)[: 0 if self.slows else None]
        for command in (wanted, *one_stopped):
            if (command != stop).any() and self.goes_no_deeper(box, command):
                return self._partly_restored(box, command, wanted), False
        is_moving = ((box[LOW] > 0) | (box[HIGH] < 0))[self._speeds].any()
        if is_moving and not self.slows:
            centre = np.tile(box.mean(axis=0), (2, 1))
            if self.values_after(centre, stop[None], 1.0)[0] < self._lowest(centre):
                return self._steering(forecast), True
        return stop, False

    def goes_no_deeper(self, box: Array, command: Array) -> bool:
        """Whether a command leaves the robot no worse off than the stop would.

        That is judged by the worst case. While the estimate itself is still inside the set, or for
        a turn on the spot, the expected case will do too: no robot could drive along a wall if
        every error of its heading counted against it. A footprint that is near an obstacle is
        judged on its own shape first.
        """
        assert self.stop is not None
        centre = np.tile(box.mean(axis=0), (2, 1))
        inputs = np.array([command, self.stop])
        if self._clearance:
            moved, stopped = self._after_holding(box, inputs, 1.0)[1]
            later = self._after_holding(box, inputs[:1], _LOOK_AHEAD)[1][0]
            no_nearer = self._clearance.goes_no_nearer(stopped, moved, later)
            if no_nearer is False:
                return False
            if no_nearer and self._parks and self._clearance.others.contains(moved[None])[0]:
                return True
        rounding = 1e-7 * self._tables.depth
        worst, worst_at_stop = self.values_after(box, inputs, 1.0)
        if worst >= worst_at_stop - rounding:
            return True
        moved, stopped = (
            self._after_holding(centre, inputs, 1.0)[1].mean(axis=1, keepdims=True).repeat(2, 1)
        )
        if np.allclose(moved[:, self._places], stopped[:, self._places], 0, rounding):
            return True
        return self._lowest(moved) >= max(self._lowest(stopped) - rounding, 0)

    def values_after(self, box: Array, inputs: Array, periods: float) -> Array:
        """Return (K,) the lowest value that a box can have, after each of (K, m) inputs."""
        return self._after_holding(box, inputs, periods)[0]

    def _partly_restored(self, box: Array, command: Array, wanted: Array) -> Array:
        """Restore as much of a stopped input as takes a robot with a footprint no deeper.

        A long robot can leave a wall only on a gentle arc: a sharp one swings its tail into it.
        """
        if self._clearance is None or (command == wanted).all():
            return command
        best = command
        for share in _SHARES:
            if not self.goes_no_deeper(box, attempt := command + share * (wanted - command)):
                break
            best = attempt
        return best

    def _steering(self, forecast: Forecast) -> Array:
        """Return the input with the best predicted worst case; on a tie, the safe control.

        A small weight on the value a few periods ahead separates inputs that one period cannot.
        Unknown commands in flight can widen the box until one wall decides its worst case under
        every input, so in that case only the centre of the box is predicted.
        """
        box, inputs = forecast.box, np.vstack([forecast.safe_control, self._held])
        if not forecast.is_exact or (box[HIGH] - box[LOW] > 2 * self._padding).any():
            box = np.tile(box.mean(axis=0), (2, 1))
        soon, later = (self.values_after(box, inputs, periods) for periods in (1, _LOOK_AHEAD))
        return inputs[np.argmax(soon + _LOOK_AHEAD_WEIGHT * later)]

    def _lowest(self, box: Array) -> float:
        return lowest_value(self._tables, box, np.empty(box.shape[1]))

    def _after_holding(self, box: Array, inputs: Array, periods: float) -> tuple[Array, Array]:
        """Hold each of (K, m) inputs for some periods. Return the lowest values and the boxes."""
        seconds = periods * self._period
        step = min(max(self._step, seconds / 8), seconds / _LEAST_STEPS)  # it need not be exact
        step = min(step, self._dynamics.durations[-1])
        return _hold_each(self._dynamics, self._tables, self._motion, box, inputs, seconds, step)


def why_cannot_slow(certificate: Certificate, fallback: Array) -> str:
    """Say why the correction `slow` cannot be used, or return an empty string."""
    if all(_is_stop(own, fallback[part.inputs]) for part, own in certificate.parts):
        return ""
    return "the correction `slow` needs a fallback that by the bounds brings the robot to rest"


def why_cannot_scan(certificate: Certificate, fallback: Array) -> str:
    """Say why the filter cannot use a problem's scans, or return an empty string."""
    scanning = (each for each in certificate.parts if each[1].problem.safety.scans)
    if all(_is_stop(own, fallback[part.inputs]) for part, own in scanning):
        return ""
    return "a scan needs a `fallback` that by the bounds brings the robot to rest"


def _is_stop(certificate: GridCertificate, command: Array) -> bool:
    in_range = certificate.problem.permits(command)
    return bool(
        len(command) and in_range and resting_inputs(certificate.problem, command[None]).rests[0]
    )


@kernel()
def _hold_each(
    dynamics: Dynamics,
    tables: CertificateTables,
    motion: Motion,
    box: Array,
    inputs: Array,
    seconds: float,
    step: float,
) -> tuple[Array, Array]:
    """Hold each of (K, m) inputs. Return (K,) the lowest values then, and the (K, 2, n) boxes."""
    n = box.shape[1]
    worst = np.empty(n)
    values = np.empty(len(inputs))
    boxes = np.empty((len(inputs), 2, n))
    for k in range(len(inputs)):
        choose(dynamics.table, motion.acting, 0, inputs[k], inputs[k])
        copy_box(box, motion.box)
        move_for(dynamics, motion, seconds, step)
        values[k] = lowest_value(tables, motion.box, worst)
        copy_box(motion.box, boxes[k])
    return values, boxes
