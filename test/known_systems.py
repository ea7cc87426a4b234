"""Systems with true declared bounds and a known safe set, on which a grid misleads a solver.

Each returns a problem, recordings, options for `certify`, the exact set, and the share to prove.
"""

import numpy as np


def runge_kutta(f, x, u, h):
    a = f(x, u)
    b = f(x + h / 2 * a, u)
    c = f(x + h / 2 * b, u)
    return x + h / 6 * (a + 2 * b + 2 * c + f(x + h * c, u))


def record(rng, f, ranges, limits, runs, steps, h):
    """Return exact short runs from random states, each under one held input."""
    path = [rng.uniform(*np.transpose(ranges), (runs, len(ranges)))]
    inputs = rng.choice([-1.0, 0.0, 1.0], (runs, len(limits))) * limits
    for _ in range(steps):
        path.append(runge_kutta(f, path[-1], inputs, h))
    time, pairs = h * np.arange(steps + 1), zip(np.stack(path, 1), inputs, strict=True)
    return [(time, x, np.tile(u, (steps + 1, 1))) for x, u in pairs]


def problem_of(ranges, points, noise, limits, gains, input_gains, max_rate, **safety):
    states = [
        {"name": name, "range": list(span), "points": points, "noise": noise}
        for name, span in zip("xyzw", ranges, strict=False)
    ]
    bounds = {"lipschitz_state": gains, "max_rate": max_rate}
    bounds |= {"lipschitz_input": input_gains} if limits else {}
    inputs = [{"name": f"u{k}", "range": [-most, most]} for k, most in enumerate(limits)]
    return {"states": states, "inputs": inputs, "bounds": bounds, "safety": safety}


def can_stop(position, speed, wall):
    return ((abs(position) <= wall) & (abs(position + speed * abs(speed) / 2) <= wall)).all(1)


def jump_in_the_value(rng):
    ranges = [[-9.9, 9.9]]
    problem = problem_of(ranges, 101, 1e-5, [1], [[1]], [[1]], [12.5])
    runs = record(rng, lambda x, u: x + u, ranges, [1], 2000, 10, 0.01)
    return problem, runs, {}, lambda x: abs(x[:, 0]) <= 1, 0.95


def kerb_between_two_nodes(rng):
    def f(x, u):
        return u - 1.5 * np.maximum(0, 1 - abs(x - 0.05) / 0.04)

    ranges = [[-5, 5]]
    problem = problem_of(ranges, 101, 1e-5, [1], [[37.5]], [[1]], [2.6], target={"x": [3, 4]})
    return (
        problem,
        record(rng, f, ranges, [1], 20_000, 2, 0.001),
        {},
        lambda x: x[:, 0] > 0.0633,
        0.9,
    )


def flat_constraint(rng):
    ranges = [[-2, 2], [-2, 2]]
    problem = problem_of(ranges, 101, 1e-4, [1], [[0, 1], [0, 0]], [[0], [1]], [2.3, 1.1])
    runs = record(rng, lambda x, u: np.c_[x[:, 1], u], ranges, [1], 400, 20, 0.01)
    options = {"constraint": lambda x: np.maximum(1 - x[..., 0], -0.02)}
    return problem, runs, options, lambda x: can_stop(x[:, :1] + 0.5, x[:, 1:], 1.5), 0.95


def spiral(rng, radius=0.0, least=0.95):
    def is_safe(x):
        z, clear = x[:, 0] + 1j * x[:, 1], np.ones(len(x), bool)
        for t in np.arange(0, 14, 0.02):
            y = z * np.exp((-0.1 - 1j) * t)
            clear &= (abs(y - 0.8) >= radius) & (abs(y.real) <= 2) & (abs(y.imag) <= 2)
        return clear

    ranges, disc = [[-2, 2], [-2, 2]], {"states": ["x", "y"], "center": [0.8, 0], "radius": radius}
    obstacles = [{"disc": disc}] if radius else []
    problem = problem_of(
        ranges, 101, 1e-5, [], [[0.1, 1], [1, 0.1]], None, [2.7, 2.7], obstacles=obstacles
    )
    runs = record(rng, lambda x, _: np.c_[x[:, 1], -x[:, 0]] - 0.1 * x, ranges, [], 8000, 3, 0.005)
    return problem, runs, {}, is_safe, least


def shadow_of_a_small_disc(rng):
    return spiral(rng, 0.05, 0.15)


def drone(rng):
    """Four states on a coarse grid whose edge is the wall."""
    ranges = [[-10, 10], [-10, 10], [-4, 4], [-4, 4]]
    problem = problem_of(
        ranges, 21, 1e-3, [1, 1], np.eye(4, k=2), np.eye(4, 2, -2), [5, 5, 1.1, 1.1]
    )
    runs = record(rng, lambda x, u: np.c_[x[:, 2:], u], ranges, [1, 1], 1500, 30, 0.02)
    return problem, runs, {}, lambda x: can_stop(x[:, :2], x[:, 2:], 10), 0.75


CASES = [
    jump_in_the_value,
    kerb_between_two_nodes,
    flat_constraint,
    spiral,
    shadow_of_a_small_disc,
    drone,
]
