"""The hindsight optimum."""

from cfc_gym.offline.optimum import Optimum, offline_optimum

__all__ = ["Optimum", "offline_optimum"]
