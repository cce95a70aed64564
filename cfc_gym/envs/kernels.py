"""The compiled inner loops of a step, over a batch of episodes."""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from cfc_gym.checks import Array
from cfc_gym.jit import kernel
from cfc_gym.scenarios.features import STRIDE
from cfc_gym.scenarios.scenario import OBSERVATION_LIMIT, Rows

#: The time left is shown only within this many steps of the end, so a policy suits any horizon.
COUNTDOWN = 24
#: The rows of the `frame` array that the kernels share.
SPAN_LOW, WIDTH, LOW, HIGH, WEIGHT = range(5)


@kernel()
def propose(actions: Array, origin: Array, frame: Array, relative: bool, out: Array) -> bool:
    """The points that actions ask for, within the bounds. Says whether all were finite;
    those that were not come out as NaN."""
    finite = True
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            push = min(max(float(actions[i, j]), -1.0), 1.0)
            if relative:
                x = origin[i, j] + push * STRIDE * frame[WIDTH, j]
            else:
                x = frame[SPAN_LOW, j] + (push + 1) / 2 * frame[WIDTH, j]
            out[i, j] = min(max(x, frame[LOW, j]), frame[HIGH, j])
            if not np.isfinite(actions[i, j]):
                out[i, j], finite = np.nan, False
    return finite


@njit(inline="always")
def _limited(value: float) -> float:
    return min(max(value, -OBSERVATION_LIMIT), OBSERVATION_LIMIT)


@kernel(error_model="numpy")
def observe(
    features: NDArray[np.float32],
    targets: Array,
    frame: Array,
    starts: Rows,
    t: int,
    horizon: int,
    position: Array,
    out: NDArray[np.float32],
) -> None:
    """Features, position, distance to the target and time left. The last observation repeats
    the last row, because the next one is not part of the episode."""
    known, dim = features.shape[1], position.shape[1]
    left = min((horizon - t) / COUNTDOWN, 1.0)
    for i in range(len(starts)):
        row = starts[i] + min(t, horizon - 1)
        for k in range(known):
            out[i, k] = features[row, k]
        for j in range(dim):
            x, width = position[i, j], frame[WIDTH, j]
            out[i, known + j] = _limited(2 * (x - frame[SPAN_LOW, j]) / width - 1)
            out[i, known + dim + j] = _limited((targets[row, j] - x) / (STRIDE * width))
        out[i, known + 2 * dim] = left


@kernel()
def pay_asymmetric(
    target: Array,
    over: Array,
    under: Array,
    frame: Array,
    starts: Rows,
    t: int,
    before: Array,
    after: Array,
    out: Array,
) -> None:
    """Total, hitting and switching cost for `Asymmetric` costs under ℓ1, into `out` (3, n)."""
    for i in range(len(starts)):
        row, hitting, switching = starts[i] + t, 0.0, 0.0
        for j in range(after.shape[1]):
            excess = after[i, j] - target[row, j]
            hitting += max(over[row, j] * excess, -under[row, j] * excess)
            switching += frame[WEIGHT, j] * abs(after[i, j] - before[i, j])
        out[0, i], out[1, i], out[2, i] = hitting + switching, hitting, switching
