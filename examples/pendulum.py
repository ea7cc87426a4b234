"""Record Pendulum, draft, certify, and let a random agent loose behind the filter."""

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np

import rddh_ros
from rddh_ros.gym import EpisodeRecorder, SafetyWrapper


def state(observation):  # the angle from upright, and its rate
    return np.arctan2(observation[1], observation[0]), observation[2]


def episode(env, seed, steps):  # starts near upright, acts at random, and returns the angles
    env.reset(seed=seed, options={"x_init": 0.15, "y_init": 0.3})
    torques = np.random.default_rng(seed).uniform(-2, 2, (steps, 1))
    return [state(env.step(torque)[0])[0] for torque in torques]


names = {"states": ["angle", "rate"], "inputs": ["torque"]}
recorder = EpisodeRecorder(gym.make("Pendulum-v1"), period=0.05, state=state, **names)
for seed in range(100):
    episode(recorder, seed, steps=15)
problem = rddh_ros.draft(recorder.episodes, **names, constraint={"angle": [-0.35, 0.35]})
certificate = rddh_ros.certify(problem, recorder.episodes, explain=False)
safe = SafetyWrapper(gym.make("Pendulum-v1"), certificate, period=0.05, state=state)

axes = plt.figure(figsize=(8, 3)).add_subplot(xlabel="step", ylabel="angle [rad]", ylim=(-1, 1))
axes.axhspan(-0.35, 0.35, color="0.9", label="allowed")
axes.plot(np.unwrap(episode(gym.make("Pendulum-v1"), 0, steps=200)), label="random agent")
axes.plot(episode(safe, 0, steps=200), label="the same agent, filtered")
axes.legend(loc="upper right", ncols=3)
plt.savefig("pendulum.png", bbox_inches="tight")
