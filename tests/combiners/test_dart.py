import numpy as np
import pytest

from cfc_gym import Instance, Norm, costs, make_combiner
from tests.combiners import contest as c
from tests.combiners import hostile


@pytest.mark.parametrize("p", [1, 2, np.inf])
@pytest.mark.parametrize("epsilon", [0.01, 0.5, 2, 10])
def test_both_bounds_hold_under_hostile_runs(p, epsilon):
    for bounded in (True, False):
        guard, totals = hostile.run("dart", p, 3, epsilon, 500, seed=1, bounded=bounded)
        c.assert_bounds(guard.guarantee, *totals)


@pytest.mark.parametrize("kind", c.ADVICE)
@pytest.mark.parametrize("p", [1, 2])
def test_it_plays_the_papers_rule(kind, p):
    instance, advice, baseline = c.contest(p, 2, kind)
    rule, norm = make_combiner("dart", instance.x0, instance.norm, 2), instance.norm
    decisions = c.play(rule, instance, advice, baseline)
    c.assert_bounds(rule.guarantee, *c.totals(instance, decisions, advice, baseline))
    advice = np.where(np.isfinite(advice).all(axis=1, keepdims=True), advice, baseline)
    c_a, c_s, share = instance.step_costs(advice), instance.step_costs(baseline), 0.0
    for t, (f, a, s) in enumerate(zip(instance.costs, advice, baseline, strict=True)):
        gap = norm(advice[t - 1] - baseline[t - 1]) if t else 0
        if c_s[: t + 1].sum() >= c_a[: t + 1].sum() / 2:
            share = 1.0
        else:
            share = max(0, share - (c_a[t] + (1 - share) * f(a)) / (2 * gap)) if gap else 0
        np.testing.assert_allclose(decisions[t], s + share * (a - s), atol=1e-9)


def test_it_gives_up_on_advice_that_runs_away():
    advice = 1.05 ** np.arange(300)[:, None]
    instance = Instance([0], [costs.Distance([1], 0)] * 300, Norm())
    rule = make_combiner("dart", [0], Norm(), 1)
    cost = instance.cost(c.play(rule, instance, advice, np.ones((300, 1))))
    assert np.e**3 < cost < rule.guarantee.robustness  # where the baseline pays 1


def test_its_constants():
    free, bounded = (make_combiner("dart", [0], Norm(), diameter=d).guarantee for d in (None, 10))
    assert (free.consistency, free.robustness) == pytest.approx((1.5, 21 + 17 * (np.e**9 - 1)))
    assert (bounded.robustness, bounded.additive) == (12, 100)
    assert make_combiner("dart", [0], Norm(), 0.001).guarantee.robustness is None
