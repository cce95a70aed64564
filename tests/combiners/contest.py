"""Seeded contests between a combiner and bad advice, with accounts kept outside the combiner."""

import numpy as np

from cfc_gym import Instance, Norm, costs

EXPONENTS = [1, 1.5, 2, 4, np.inf]
DIMENSIONS = [1, 2, 7, 50]
ADVICE = ["perfect", "random", "hostile", "drifting", "nan", "infinite"]
BOX = 50.0


def contest(p, dim, kind, seed=0, steps=60):
    """An instance within ±BOX, the advice, and a baseline that sits near the minimisers."""
    rng = np.random.default_rng([seed, dim])
    centers = rng.normal(0, 0.05, (steps, dim)).cumsum(axis=0)
    sequence = costs.Distance(centers, rng.uniform(0.01, 2, steps), p)
    baseline = centers + rng.normal(0, 0.02, centers.shape)
    baseline[2 * steps // 3] += 20  # one bad step, after which the advice leads again
    t = np.arange(steps)[:, None]
    advice = {
        "perfect": centers,
        "hostile": BOX * (-1.0) ** t * (t % 11 > 2) * np.ones(dim),
        "drifting": centers + 0.01 * 1.3 ** (t % 30) * rng.choice([-1, 1], dim),
    }.get(kind, rng.uniform(-BOX, BOX, centers.shape) * rng.random((steps, 1)) ** 3)
    if kind in ("nan", "infinite"):
        advice[rng.random(steps) < 0.4, -1] = np.nan if kind == "nan" else -np.inf
    norm = Norm(p, rng.uniform(0.5, 2, dim))
    return Instance(np.zeros(dim), sequence, norm, (-BOX, BOX)), advice, baseline


def play(combiner, instance, advice, baseline):
    steps = zip(instance.costs, advice, baseline, strict=True)
    return np.array([combiner.step(*step) for step in steps])


def totals(instance, decisions, advice, baseline):
    """The running totals of the decisions, the repaired advice and the baseline."""
    repaired = np.where(np.isfinite(advice).all(axis=1, keepdims=True), advice, baseline)
    return [instance.step_costs(path).cumsum() for path in (decisions, repaired, baseline)]


def assert_bounds(guarantee, cost, advice_cost, baseline_cost):
    slack = 1 + 1e-9
    if guarantee.consistency is not None:
        assert (cost <= slack * guarantee.consistency * advice_cost).all()
    assert (cost <= slack * (guarantee.robustness * baseline_cost + guarantee.additive)).all()


def hostile_trust(seed):
    """Flips between the extremes, and sometimes answers nonsense."""
    rng = np.random.default_rng(seed)
    return lambda *_: rng.choice([0, 0, 0, 1, 1, rng.random(), -3, 7, np.nan])
