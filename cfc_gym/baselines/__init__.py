"""Competitive online algorithms, each with its assumptions and its proven ratio."""

from cfc_gym.baselines.baseline import Baseline
from cfc_gym.baselines.catalogue import BASELINES, BaselineLike, choose_baseline, make_baseline

__all__ = ["BASELINES", "Baseline", "BaselineLike", "choose_baseline", "make_baseline"]
