"""Advice from stable-baselines3: train it, store it, load it, and survive it."""

from cfc_gym.advice.loading.load import load_policy
from cfc_gym.advice.policy import Policy
from cfc_gym.advice.runs.folder import Run, load_run
from cfc_gym.advice.training.plan import resume, train

__all__ = ["Policy", "Run", "load_policy", "load_run", "resume", "train"]
