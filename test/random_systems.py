"""Random Lipschitz systems, recorded with everything at its bounds."""

from dataclasses import dataclass

import numpy as np

from rddh_ros import Trajectory

NOISE, RATE_NOISE, DISTURBANCE = 0.01, 0.05, 0.1


@dataclass
class System:
    """f_i = sum_j A_ij sin(x_j + phase_ij) + sum_k B_ik u_k + d_i. State 0 may be periodic."""

    a: np.ndarray
    b: np.ndarray
    phase: np.ndarray

    @classmethod
    def draw(cls, rng, n, m):
        a, b = (rng.uniform(-1, 1, (n, k)) * (rng.random((n, k)) < 0.7) for k in (n, m))
        return cls(a, b, rng.uniform(0, 6, (n, n)))

    def velocity(self, x, u, d=0.0):
        return (self.a * np.sin(x[..., None, :] + self.phase)).sum(-1) + u @ self.b.T + d

    def problem(self, form, method, gains=True, periodic=False, measured=False):
        n, m = self.b.shape
        max_rate = np.abs(self.a).sum(1) + np.abs(self.b).sum(1) + DISTURBANCE
        bounds = {
            "lipschitz_state": np.abs(self.a),
            "lipschitz_input": np.abs(self.b),
            "lipschitz_disturbance": np.eye(n),
            "disturbance": np.full(n, DISTURBANCE),
            "max_rate": max_rate,
        }
        if form == "ball":
            bounds = {
                key: np.linalg.norm(value, 2) if value.size else 0 for key, value in bounds.items()
            }
        if not (gains and m):
            del bounds["lipschitz_input"]
        states = [
            {"name": f"x{i}", "range": [-1, 1], "points": 7, "noise": NOISE} for i in range(n)
        ]
        states[0] |= {"range": [-np.pi, np.pi], "periodic": True} if periodic else {}
        states[-1] |= {"rate": {"field": "rate", "noise": RATE_NOISE}} if measured else {}
        return {
            "states": states,
            "inputs": [{"name": f"u{k}", "range": [-0.8, 1]} for k in range(m)],
            "bounds": bounds | {"form": form},
            "sampling": {"method": method},
        }

    def runs(self, rng, count=12, samples=14, levels=None, periodic=False, measured=False):
        """Steps are uneven, and the input and disturbance change inside them."""
        (n, m), fine, h = self.b.shape, 12 * samples, 0.01

        def held(values, length):
            return np.repeat(values, length, axis=0)[:fine]

        inputs = (
            rng.uniform(-1, 1, (fine, count, m))
            if levels is None
            else rng.choice(levels, (fine, count, m))
        )
        inputs, pushes = (
            held(inputs, 29),
            held(DISTURBANCE * rng.choice([-1, 1], (fine, count, n)), 7),
        )
        path = [
            rng.uniform(-1.2, 1.2, (count, n)) * np.append(3 if periodic else 1, np.ones(n - 1))
        ]
        for u, d in zip(inputs, pushes, strict=True):
            k1 = self.velocity(path[-1], u, d)
            k2 = self.velocity(path[-1] + h / 2 * k1, u, d)
            k3 = self.velocity(path[-1] + h / 2 * k2, u, d)
            k4 = self.velocity(path[-1] + h * k3, u, d)
            path.append(path[-1] + h / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
        runs = []
        for index in range(count):
            rows = np.cumsum(rng.integers(1, 12, samples))
            states = np.array(path)[rows, index]
            rates = self.velocity(states, inputs[rows, index], pushes[rows, index])
            rates += RATE_NOISE * rng.choice([-1, 1], rates.shape)
            rates[:, :-1] = np.nan
            states = states + NOISE * rng.choice([-1, 1], states.shape)
            if periodic:
                states[:, 0] = (states[:, 0] + np.pi) % (2 * np.pi) - np.pi
            runs.append(
                Trajectory(
                    rows * h,
                    states,
                    inputs[:, index],
                    np.arange(fine) * h,
                    rates if measured else None,
                )
            )
        return runs
