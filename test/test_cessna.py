"""From recordings of an aircraft that we did not model, to a filter that holds it."""

import numpy as np
import pytest

from rddh_ros import SafetyFilter, certify
from rddh_ros.drafting.estimate import draft_problem
from rddh_ros.simulators import cessna
from rddh_ros.verify import verify

pytest.importorskip("jsbsim")


def test_a_draft_without_the_yaw_rate_holds_a_hostile_pilot_and_leaves_a_sensible_one_alone():
    rng = np.random.default_rng(0)
    runs = [(run.time, run.states[:, :2], run.inputs) for run in cessna.recorded_runs(rng)]
    signals = [{"name": name, "field": name} for name in ("y", "heading", "turn")]
    problem = draft_problem(signals[:2], signals[2:], runs, trial=False).document
    problem["states"][0]["range"] = [-8.5, 8.5]
    problem["safety"]["constraint"] = {"y": [-cessna.HALF_WIDTH, cessna.HALF_WIDTH]}
    certificate = certify(problem | {"filter": {"max_age": 0.1}}, runs, explain=False)
    verify(certificate)

    aircraft, outcomes = cessna.Cessna(rng), []
    for pilot in (lambda y, heading: -0.06 * y - 0.8 * heading, lambda y, _: np.sign(y)):
        aircraft.start(1.0, 0.0)
        guard, estimates, furthest, overridden = SafetyFilter(certificate), [], 0.0, 0
        for k in range(600):
            estimates.append(aircraft.estimate()[:2])
            seen, age = estimates[max(k - 2, 0)], min(k, 2) / 20
            decision = guard.step(seen, [np.clip(pilot(*seen), -0.4, 0.4)], age, now=k / 20)
            assert decision.proved
            aircraft.roll(decision.command[0], 0.05)
            furthest = max(furthest, abs(aircraft.state()[0]))
            overridden += decision.overridden
        outcomes.append((furthest, overridden))
    assert outcomes[0][1] == 0
    assert cessna.HALF_WIDTH - 3.5 < outcomes[1][0] < cessna.HALF_WIDTH
