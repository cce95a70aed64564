"""Adaptive Interp and BdInterp: the paper's bounds, with their slack spent on moving early.

These forms are ours; docs/proofs.md has the proof.
"""

import numpy as np
from numpy.typing import ArrayLike

from cfc_gym.checks import Array, ratio
from cfc_gym.combiners.combiner import OWN, Combiner, Settings, Step
from cfc_gym.combiners.guarantee import Guarantee
from cfc_gym.combiners.interp import BdInterp, Interp, Retreating
from cfc_gym.combiners.trust import Judge, TrustLike
from cfc_gym.problem import Norm


class Adaptive(Retreating):
    """Go from the paper's decision toward the trust rule's, as far as the allowance pays.

    The invariant is: cost so far + ‖x - a‖ ≤ allowance ≤ consistency × the advice's cost.
    """

    source = "ours, from Christianson, Handina and Wierman 2022"
    state = (*Combiner.state, "allowance", "judge")

    def __init__(
        self, x0: ArrayLike, norm: Norm, settings: Settings, trust: TrustLike = None
    ) -> None:
        super().__init__(x0, norm, settings)
        self.allowance = np.zeros(self.shape[:-1])
        self.judge = Judge(trust, self.shape[:-1])

    def share(self, step: Step) -> Array:
        top = super().share(step)
        want = np.minimum(self.judge(step), top)
        earned = (self.mu + 2 * self.gamma) * step.c_a
        self.allowance += earned + np.where(self.is_advice_step(step), 0, 2 * step.c_s)
        if np.all(want == top):
            return top
        room = self.allowance - self.totals[OWN]
        at_top, at_want = (self.exposure(step, share, step.a) for share in (top, want))
        affordable = at_want <= room  # cost so far + G(want) ≤ allowance
        # G is convex and G(top) ≤ room, so the chord's crossing of `room` is affordable too.
        theta = np.clip(ratio(room - at_top, at_want - at_top), 0, 1)
        return np.where(affordable, want, top + theta * (want - top))


class AdaptiveInterp(Adaptive, Interp):
    name = "adaptive-interp"


class AdaptiveBdInterp(Adaptive, BdInterp):
    name = "adaptive-bdinterp"


class Hedge(Adaptive):
    """Blends advice with a fallback: (1 + ε)-consistent in any norm, with no claim to be robust.

    It is the adaptive rule with δ = 0. It never retreats, so all of ε is slack.
    """

    name = "hedge"
    mu = 1.0

    def __init__(
        self, x0: ArrayLike, norm: Norm, settings: Settings, trust: TrustLike = None
    ) -> None:
        super().__init__(x0, norm, settings, trust)
        self.gamma, self.delta = settings.epsilon / 2, 0.0
        self.guarantee = Guarantee(1 + settings.epsilon, None)

    def reach(self, step: Step) -> Array:
        return step.gap
