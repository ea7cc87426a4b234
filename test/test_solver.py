"""The solver, against closed forms and a naive twin."""

import numba
import numpy as np
import pytest
from support import cart_problem, changed

from rddh_ros.problem import load_problem
from rddh_ros.problem.regions import constraint_values, grid_of
from rddh_ros.reachability import Grid, Hamiltonian, VelocitySets, solve
from rddh_ros.reachability.indexing import kernel_grid
from rddh_ros.reachability.interpolation import values_at
from rddh_ros.reachability.kernels import STAGES, advance, work_space
from rddh_ros.reachability.layout import Tiling
from rddh_ros.simulators import dubins
from rddh_ros.simulators.model import model_hamiltonian
from rddh_ros.studies import example_problem
from rddh_ros.studies.paper import closed_loop_taxi, integrator_case
from rddh_ros.studies.scoring import Truth


def between_nodes(grid, values):
    return lambda x: values_at(kernel_grid(grid), values.ravel(), 1.0, x)


def constant_flow(grid, velocity, radius=None):
    lead = (1,) * grid.ndim
    box = np.reshape(velocity, (*lead, 1, -1)).astype(np.float32)
    ball = None if radius is None else np.full((*lead, 1), radius, np.float32)
    return Hamiltonian(grid, (VelocitySets(tuple(range(grid.ndim)), box, box, ball),))


def naive_hamiltonian(hamiltonian, values):
    grid, slopes = hamiltonian.grid, []
    for axis, (h, periodic) in enumerate(zip(grid.spacing, grid.periodic, strict=True)):
        line = np.moveaxis(values, axis, 0)
        if periodic:
            line = np.concatenate([line[-2:], line, line[:2]])
        else:
            first, last = np.abs(line[0] - line[1]), np.abs(line[-1] - line[-2])
            line = np.stack(
                [line[0] - 2 * first, line[0] - first, *line, line[-1] - last, line[-1] - 2 * last]
            )
        step, bend = np.diff(line, axis=0), np.diff(line, 2, axis=0)
        least = np.median([bend[:-1], bend[1:], 0 * bend[1:]], axis=0)
        sides = step[1:-2] + least[:-1] / 2, step[2:-1] - least[1:] / 2
        slopes.append([np.moveaxis(side, 0, axis)[..., None] / h for side in sides])
    total = 0
    for group in hamiltonian.groups:
        worst, fall = 0, 0
        for c, axis in enumerate(group.components):
            (back, ahead), low, high = slopes[axis], group.lower[..., c], group.upper[..., c]
            rises = [v * np.where(v > 0, ahead, back) for v in (low, high, np.clip(0, low, high))]
            worst = worst + np.min(rises, axis=0)
            fall = fall + np.maximum(np.maximum(back, -ahead), 0) ** 2
        total = total + (worst - (0 if group.radius is None else group.radius * np.sqrt(fall))).max(
            -1
        )
    return total


@pytest.mark.parametrize("shape", [(700,), (9, 30), (7, 25, 40), (6, 5, 7, 8), (5, 5, 5, 5, 6)])
@pytest.mark.parametrize("reach", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_a_step_matches_a_naive_twin(shape, reach, seed):
    rng, n = np.random.default_rng([seed, len(shape)]), len(shape)
    grid = Grid(((0, 1),) * n, shape, tuple(rng.random(n) < 0.4))
    groups = []
    for components in np.array_split(rng.permutation(n), 1 + (n > 2)):
        nodes = np.where(rng.random(n) < 0.3 * seed, shape, 1)
        lower = rng.uniform(-1, 1, (*nodes, 3, len(components)))
        radius = rng.random((*nodes, 3)) if reach else None
        groups.append(
            VelocitySets(tuple(components), lower, lower + rng.random(lower.shape), radius)
        )
    hamiltonian, dt = Hamiltonian(grid, tuple(groups)), 0.1 / max(shape)
    values = rng.normal(size=shape)
    constraint, target = values + rng.random(shape), values - rng.random(shape)

    def clamp(new, old):
        return np.clip(new, target, constraint) if reach else np.minimum(new, old)

    stage = values
    for _ in range(STAGES - 1):
        stage = clamp(stage + dt * naive_hamiltonian(hamiltonian, stage), stage)
    last = stage + dt * naive_hamiltonian(hamiltonian, stage)
    expected = clamp((values + (STAGES - 1) * last) / STAGES, values)
    tiling = Tiling(hamiltonian)
    flat, *stages = (tiling.pad(values) for _ in range(3))
    limits, layout = (
        [tiling.pad(a)[: None if reach else 0] for a in (constraint, target)],
        tiling.layout(),
    )
    dts = np.full(len(layout.run_start), dt, np.float32)
    advance(flat, tuple(stages), *limits, -99.0, layout, dts, 1, work_space(2, n))
    np.testing.assert_allclose(tiling.interior(flat), expected, atol=2e-5)


def test_the_scheme_is_of_second_order():
    """Under dx/dt = -x, a rising constraint g gives the value g(x exp(-t)) for x > 0."""
    errors = []
    for points in (41, 81, 161):
        grid = Grid(((0.2, 3),), (points,), (False,))
        (x,) = grid.axes
        hamiltonian = model_hamiltonian(grid, lambda x, *_: -x, np.zeros((1, 0)), np.zeros((1, 1)))
        values = solve(hamiltonian, np.exp(x), horizon=0.5, inward=False).values
        errors.append(np.abs(values - np.exp(x * np.exp(-0.5)))[(x > 1) & (x < 2.5)].max())
    assert (np.log2(np.divide(errors[:-1], errors[1:])) > 1.9).all()


def test_a_ball_erodes_a_disc_at_its_radius():
    grid = Grid(((-2, 2),) * 2, (81, 81), (False, False))
    disc = 1.5 - np.linalg.norm(grid.nodes(), axis=-1)
    values = solve(constant_flow(grid, [0, 0], radius=0.5), disc, horizon=1.0).values
    score = Truth(np.full(2, 2), lambda x: np.hypot(*x.T) <= 1).score(between_nodes(grid, values))
    assert score.share > 0.98
    assert score.wrong == 0


@pytest.mark.parametrize(
    "study", [lambda: [integrator_case("", "box", 1, 1, 0, 0.1)], closed_loop_taxi]
)
def test_the_true_model_gives_the_exact_set_from_inside(study):
    case = study()[0]
    score = case.truth.score(between_nodes(grid_of(load_problem(case.problem)), case.model_values))
    assert score.share > 0.99
    assert score.wrong == 0


@pytest.mark.parametrize(("points", "share"), [((31, 31, 20), 0.92), ((81, 81, 60), 0.98)])
def test_a_crease_in_front_of_an_obstacle_is_not_smoothed_into_safety(points, share):
    sizes = {f"states__{axis}__points": size for axis, size in enumerate(points)}
    problem = load_problem(changed(load_problem(example_problem("dubins")).document, **sizes))
    grid, turns = grid_of(problem), np.array([[-1.0], [1.0]])
    hamiltonian = model_hamiltonian(grid, dubins.velocity, turns, np.zeros((1, 1)))
    values = solve(hamiltonian, constraint_values(problem), horizon=3.0).values
    truth = Truth(dubins.CLEAR_OF_WALLS, lambda x: dubins.exact_margin(x) >= 0)
    score = truth.score(between_nodes(grid, values))
    assert score.share > share
    assert score.wrong == 0


def test_leaving_the_grid_fails_but_going_round_does_not():
    for periodic in (False, True):
        problem = load_problem(cart_problem(safety=None, states__0__periodic=periodic))
        solution = solve(constant_flow(grid_of(problem), [1]), constraint_values(problem))
        assert solution.converged
        assert ((solution.values >= 0) == periodic).all()


@pytest.mark.parametrize("drift", [1e-2, 1e-4])
def test_a_slow_drift_beside_a_fast_state_is_not_taken_for_convergence(drift, monkeypatch):
    monkeypatch.setattr("rddh_ros.reachability.solver.MAX_ROUNDS", 4)
    grid = Grid(((-1, 1), (0, 1)), (21, 21), (False, True))
    solution = solve(constant_flow(grid, [drift, 5]), 0.8 - np.abs(grid.nodes()[..., 0]))
    assert not (solution.converged and (solution.values >= 0).any())


@pytest.mark.parametrize(
    "obstacle",
    [
        {"box": {"x": [0.033, 0.034]}},
        {"disc": {"states": ["x"], "center": [0.05], "radius": 0.001}},
    ],
)
def test_an_obstacle_between_two_nodes_still_blocks(obstacle):
    problem = load_problem(cart_problem(safety__obstacles=[obstacle]))
    grid = grid_of(problem)
    values = solve(constant_flow(grid, [1]), constraint_values(problem), horizon=0.5).values
    assert (between_nodes(grid, values)(np.linspace(-0.467, 0.034, 500)[:, None]) < 0).all()
    assert between_nodes(grid, values)(np.array([[0.3], [-0.85]])).min() > 0


def test_the_result_does_not_depend_on_the_number_of_threads():
    grid = Grid(((-2, 2),) * 2, (121, 121), (False, False))
    arguments = constant_flow(grid, [0.3, -0.2], 0.1), 1.5 - np.abs(grid.nodes()).max(-1), None, 1.0
    most = numba.get_num_threads()
    numba.set_num_threads(1)
    try:
        alone = solve(*arguments).values
    finally:
        numba.set_num_threads(most)
    np.testing.assert_array_equal(solve(*arguments).values, alone)
