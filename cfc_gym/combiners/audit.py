"""The assumptions that a step is checked against, and the message for each breach."""

import numpy as np

from cfc_gym.combiners import engine
from cfc_gym.combiners.records import ADVICE, BASELINE, OWN, Step
from cfc_gym.problem import Cost, Norm


def refusal(outcome: int, step: Step, norm: Norm, shape: tuple[int, ...]) -> ValueError:
    if outcome == engine.TOO_FAR_APART:
        gap = norm((step.now[ADVICE] - step.now[BASELINE]).reshape(shape))
        return ValueError(
            f"advice and baseline are {np.max(gap):g} apart, beyond the diameter "
            f"{step.diameters[0]:g}, so the bound is void; raise diameter=, or use interp"
        )
    if outcome == engine.BLEND_UNPAYABLE:
        return ValueError(
            "the cost is not convex or overflows between the advice and the baseline, so no "
            "bound holds; give a convex cost in moderate units"
        )
    whose = "the baseline's" if outcome == engine.BASELINE_UNPAYABLE else "a fallback's"
    return ValueError(f"{whose} decision has no finite cost; give a feasible one")


def convex(step: Step) -> None:
    """The proofs need convexity only on the segments that the stages chose from."""
    hits = step.accounts["hit"]
    for stage, shares in zip(step.stages, step.memory["share"], strict=True):
        a, s, x = hits[stage["a"]], hits[stage["s"]], hits[stage["x"]]
        if not np.all(x <= shares * a + (1 - shares) * s + 1e-9 * (a + s) + 1e-12):
            raise ValueError(
                "the cost is not convex between the advice and the baseline, so no bound holds; "
                "give a convex cost"
            )


def separable(f: Cost, step: Step, shape: tuple[int, ...]) -> None:
    """The coordinates were priced by a user's `slopes`, which must be the cost itself."""
    for player in (OWN, ADVICE, BASELINE):
        parts = step.accounts["hit"][player].reshape(shape).sum(axis=-1)
        if not np.allclose(parts, f(step.due[player].reshape(shape)), rtol=1e-9, atol=1e-12):
            raise ValueError(
                f"the slopes() of {type(f).__name__} do not add up to its value, so no bound "
                "holds; mend them, or return None from slopes()"
            )


def steepest(f: Cost, norm: Norm) -> float:
    """Λ: the largest slope of a cost or a timeline, in the switching norm."""
    layers = f.layers() if norm.is_separable(f.dim) else None
    if layers is None or any(np.any(layer.curvature) for layer in layers):
        raise ValueError("a lead needs separable, piecewise linear costs under ℓ1; set lead=0")
    over, under = sum(each.over for each in layers), sum(each.under for each in layers)
    return float(np.max(np.maximum(over, under) / norm.weight))


def gentle(f: Cost, norm: Norm, slope: float) -> None:
    if steepest(f, norm) > slope * (1 + 1e-12):
        raise ValueError(
            f"this cost has slope {steepest(f, norm):g}, but the bound under a lead was set for "
            f"{slope:g}; build the guard for the steepest prices"
        )
