"""Random systems that lean on the problem's premises: play, limits, null rows, seams and poles."""

from dataclasses import dataclass

import numpy as np
from escapes import Plant

from rddh_ros import Trajectory
from rddh_ros.problem.expressions import parse_expression


@dataclass
class Awkward:
    """The rate of each state is `rates`, plus `hidden`, plus a push. `document` declares it truly.

    A state with play is seen, and judged, up to that far from where it is simulated.
    """

    document: dict
    rates: list
    hidden: list
    push: np.ndarray

    @classmethod
    def draw(cls, rng):
        n, period = int(rng.integers(1, 3)), rng.choice([0, 0, 0, 2, 6.26, 6.31]).item()
        states = [_state(rng, f"x{i}", period * (i == 0)) for i in range(n)]
        signals = [f"sin(2 * pi * x0 / {period})" if period else "x0", "x1"][:n]
        slopes = np.array([2 * np.pi / period if period else 1, 1][:n])
        known, rates, hidden, push = {}, [], [], rng.choice([0, 0.05], n)
        by_state = np.zeros((n, n)).tolist()
        for i, state in enumerate(states):
            j, ramp = int(rng.integers(n)), rng.choice([0, 0.3, 1.5]).item()
            rate = f"{rng.uniform(-1, 1):.2f} * {signals[j]} + {rng.uniform(0.5, 2):.2f} * u"
            if rng.random() < 0.3:  # a bump, on which intervals divide by zero
                at, s = rng.uniform(-1, 1), signals[j]
                rate += f" + 0.05 / ({s} * {s} - {2 * at} * {s} + {at * at + 0.03})"
            if not state["periodic"] and rng.random() < 0.3:  # a lag, which stops at both ends
                rate, ramp, push[i] = f"2 * (u - x{i})", 0, 0
            remainder = f"{ramp} * clip({signals[j]} - 0.4, 0, 1)"
            known[f"x{i}"] = {"rate": rate, "within": f"{push[i]} + {remainder}"}
            by_state[i][j] = ramp * slopes[j].item()
            rates.append(parse_expression(rate))
            hidden.append(parse_expression(remainder))
        bounds = {
            "lipschitz_state": by_state,
            "lipschitz_input": [[0]] * n,
            "lipschitz_disturbance": np.eye(n).tolist(),
        }
        bounds = {
            key: [None if rng.random() < 0.25 else row for row in rows]
            for key, rows in bounds.items()
        }
        document = {"states": states, "inputs": [{"name": "u", "range": [-1, 1]}], "known": known}
        document |= {"bounds": bounds | {"disturbance": push}, "safety": _safety(rng, states)}
        return cls(document, rates, hidden, push)

    def column(self, key):
        return np.array([state[key] for state in self.document["states"]])

    @property
    def stops(self):
        """(2, n) the declared limits, and elsewhere infinity."""
        closed = [[each == "low", each == "high"] for each in self.column("limit")]
        return np.where(closed, self.column("range"), [-np.inf, np.inf]).T

    def velocity(self, x, u, d):
        x = np.clip(x, *self.stops)
        values = {"u": u[:, 0]} | {f"x{i}": column for i, column in enumerate(x.T)}
        parts = zip(self.rates, self.hidden, strict=True)
        return (
            np.column_stack([rate(values) + rest(values) + 0 * x[:, 0] for rate, rest in parts]) + d
        )

    def advance(self, x, u, d, h):
        for _ in range(2):
            x = np.clip(Plant.advance(self, x, u, d, h / 2), *self.stops)
        return x

    def runs(self, rng, count=25, steps=6, h=0.02):
        """Some begin at the edge of the ranges. `max_rate`, if given, holds just where they go."""
        (low, high), n = self.column("range").T, len(self.push)
        u, d = rng.choice([-1.0, 0, 1], (count, 1)), self.push * rng.choice([-1, 1], (count, n))
        beyond = np.clip(rng.uniform(-0.1, 1.1, (count, n)), 0, 1) * (high - low) + low
        path = [np.clip(beyond + self.column("noise") * np.sign(beyond), *self.stops)]
        for _ in range(10 * steps):
            path.append(self.advance(path[-1], u, d, h / 10))
        if rng.random() < 0.5:
            fastest = np.abs([self.velocity(x, u, d) for x in path]).max(axis=(0, 1))
            self.document["bounds"]["max_rate"] = 1.05 * fastest + 1e-3
        error = (self.column("noise") + self.column("play")) * rng.choice([-1, 1], (count, 1, n))
        seen = np.stack(path[::10], 1) + error
        seen = np.where(self.column("periodic"), (seen - low) % (high - low) + low, seen)
        time = h * np.arange(steps + 1)
        return [
            Trajectory(time, x, np.tile(v, (steps + 1, 1))) for x, v in zip(seen, u, strict=True)
        ]

    def is_allowed(self, _problem, x):
        """Judge by the document as it was written, at both ends of the play."""
        allowed, safety = np.ones(len(x), dtype=bool), self.document["safety"]
        for sign in (-1, 1):
            true = np.clip(x + sign * self.column("play"), *self.stops)
            for state, column in zip(self.document["states"], true.T, strict=True):
                (low, high), name = state["range"], state["name"]
                column = (column - low) % (high - low) + low if state["periodic"] else column
                least, most = safety["constraint"].get(name, (low, high))
                allowed &= (max(low, least) <= column) & (column <= min(high, most))
                for start, end in (each["box"].get(name, (1, 0)) for each in safety["obstacles"]):
                    allowed &= (column < start) | (end < column)
        return allowed


def _state(rng, name, period):
    return {
        "name": name,
        "unit": "m",
        "range": [0, period] if period else [-1, 1],
        "periodic": bool(period),
        "points": int(rng.integers(7, 42)),
        "noise": rng.choice([0, 1e-3, 0.15]).item(),
        "play": rng.choice([0, 0.02, 0.1]).item(),
        "limit": "none" if period else rng.choice(["none", "none", "low", "high"]).item(),
    }


def _safety(rng, states):
    """The constraint often ends just where the range does, and the obstacle lies by the seam."""
    last, start = states[-1], rng.uniform(0, 0.5)
    walls = [rng.choice([-2, -1, -0.8]).item(), rng.choice([0.8, 1, 2]).item()]
    safety = {
        "constraint": {last["name"]: [0.05, 1.9] if last["periodic"] else walls},
        "obstacles": [{"box": {"x0": [start, start + 0.1]}}] * int(rng.integers(2)),
    }
    return safety | ({"horizon": rng.uniform(0.2, 2)} if rng.random() < 0.4 else {})
