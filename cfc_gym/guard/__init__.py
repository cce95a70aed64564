"""Where baseline, combiner and advice repair meet."""

from cfc_gym.guard.guard import Fallbacks, Guard

__all__ = ["Fallbacks", "Guard"]
