"""Small problems with true bounds, which a bolder reading than the problem's own gets wrong.

Each returns a problem, recordings, and a state that is not safe. data/outdated holds what release
9de540e made of each.
"""

import numpy as np

TIME = 0.01 * np.arange(51)


def problem_of(states, known, safety, commands=(-1, 1), **bounds):
    return {
        "states": [{"name": "x", "points": 21, "noise": 1e-4} | state for state in states],
        "inputs": [{"name": "u", "range": list(commands)}] if commands else [],
        "known": {name: {"rate": rate, "within": within} for name, (rate, within) in known.items()},
        "safety": safety,
        "bounds": bounds,
    }


def steady(start, rate, command):
    return TIME, start + np.outer(TIME, rate), np.full(len(TIME), command)


def play_at_an_evident_limit(safety=None):
    state, known = {"range": [0, 2], "play": 0.2}, {"x": ("2 * (u - x)", 0)}
    safety = {"constraint": {"x": [0, 0.3]}} if safety == "narrow" else {"horizon": 1}
    return problem_of([state], known, safety, (0, 2)), [steady(1, 0, 1)], [1.9]


def null_row(ramp=1.5, **rows):
    """Past x = 1.67, the remainder may beat the input. The data are all from where it is zero."""
    bounds = {"lipschitz_state": [None], "lipschitz_input": [[0]], "lipschitz_disturbance": [[1]]}
    known = {"x": ("u", f"0.01 + {ramp} * clip(x - 1, 0, 1)")}
    problem = problem_of([{"range": [-3, 3]}], known, {}, disturbance=[0.01], **bounds | rows)
    return problem, [steady(x, u, u) for x in (-1, 0) for u in (-1, 0, 1)], [2.5]


def kerb_past_the_seam():
    state = {"range": [-np.pi, np.pi], "periodic": True}
    known = {"x": ("u - 2 * max(0, 1 - abs(x + 3.1) / 0.001)", 0)}
    safety = {"target": {"x": [-2.5, -1.5]}, "obstacles": [{"box": {"x": [-1, -0.5]}}]}
    return problem_of([state], known, safety), [steady(0, u, u) for u in (-1, 1)], [2.0]


def max_rate_beyond_the_data(pole=1):
    """At the pole, y moves at 3. The recording is far from it."""
    states = [{"range": [0, 2], "points": 6}, {"name": "y", "range": [-3, 3], "points": 31}]
    known = {"x": ("0", 0), "y": (f"0.012 / (x * x - {2 * pole} * x + {pole**2 + 0.004})", 0)}
    problem = problem_of(states, known, {"horizon": 1}, None, max_rate=[None, 0.1])
    return problem, [steady([0.1, 0], [0, 0.012 / ((pole - 0.1) ** 2 + 0.004)], 0)[:2]], [1, 2]


def loop_in_metres(unit="m"):
    state = {"unit": unit, "range": [0, 6.26], "periodic": True, "points": 1001}
    safety = {"obstacles": [{"box": {"x": [0.1, 0.2]}}], "horizon": 1}
    return problem_of([state], {"x": ("2 + u", 0)}, safety), [steady(1, 2, 0)], [5.365]
