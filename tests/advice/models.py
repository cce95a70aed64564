"""Tiny models, as a user's own SB3 code would make them."""

import numpy as np
from sb3_contrib import ARS, QRDQN, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv

from cfc_gym import CFCEnv
from tests.envs.rollout import discretized

ALGORITHMS = {
    "ppo": PPO,
    "a2c": A2C,
    "sac": SAC,
    "td3": TD3,
    "ddpg": DDPG,
    "dqn": DQN,
    "recurrent-ppo": RecurrentPPO,
    "tqc": TQC,
    "trpo": TRPO,
    "qrdqn": QRDQN,
    "maskable-ppo": MaskablePPO,
    "crossq": CrossQ,
    "ars": ARS,
}
OPTIONS = {"horizon": 10, "dim": 2}


def plain_model(name, inner=None, outer=None):
    def make():
        env = CFCEnv(**OPTIONS)
        if name in ("dqn", "qrdqn", "maskable-ppo"):
            env = discretized(env, 4)
            env.action_masks = lambda: np.ones(16, bool)
        return inner(env) if inner else env

    venv = outer(DummyVecEnv([make])) if outer else DummyVecEnv([make])
    small = {"learning_starts": 20, "buffer_size": 99, "batch_size": 8}
    if name.endswith("po"):
        small = {"n_steps": 16, "batch_size": 16}
    small = {"a2c": {}, "ars": {"n_delta": 2, "zero_policy": False}}.get(name, small)
    policy = "MlpLstmPolicy" if name == "recurrent-ppo" else "MlpPolicy"
    model = ALGORITHMS[name](policy, venv, seed=0, policy_kwargs={"net_arch": [8]}, **small)
    return model.learn(32), venv


def assert_same_episodes(model, venv, policy):
    """Two episodes by SB3's own loop, against ours on the bare env."""
    env, state, start = CFCEnv(**OPTIONS), None, np.array([True])
    venv.seed(3)
    theirs, ours = venv.reset(), env.reset(seed=3)[0]
    for _ in range(20):
        action, state = model.predict(theirs, state, start, deterministic=True)
        theirs, _, start, infos = venv.step(action)
        ours, _, done, _, info = env.step(policy(ours))
        np.testing.assert_allclose(info["decision"], infos[0]["decision"], rtol=1e-5)
        if done:
            ours = env.reset()[0]
            policy.reset()
