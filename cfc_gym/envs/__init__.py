"""Gymnasium environments. The SB3 vector env is in `cfc_gym.envs.sb3`, since it loads torch."""

import gymnasium as gym

from cfc_gym.envs.env import CFCEnv
from cfc_gym.envs.vector import CFCVectorEnv
from cfc_gym.envs.wrapper import RobustifyWrapper
from cfc_gym.scenarios import SCENARIOS

__all__ = ["CFCEnv", "CFCVectorEnv", "RobustifyWrapper"]

ENV_IDS = {name: f"cfc_gym/{kind.__name__}-v0" for name, kind in SCENARIOS.items()}

for _name, _id in ENV_IDS.items():
    gym.register(
        _id,
        entry_point="cfc_gym.envs:CFCEnv",
        vector_entry_point="cfc_gym.envs:CFCVectorEnv",
        kwargs={"scenario": _name},
    )
