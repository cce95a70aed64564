"""The seam under its earlier name."""

from cfc_gym.envs.seam import Seam as Shield

__all__ = ["Shield"]
