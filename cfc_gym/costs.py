"""The hitting costs and bodies; docs/algorithms.md lists them."""

from cfc_gym.problem.costs import *  # noqa: F403
from cfc_gym.problem.costs import __all__ as __all__
