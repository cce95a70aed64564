"""The default guard on a timeline of `Asymmetric` costs, in one compiled call a step.

It holds no rule of its own: it calls the kernels that `Guard.step` calls, on the guard's own
state, and saves only the Python between them.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cfc_gym.baselines.greedy import Greedy
from cfc_gym.baselines.work_function import WorkFunction
from cfc_gym.checks import Array
from cfc_gym.combiners import compiled
from cfc_gym.combiners.combiner import ADVICE, BASELINE, OWN
from cfc_gym.guard.guard import Guard
from cfc_gym.jit import kernel
from cfc_gym.offline import slope_recursion
from cfc_gym.problem import Cost
from cfc_gym.problem.costs import Asymmetric


def fits(guard: Guard, timeline: Cost) -> bool:
    return (
        type(timeline) is Asymmetric
        and timeline.pointed
        and bool(guard.constants)
        and type(guard.baseline) is WorkFunction
        and [type(fallback) for fallback in guard.fallbacks] == [Greedy]
    )


class Express:
    """Steps a batched guard that `fits`. Nothing else may step that guard."""

    def __init__(self, guard: Guard, timeline: Any) -> None:
        assert isinstance(guard.baseline, WorkFunction)
        self.baseline = guard.baseline
        self.arguments = (
            *(timeline.target, timeline.over, timeline.under, *guard.bounds),
            *(self.baseline.weights, self.baseline.position, guard.fallbacks[0].position),
            *(guard.faults, guard.faulty, *guard.constants),
            *(compiled.books(guard.hedges[0]), compiled.books(guard.combiner)),
        )

    def step(self, starts: NDArray[np.int64], t: int, advice: Array) -> tuple[Array, Array]:
        """Repairs `advice` in place. Returns the decisions, and the advice's cost, the
        baseline's cost and the trust as three rows."""
        baseline = self.baseline
        baseline.make_room()
        decisions, report = np.empty(advice.shape), np.empty((3, len(advice)))
        baseline.largest = _step(
            starts, t, advice, decisions, report, baseline.heaps, baseline.sizes, *self.arguments
        )
        return decisions, report


@kernel(allocates=True)
def _step(
    starts: NDArray[np.int64],
    t: int,
    advice: Array,
    decisions: Array,
    report: Array,
    heaps: Array,
    sizes: NDArray[np.int64],
    targets: Array,
    overs: Array,
    unders: Array,
    low: Array,
    high: Array,
    weights: Array,
    s: Array,
    greedy: Array,
    faults: NDArray[np.int64],
    faulty: NDArray[np.bool_],
    hedge_constants: Array,
    constants: Array,
    hedge: compiled.Books,
    combiner: compiled.Books,
) -> int:
    n, dim = advice.shape
    target, over, under = np.empty((n, dim)), np.empty((n, dim)), np.empty((n, dim))
    for i in range(n):
        row = starts[i] + t
        for j in range(dim):
            target[i, j], over[i, j], under[i, j] = targets[row, j], overs[row, j], unders[row, j]
            greedy[i, j] = min(max(target[i, j], low[j]), high[j])
    work = np.empty((3, n, dim))
    largest = slope_recursion.advance(
        heaps, sizes, weights, low, high, target, under, over, None, work
    )
    for i in range(n):
        for j in range(dim):
            s[i, j] = work[0, i, j]
    compiled.repair(constants, target, over, under, low, high, advice, s, hedge[0], faults, faulty)
    compiled.advance(hedge_constants, target, over, under, advice, greedy, faulty, *hedge)
    compiled.advance(constants, target, over, under, hedge[0][OWN], s, faulty, *combiner)
    for i in range(n):
        report[0, i], report[1, i] = hedge[1][ADVICE, i], combiner[1][BASELINE, i]
        report[2, i] = 0.0 if faulty[i] else hedge[3][i] * combiner[3][i]
        for j in range(dim):
            decisions[i, j] = combiner[0][OWN, i, j]
    return largest
