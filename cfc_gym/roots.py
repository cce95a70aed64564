"""Bisection for many monotone conditions at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cfc_gym.checks import Array

_HALVINGS = 53  # one for each bit of a float64


def first_share(reached: Callable[[Array], Any], shape: tuple[int, ...]) -> Array:
    """For each entry, the least share in [0, 1] from which `reached` holds; 1 if it never does."""
    low = np.zeros(shape)
    high = np.where(reached(low), 0.0, 1.0)
    for _ in range(_HALVINGS if high.any() else 0):
        middle = (low + high) / 2
        done = reached(middle)
        low, high = np.where(done, low, middle), np.where(done, middle, high)
    return high
