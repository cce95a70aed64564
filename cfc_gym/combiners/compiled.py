"""The adaptive combiners, compiled, for `Asymmetric` costs under ℓ1 with the default trust rule.

This mirrors `Combiner.repair`, `Combiner.advance`, `Adaptive.share` and `Judge` on the same
state arrays, so either form can take any step. A test holds the two to the same decisions.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from cfc_gym.checks import Array
from cfc_gym.combiners.adaptive import Adaptive
from cfc_gym.combiners.combiner import ADVICE, BASELINE, OWN, UNPAYABLE, Combiner
from cfc_gym.combiners.interp import Interp
from cfc_gym.combiners.trust import LeadTrust
from cfc_gym.jit import kernel

Mask = NDArray[np.bool_]
Books = tuple[Array, Array, Array, Array, Array, Array]


def books(stage: Any) -> Books:
    """An adaptive combiner's state, as `advance` takes it."""
    return (
        stage.positions,
        stage.paid,
        stage.totals,
        stage.trust,
        stage.allowance,
        stage.judge.memory,
    )


def constants(combiner: Combiner) -> Array | None:
    """A combiner's settings as `advance` takes them, or None if it has no compiled form."""
    if not (isinstance(combiner, Adaptive) and combiner.norm.is_separable(combiner.dim)):
        return None
    rule = combiner.judge.rule
    if not isinstance(rule, LeadTrust):
        return None
    paper = combiner.mu, combiner.gamma, combiner.delta, isinstance(combiner, Interp)
    lead = rule.gaps, rule.steps, rule.margin, rule.window
    return np.array([*paper, *lead, *combiner.norm.weights(combiner.dim)])


@njit(inline="always")
def _hit(x: float, target: float, over: float, under: float) -> float:
    return max(over * (x - target), under * (target - x))


@njit(inline="always")
def _point(share: float, a: float, s: float) -> float:
    return a if share == 1 else s + share * (a - s)


@kernel(error_model="numpy")
def repair(
    settings: Array,
    target: Array,
    over: Array,
    under: Array,
    low: Array,
    high: Array,
    advice: Array,
    baseline: Array,
    positions: Array,
    faults: NDArray[np.int64],
    faulty: Mask,
) -> None:
    """Clip `advice` to the bounds and repair it, in place; mark and count the faults."""
    weights, dim = settings[8:], len(low)
    a, s, before = advice.reshape(-1, dim), baseline.reshape(-1, dim), positions.reshape(3, -1, dim)
    mid, up, down = target.reshape(-1, dim), over.reshape(-1, dim), under.reshape(-1, dim)
    counts, marks = faults.reshape(-1), faulty.reshape(-1)
    for i in range(len(a)):
        k, cost = min(i, len(mid) - 1), 0.0
        for j in range(dim):
            if not np.isfinite(a[i, j]):
                cost = np.inf
            a[i, j] = min(max(a[i, j], low[j]), high[j])
            cost += _hit(a[i, j], mid[k, j], up[k, j], down[k, j])
            cost += weights[j] * abs(a[i, j] - before[ADVICE, i, j])
        marks[i] = not cost < UNPAYABLE
        if marks[i]:
            counts[i] += 1
            for j in range(dim):
                a[i, j] = s[i, j]


@kernel(error_model="numpy")
def advance(
    settings: Array,
    target: Array,
    over: Array,
    under: Array,
    advice: Array,
    baseline: Array,
    faulty: Mask,
    positions: Array,
    paid: Array,
    totals: Array,
    trust: Array,
    allowance: Array,
    memory: Array,
) -> None:
    """One step of every episode, in place; the decisions land in `positions[OWN]`."""
    mu, gamma, delta, is_interp, gaps, steps, margin, window = settings[:8]
    weights, dim = settings[8:], len(settings) - 8
    a, s, at = advice.reshape(-1, dim), baseline.reshape(-1, dim), positions.reshape(3, -1, dim)
    mid, up, down = target.reshape(-1, dim), over.reshape(-1, dim), under.reshape(-1, dim)
    cost, total, judge = paid.reshape(3, -1), totals.reshape(3, -1), memory.reshape(4, -1)
    shares, budget, marks = trust.reshape(-1), allowance.reshape(-1), faulty.reshape(-1)
    for i in range(len(a)):
        k = min(i, len(mid) - 1)
        c_a = c_s = gap = gap_before = own_radius = advice_radius = 0.0
        for j in range(dim):
            w, s_prev = weights[j], at[BASELINE, i, j]
            c_a += _hit(a[i, j], mid[k, j], up[k, j], down[k, j])
            c_a += w * abs(a[i, j] - at[ADVICE, i, j])
            c_s += _hit(s[i, j], mid[k, j], up[k, j], down[k, j]) + w * abs(s[i, j] - s_prev)
            gap += w * abs(a[i, j] - s[i, j])
            gap_before += abs(at[ADVICE, i, j] - s_prev)
            own_radius += w * abs(at[OWN, i, j] - s_prev)
            advice_radius += w * abs(a[i, j] - s_prev)
        total[ADVICE, i] += c_a
        total[BASELINE, i] += c_s

        top, earned = 1.0, (mu + 2 * gamma) * c_a
        if total[BASELINE, i] < delta * total[ADVICE, i]:
            nu = shares[i] if gap_before > 0 else 0.0
            reach = min(advice_radius, own_radius) if is_interp else nu * gap
            top = min(max(reach - gamma * c_a, 0.0) / gap, 1.0) if gap > 0 else 0.0
            earned += 2 * c_s
        budget[i] += earned

        if not marks[i]:
            judge[3, i] = seen = min(judge[3, i] + 1, window)
            judge[1, i] += (gap - judge[1, i]) / seen
            judge[2, i] += (c_s - judge[2, i]) / seen
            patience = min(gaps * judge[1, i], steps * (judge[2, i] + judge[1, i] / seen**2))
            drop = (c_a - c_s) / patience if patience != 0 else 0.0
            judge[0, i] = min(max(judge[0, i] - drop, -margin), 1 + margin)
        share = min(max(judge[0, i], 0.0), top)

        if share < top:
            at_top = at_want = 0.0
            for j in range(dim):
                x, v = _point(top, a[i, j], s[i, j]), _point(share, a[i, j], s[i, j])
                at_top += _hit(x, mid[k, j], up[k, j], down[k, j])
                at_top += weights[j] * (abs(x - at[OWN, i, j]) + abs(x - a[i, j]))
                at_want += _hit(v, mid[k, j], up[k, j], down[k, j])
                at_want += weights[j] * (abs(v - at[OWN, i, j]) + abs(v - a[i, j]))
            room = budget[i] - total[OWN, i]
            if at_want > room:
                theta = (room - at_top) / (at_want - at_top) if at_want != at_top else 0.0
                share = top + min(max(theta, 0.0), 1.0) * (share - top)

        c_x = 0.0
        for j in range(dim):
            x = _point(share, a[i, j], s[i, j])
            c_x += _hit(x, mid[k, j], up[k, j], down[k, j]) + weights[j] * abs(x - at[OWN, i, j])
            at[OWN, i, j], at[ADVICE, i, j], at[BASELINE, i, j] = x, a[i, j], s[i, j]
        cost[OWN, i], cost[ADVICE, i], cost[BASELINE, i] = c_x, c_a, c_s
        total[OWN, i] += c_x
        shares[i] = share
