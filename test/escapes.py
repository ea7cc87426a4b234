"""Random nonlinear systems, and a pilot who flies a certificate's stored escapes through them."""

from dataclasses import dataclass

import numpy as np

from rddh_ros import Trajectory
from rddh_ros.proof.checker.base.walls import walls_of


@dataclass
class Plant:
    """f = A x + W sin(F x + phase) + (B + C cos(x_0)) u + d, with |d| <= push. x_0 may wrap."""

    a: np.ndarray
    w: np.ndarray
    f: np.ndarray
    phase: np.ndarray
    b: np.ndarray
    c: np.ndarray
    push: np.ndarray
    periodic: bool

    @classmethod
    def draw(cls, rng, n, m):
        def sparse(*shape, share=0.6):
            return rng.uniform(-1, 1, shape) * (rng.random(shape) < share)

        periodic = bool(rng.random() < 0.25)
        a = sparse(n, n) - np.eye(n) * rng.choice([0, 0.5, 1.5] if m else [1.0, 2.0])
        a[:, 0] *= not periodic
        b = sparse(n, m, share=0.3) + np.eye(n, m, m - n) * rng.uniform(0.7, 2)
        waves = rng.integers(1, 7, (n, n))
        push = rng.uniform(0, 0.1, n) * rng.integers(2)
        w, c = 0.4 * sparse(n, n, share=0.4), 0.3 * b * (rng.random() < 0.3)
        return cls(a, w, waves, rng.uniform(0, 6, (n, n)), b, c, push, periodic)

    @property
    def half_widths(self):
        return np.append(np.pi if self.periodic else 1.0, np.ones(len(self.a) - 1))

    def velocity(self, x, u, d):
        waves = (self.w * np.sin(self.f * x[:, None, :] + self.phase)).sum(-1)
        return x @ self.a.T + waves + u @ self.b.T + np.cos(x[:, :1]) * (u @ self.c.T) + d

    def advance(self, x, u, d, h):
        k1 = self.velocity(x, u, d)
        k2 = self.velocity(x + h / 2 * k1, u, d)
        k3 = self.velocity(x + h / 2 * k2, u, d)
        return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + self.velocity(x + h * k3, u, d))

    def runs(self, rng, noise, count=300, steps=4, h=0.02):
        n, m = self.b.shape
        u, d = rng.choice([-1.0, 0, 1], (count, m)), self.push * rng.choice([-1, 1], (count, n))
        path = [rng.uniform(-1.05, 1.05, (count, n)) * self.half_widths]
        for _ in range(steps):
            path.append(self.advance(path[-1], u, d, h))
        seen = np.stack(path, 1) + noise * rng.choice([-1, 1], (count, steps + 1, n))
        time = h * np.arange(steps + 1)
        return [
            Trajectory(time, x, np.tile(v, (steps + 1, 1))) for x, v in zip(seen, u, strict=True)
        ]

    def problem(self, rng, noise):
        """Return a random problem whose declared bounds are true."""
        n, m = self.b.shape
        gains = np.abs(self.a) + np.abs(self.w) * self.f
        gains[:, 0] += np.abs(self.c).sum(1)
        authority = np.abs(self.b) + np.abs(self.c)
        bounds = {
            "lipschitz_state": gains,
            "lipschitz_input": authority,
            "lipschitz_disturbance": np.eye(n),
            "disturbance": self.push,
            "max_rate": (2 * np.abs(self.a) + np.abs(self.w)).sum(1) + authority.sum(1) + 0.11,
        }
        if rng.random() < 0.2:
            bounds = {k: np.linalg.norm(v, 2) if v.size else 0 for k, v in bounds.items()}
            bounds["form"] = "ball"
        if not m or rng.random() < 0.3:
            del bounds["lipschitz_input"]
        most = {1: 101, 2: 101 if rng.random() < 0.3 else 41, 3: 15}[n]
        states = [
            {
                "name": f"x{i}",
                "range": [-edge, edge],
                "points": int(rng.integers(7, most + 1)),
                "noise": noise,
            }
            for i, edge in enumerate(self.half_widths.tolist())
        ]
        states[0]["periodic"] = self.periodic
        return {
            "states": states,
            "inputs": [{"name": f"u{k}", "range": [-1, 1]} for k in range(m)],
            "bounds": bounds,
            "sampling": {"method": rng.choice(["tight", "paper"]).item()},
            "safety": self._safety(rng),
        }

    def partly_known(self, rng, problem):
        """Declare the linear part of each rate or all of it, with or without `within`."""
        n, m = self.b.shape
        gains, known = np.array(np.broadcast_to(problem["bounds"]["lipschitz_state"], (n, n))), {}
        for i in range(n):
            linear = [f"{self.a[i, j]} * x{j}" for j in range(n) if self.a[i, j]]
            linear += [f"({self.b[i, k]} + {self.c[i, k]} * cos(x0)) * u{k}" for k in range(m)]
            waves = [
                f"{self.w[i, j]} * sin({self.f[i, j]} * x{j} + {self.phase[i, j]})"
                for j in range(n)
                if self.w[i, j]
            ]
            whole = rng.random() < 0.5
            known[f"x{i}"] = {"rate": " + ".join(["0", *linear, *waves * whole])}
            if whole or rng.random() < 0.5:
                known[f"x{i}"]["within"] = self.push[i] + np.abs(self.w[i]).sum() * (not whole)
            gains[i] = np.abs(self.w[i]) * self.f[i] * (not whole)
        bounds = {
            "lipschitz_state": gains,
            "lipschitz_disturbance": np.eye(n),
            "disturbance": self.push,
        }
        bounds["max_rate"] = np.broadcast_to(problem["bounds"]["max_rate"], n)
        return problem | {
            "known": known,
            "bounds": bounds | ({"lipschitz_input": np.zeros((n, m))} if m else {}),
        }

    def _safety(self, rng):
        names = [f"x{i}" for i in range(len(self.a))]

        def box(reach, width):
            centres = rng.uniform(-reach, reach, len(names))
            chosen = [k for k in range(len(names)) if k == 0 or rng.random() < 0.7]
            return {names[k]: [centres[k] - width, centres[k] + width] for k in chosen}

        safety = {"constraint": box(0.1, rng.uniform(0.7, 1))} if rng.random() < 0.6 else {}
        size = 10 ** rng.uniform(-3, -0.6)
        disc = {"states": names[:2], "center": rng.uniform(-1, 1, len(names[:2])), "radius": size}
        safety["obstacles"] = [[], [{"disc": disc}], [{"box": box(1, size)}]][rng.integers(3)]
        if rng.random() < 0.3:
            safety["target"] = box(0.2, rng.uniform(0.25, 0.5))
        if rng.random() < 0.4:
            safety["horizon"] = rng.uniform(0.2, 3)
        return safety


def inside(problem, x, ranges):
    """Which states lie within all of some ranges, by state index."""
    result = np.ones(len(x), dtype=bool)
    for axis, (low, high) in ranges.items():
        offset = x[:, axis] - low
        offset = offset % problem.periods[axis] if problem.periods[axis] else offset
        result &= (offset >= 0) & (offset <= high - low)
    return result


def is_allowed(problem, x):
    allowed = inside(problem, x, dict(enumerate(state.range for state in problem.states)))
    if problem.safety.constraint:
        allowed &= inside(problem, x, problem.safety.constraint.ranges)
    for obstacle in problem.safety.obstacles:
        if hasattr(obstacle, "ranges"):
            allowed &= ~inside(problem, x, obstacle.ranges)
        else:
            offset, periods = (
                x[:, obstacle.states] - obstacle.center,
                problem.periods[list(obstacle.states)],
            )
            offset -= periods * np.round(offset / np.where(periods > 0, periods, np.inf))
            allowed &= np.linalg.norm(offset, axis=1) > obstacle.radius
    return allowed


class Pilot:
    """Looks up the escape with the best time from each state, as the theorem's induction does."""

    def __init__(self, certificate):
        self.certificate, self.proof = certificate, certificate.proof
        self.reach = certificate.target is not None
        self.times = [e.seconds(self.proof.durations) + e.after for e in self.proof.escapes]

    def plan(self, x, last):
        """Return a state's time, and the inputs and duration of each step of its escape."""
        grid, walls, found = self.certificate.grid, walls_of(self.certificate.problem), []
        assert ((walls[0] <= x) & (x <= walls[1])).all()
        for escapes, times in zip(self.proof.escapes, self.times, strict=True):
            index = np.floor((x - grid.lower) / grid.widths * escapes.lattice).astype(int)
            modes = ["wrap" if wraps else "clip" for wraps in grid.periodic]
            cell = np.ravel_multi_index(index, escapes.lattice, mode=modes)
            found += [(times[row], escapes, row) for row in np.flatnonzero(escapes.cells == cell)]
        if not found:  # the last escape ended in a box that holds itself, so keep its input
            assert last is not None and not self.reach, f"no escape from {x}"
            return np.inf, [last] * 20
        time, escapes, row = (min if self.reach else max)(found, key=lambda each: each[0])
        first = int(escapes.legs[:row].sum())
        legs = slice(first, first + int(escapes.legs[row]))
        inputs, durations = (
            np.repeat(a[legs], escapes.steps[legs]) for a in (escapes.inputs, escapes.durations)
        )
        return time, list(
            zip(
                self.certificate.envelope.inputs[inputs],
                self.proof.durations[durations],
                strict=True,
            )
        )


def fly_escapes(certificate, plant, rng, count=40, most_steps=150, is_allowed=is_allowed):
    """Fly from certified states, half of them the nearest to the edge. Return how many flew.

    Half the disturbances push down the value's gradient, and half to a corner of their own.
    """
    problem, grid, pilot = certificate.problem, certificate.grid, Pilot(certificate)
    x = grid.lower + grid.widths * rng.random((20_000, grid.ndim))
    x = x[certificate.value(x) >= 0]
    x = np.vstack([x[: count // 2], x[np.argsort(certificate.value(x))[: count // 2]]])
    flown, horizon = len(x), problem.safety.horizon or np.inf
    corner, plans = rng.choice([-1, 1], x.shape), [[] for _ in x]
    elapsed, going = np.zeros(len(x)), np.ones(len(x), dtype=bool)
    last = [None] * len(x)
    for _ in range(most_steps):
        assert is_allowed(problem, x[going]).all()
        if pilot.reach:
            going &= ~inside(problem, x, problem.safety.target.ranges)
        else:
            going &= elapsed < horizon
        rows = np.flatnonzero(going)
        if not len(rows):
            break
        for row in (row for row in rows if not plans[row]):
            time, plans[row] = pilot.plan(x[row], last[row])
            total = elapsed[row] + time
            assert (total <= horizon and total < np.inf) if pilot.reach else total >= horizon
        for row in rows:
            last[row] = plans[row].pop(0)
        u, h = map(np.array, zip(*(last[row] for row in rows), strict=True))
        downhill = -np.sign(certificate.gradient(x[rows]))
        d = plant.push * np.where(rows[:, None] % 2, downhill, corner[rows])
        # A plant at rest stays there, so its step may be of any length and needs no parts.
        parts = max(3, int(h.max() / 0.02)) if plant.velocity(x[rows], u, d).any() else 1
        for _ in range(parts):
            x[rows] = plant.advance(x[rows], u, d, h[:, None] / parts)
            assert is_allowed(problem, x[rows]).all() or pilot.reach
        elapsed[rows] += h
    return flown
