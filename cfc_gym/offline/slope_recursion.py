"""The work function of one coordinate, exactly, through its slope.

With switching weight w, the slope starts as g = w·sign(x - x0), and each cost f turns it into
clip(g + f′, -w, w). It is stored as breakpoints (position, jump in g, change in g′) in an
interval heap: a step adds at most three, and clipping removes them from the two ends.
The exact optimum and the work-function baselines share this one recursion.
"""

import numpy as np
from numba import njit
from numpy.typing import NDArray

from cfc_gym.checks import Array
from cfc_gym.jit import kernel
from cfc_gym.offline.interval_heap import HIGH, LOW, end, pop, push

#: The most breakpoints that one step adds.
GROWTH = 3
# A jump below this share of w is rounding, and keeping it would leak memory.
_DUST = 1e-13


@njit(inline="always")
def _clip_side(
    heap: Array, size: int, side: int, w: float, kink: float, slope: float, curvature: float
) -> tuple[int, float]:
    """Cut off the part of g + f′ beyond ∓w on one side; return the size and where it ended."""
    sign = 1.0 - 2.0 * side
    if slope == 0 and curvature == 0:
        return size, -sign * np.inf
    i = end(size, side)
    at = heap[i, 0]
    excess, rate = slope + curvature * sign * (kink - at), curvature
    while heap[i, 1] < excess - _DUST * w and size > 1:
        excess -= heap[i, 1]
        rate += sign * heap[i, 2]
        size = pop(heap, size, side)
        i = end(size, side)
        rise = rate * sign * (heap[i, 0] - at)
        if rise > excess:
            at += sign * excess / rate
            return push(heap, size, (at, 0.0, sign * rate)), at
        excess -= rise
        at = heap[i, 0]
    heap[i, 1] = max(heap[i, 1] - excess, 0.0)
    heap[i, 2] += sign * rate
    if heap[i, 1] <= _DUST * w and heap[i, 2] == 0 and size > 1:
        size = pop(heap, size, side)
    return size, at


@njit(inline="always")
def _update(
    heap: Array, size: int, w: float, kink: float, under: float, over: float, curvature: float
) -> tuple[int, float, float]:
    """Take in one cost; return the size and the interval on which g + f′ is within ±w."""
    # Any slope above 2w saturates g alike, and capping it protects the small jumps' digits.
    under, over = min(under, 4 * w), min(over, 4 * w)
    low, high = heap[0, 0], heap[end(size, HIGH), 0]
    if kink == low or kink == high:  # noqa: SIM109 (faster compiled than a tuple search)
        heap[end(size, LOW if kink == low else HIGH), 1] += under + over
    elif under + over > 0 or (curvature > 0 and not low < kink < high):
        size = push(heap, size, (kink, under + over, 0.0))
    size, low = _clip_side(heap, size, LOW, w, kink, under, curvature)
    size, high = _clip_side(heap, size, HIGH, w, kink, over, curvature)
    return size, low, high


@njit(inline="always")
def _mean(heap: Array, size: int, w: float, low: float, high: float) -> float:
    """The mean of the distribution with CDF (1 + g/w) / 2, clipped to [low, high]."""
    left = min(max(heap[0, 0], low), high)
    right = min(max(heap[end(size, HIGH), 0], low), high)
    area = 0.0
    for i in range(size):
        start = max(heap[i, 0], left)
        width = max(right - start, 0.0)
        area += width * (heap[i, 1] + heap[i, 2] * (start - heap[i, 0] + width / 2))
    return min(max(right - area / (2 * w), left), right)


def hindsight(
    x0: Array, weights: Array, kink: Array, under: Array, over: Array, curvature: Array | None
) -> Array:
    """The unbounded optimum for costs of shape (T, d): a forward pass, then a backward one."""
    steps, decisions = len(kink), np.empty(kink.shape)
    heap, highs = np.empty((GROWTH * (steps + 1), 3)), np.empty(steps)
    _both_passes(x0, weights, kink, under, over, curvature, heap, highs, decisions)
    return decisions


@kernel()
def _both_passes(
    x0: Array,
    weights: Array,
    kink: Array,
    under: Array,
    over: Array,
    curvature: Array | None,
    heap: Array,
    highs: Array,
    decisions: Array,
) -> None:
    steps, dim = kink.shape
    for j in range(dim):
        w, lows = weights[j], decisions[:, j]  # each low is read before it is overwritten
        size = push(heap, 0, (x0[j], 2 * w, 0.0))
        for t in range(steps):
            bend = 0.0 if curvature is None else curvature[t, j]
            size, lows[t], highs[t] = _update(
                heap, size, w, kink[t, j], under[t, j], over[t, j], bend
            )
        # The path ends where the work function is least, which is where g crosses zero.
        _, x = _clip_side(heap, size, LOW, w, 0.0, w, 0.0)
        for t in range(steps - 1, -1, -1):
            x = min(max(x, lows[t]), highs[t])
            decisions[t, j] = x


@kernel()
def advance(
    heaps: Array,
    sizes: NDArray[np.int64],
    weights: Array,
    low: Array,
    high: Array,
    kink: Array,
    under: Array,
    over: Array,
    curvature: Array | None,
    out: Array,
) -> int:
    """One online step for every coordinate of every episode; returns the largest size.

    `heaps` has shape (slots, coordinates, 3). Few slots are in use, so in this order a large
    batch reads a few runs of memory, where one block per heap would miss the cache each time.
    `out`, shape (3, ..., d), receives the mean and the two ends of the unclipped interval.
    A single cost serves every episode.
    """
    dim, result = len(weights), out.reshape(3, -1)
    kinks, unders, overs = kink.reshape(-1), under.reshape(-1), over.reshape(-1)
    largest = j = 0
    for i in range(len(sizes)):
        k = i if len(kinks) > dim else j
        bend = 0.0 if curvature is None else curvature.reshape(-1)[k]
        heap, w = heaps[:, i], weights[j]
        size, result[1, i], result[2, i] = _update(
            heap, sizes[i], w, kinks[k], unders[k], overs[k], bend
        )
        result[0, i] = _mean(heap, size, w, low[j], high[j])
        sizes[i], largest = size, max(largest, size)
        j = j + 1 if j + 1 < dim else 0
    return largest
