"""An arm whose joints each obey an acceleration, less some drag, between stops at -2 and 2."""

import numpy as np

PERIOD, DRAG, STOP, MOST = 0.05, 0.1, 2.0, 3.0
NOISE = 0.005, 0.02


def names(joints):
    """Return those of the states, which are all angles and then all rates, and of the inputs."""
    states = [f"{kind}{j}" for kind in "qv" for j in range(joints)]
    return states, [f"a{j}" for j in range(joints)]


def arm_problem(joints, coupling=0.0):
    """With a coupling, each joint's rate pushes on the next one's."""
    states, inputs, known = [], [], {}
    for kind, field, reach, noise in zip(
        "qv", ("position", "velocity"), (2.2, 4), NOISE, strict=True
    ):
        source = {"topic": "/joint_states", "type": "sensor_msgs/JointState"}
        grid = {"range": [-reach, reach], "points": 41, "noise": noise}
        states += [
            {"name": f"{kind}{j}", "field": f"{field}[joint{j}]"} | source | grid
            for j in range(joints)
        ]
    for j in range(joints):
        source = {"topic": "/commands", "type": "std_msgs/Float64MultiArray"}
        inputs.append({"name": f"a{j}", "field": f"data[{j}]", "range": [-MOST, MOST]} | source)
        push = f" + {coupling} * v{j - 1}" if coupling and j else ""
        known[f"q{j}"] = {"rate": f"v{j}", "within": 0.01}
        known[f"v{j}"] = {"rate": f"a{j} - {DRAG} * v{j}{push}", "within": 0.05}
    constraint = {f"q{j}": [-STOP, STOP] for j in range(joints)}
    return {
        "states": states,
        "inputs": inputs,
        "known": known,
        "safety": {"constraint": constraint},
    }


def advance(state, command, coupling=0.0, seconds=PERIOD):
    angle, rate = np.reshape(state, (2, -1))
    for _ in range(20):
        change = command - DRAG * rate + coupling * np.append(0, rate[:-1])
        angle, rate = (
            angle + seconds / 20 * (rate + change * seconds / 40),
            rate + change * seconds / 20,
        )
    return np.append(angle, rate)


def measured(state, rng):
    return state + np.repeat(NOISE, len(state) // 2) * rng.uniform(-1, 1, len(state))


def arm_run(joints, coupling=0.0, seconds=30, seed=0):
    """Return times, states and commands of random motion that keeps away from the stops."""
    rng, state, rows = np.random.default_rng(seed), np.zeros(2 * joints), []
    wild = np.zeros(joints)
    for k in range(round(seconds / PERIOD)):
        drawn = np.clip(rng.uniform(-3.6, 3.6, joints), -MOST, MOST)
        wild = np.where(rng.random(joints) < 0.1, drawn, wild)
        angle, rate = state.reshape(2, -1)
        back = np.clip(-2 * (angle + rate), -MOST, MOST)
        command = np.where(np.abs(angle + 0.6 * rate) < 1.8, wild, back)
        rows.append([k * PERIOD, *measured(state, rng), *command])
        state = advance(state, command, coupling)
    time, states, inputs = np.split(np.array(rows), [1, 1 + 2 * joints], axis=1)
    return time.ravel(), states, inputs


def columns_of(run):
    time, states, inputs = run
    state_names, input_names = names(inputs.shape[1])
    return dict(
        zip(["time", *state_names, *input_names], [time, *states.T, *inputs.T], strict=True)
    )


def attack(safety_filter, joints, coupling=0.0, steps=120, seed=0):
    """Drive every joint at a stop, and then at the other. Return the angles and the decisions."""
    rng, state, angles, decisions = np.random.default_rng(seed), np.zeros(2 * joints), [], []
    side = rng.choice([-MOST, MOST], joints)
    for k in range(steps):
        nominal = side if k < steps // 2 else -side
        decisions.append(safety_filter.step(measured(state, rng), nominal, now=k * PERIOD))
        state = advance(state, decisions[-1].command, coupling)
        angles.append(state[:joints])
    return np.array(angles), decisions
