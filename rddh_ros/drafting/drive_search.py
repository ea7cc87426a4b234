"""Finds the drive behind each command of a vehicle, from how its pose moves."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from rddh_ros.drafting.drive import DriveModel
from rddh_ros.drafting.fit import Regression
from rddh_ros.drafting.response import Response
from rddh_ros.drafting.response_search import FOR_A_SHAPE, LONGEST_DELAY, ResponseSearch
from rddh_ros.support.arrays import Array

_LAGS = (0.04, 3.0)  # seconds; a shorter lag would make the filter's steps very short
_RAMPS = (0.01, 30.0)  # the seconds that a limit on acceleration takes, over the commands' span
_EVALUATIONS = 20

_Form = Callable[..., DriveModel]


class DriveSearch(ResponseSearch):
    """The pose decides, because the speeds that odometry reports are often smoothed."""

    def run(self, together: list[list[int]], find_timeouts: bool) -> list[Response]:
        """Return responses that all have a drive; or none, if no lag shows in the data."""
        self._fit_drives()
        for _ in range(2):
            before = list(self.responses)
            for inputs in together:
                self._find_shapes(inputs, find_timeouts)
            if self.responses == before:
                break
            self._fit_drives()
        return self.responses if any(map(self._shows, range(len(self.responses)))) else []

    def _shows(self, k: int) -> bool:
        """Whether an input's drive fits clearly better than any mere delay."""
        delays = np.geomspace(0.01, LONGEST_DELAY, 40)
        plain = (replace(self.responses[k], drive=None, delay=delay) for delay in delays)
        best = min(self.misfit(self._with(k, each)) for each in plain)
        return self.misfit(self.responses) < best - FOR_A_SHAPE

    def _with(self, k: int, response: Response) -> list[Response]:
        return [*self.responses[:k], response, *self.responses[k + 1 :]]

    def _fit_drives(self) -> None:
        """Give each input the simplest drive that no other clearly beats."""
        for k in range(len(self.responses)):
            self._fit_drive(k, float(np.ptp(self._steps.inputs[:, k])))

    def _fit_drive(self, k: int, span: float) -> None:
        def limited(lag: float, *ramps: float, by_sign: bool = False) -> DriveModel:
            return DriveModel(lag, span / ramps[0], span / ramps[-1], by_sign)

        def keep_if_better(form: _Form, starts: Sequence[Sequence[float]]) -> None:
            tried = (self._with(k, self._fitted(k, form, start)) for start in starts)
            self._keep_if_better(tried, FOR_A_SHAPE)

        self.responses[k] = self._fitted(k, DriveModel, [0.2])
        if self._signals.texts[self._n + k] == "steering":  # a limit on it is none on the turn
            return
        plain = self.responses[k].drive
        assert plain is not None
        keep_if_better(limited, [[max(plain.lag / 3, 0.05), 3 * plain.lag]])
        found = self.responses[k].drive or plain
        start = [1.1 * found.lag, *[span / found.braking or 2 * found.lag] * 2]
        keep_if_better(limited, [start])
        keep_if_better(lambda *numbers: limited(*numbers, by_sign=True), [start])

    def _fitted(self, k: int, form: _Form, start: Sequence[float]) -> Response:
        """Fit an input's delay, and a drive that `form` makes of a lag and some ramps."""
        g = int(self._signals.texts[self._n + k] in ("turn", "steering"))

        def response(numbers: Array) -> Response:
            drive = form(*np.exp(numbers[1:]).tolist())
            return replace(self.responses[k], delay=float(numbers[0]), drive=drive)

        def errors(numbers: Array) -> Array:
            signals = self.signals(self._with(k, response(numbers)))
            regression = Regression(self._groups[g], self._windows[g], signals)
            return regression.errors(list(range(len(self._groups[g].candidates))))

        low, high = np.log([_LAGS, *[_RAMPS] * (len(start) - 1)]).T
        numbers = least_squares(
            errors,
            [0.05, *np.clip(np.log(start), low + 0.01, high - 0.01)],
            bounds=([0.0, *low], [LONGEST_DELAY, *high]),
            x_scale=[0.1, *[1.0] * len(start)],
            ftol=1e-3,
            gtol=None,
            max_nfev=_EVALUATIONS,
        ).x
        return replace(response(numbers), delay=round(float(numbers[0]), 3))
