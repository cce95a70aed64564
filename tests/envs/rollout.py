"""Run an env for one episode, and compare what came out."""

import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.utils.env_checker import data_equivalence

DATACENTER, TRACKING = "cfc_gym/DataCenter-v0", "cfc_gym/Tracking-v0"


def discretized(env, bins, **options):
    if not hasattr(wrappers, "DiscretizeAction"):
        pytest.skip("this Gymnasium has no DiscretizeAction")
    return wrappers.DiscretizeAction(env, bins, **options)


def wobble(observation, dim):
    """A poor policy that depends on its own position."""
    return 0.5 * observation[-1 - dim : -1] + 0.4 * np.sin(9 * observation[:dim])


def rollout(env, policy=wobble, seed=0):
    observation, _ = env.reset(seed=seed)
    steps = []
    while not (steps and steps[-1][2]):
        steps.append(env.step(policy(observation, env.action_space.shape[0])))
        observation = steps[-1][0]
    return steps


def total(steps, key="cost"):
    return sum(step[4][key] for step in steps)


def assert_same(first, second):
    assert data_equivalence(first, second, exact=True)
