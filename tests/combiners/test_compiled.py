"""Ties the compiled combiners to the readable ones."""

import numpy as np
import pytest

from cfc_gym import Guard, Norm, costs
from cfc_gym.combiners import compiled


class Readable(costs.Asymmetric):
    """The same cost under another type, which the compiled path leaves alone."""


@pytest.mark.parametrize("bounds", [(-40, 40), None])
@pytest.mark.parametrize("fallbacks", ["auto", None])
@pytest.mark.parametrize("shape", [(1,), (3,), (16, 2)])
def test_both_forms_take_the_same_steps(bounds, fallbacks, shape, rng, monkeypatch):
    calls, advance = [], compiled.advance
    monkeypatch.setattr(compiled, "advance", lambda *args: calls.append(advance(*args)))
    norm = Norm(1, rng.uniform(1, 6, shape[-1]))
    fast, slow = (Guard(np.zeros(shape), norm, bounds, fallbacks=fallbacks) for _ in range(2))
    target, between = np.zeros(shape), 0
    for t in range(400):
        target = target + rng.normal(0, 0.3, shape)
        advice = target + rng.normal(0, [0.05, 1, 0.05, 60][t // 50 % 4], shape)
        advice[rng.random(shape) < 0.03 * (t > 150)] = rng.choice([np.nan, np.inf, 1e300])
        x = fast.step(costs.Asymmetric(target, 1, 5), advice)
        np.testing.assert_allclose(x, slow.step(Readable(target, 1, 5), advice), atol=1e-8)
        np.testing.assert_allclose(fast.trust, slow.trust, atol=1e-7)
        between += np.any((fast.trust > 0) & (fast.trust < 1))
    np.testing.assert_allclose(fast.totals, slow.totals, rtol=1e-9)
    np.testing.assert_allclose(fast.combiner.allowance, slow.combiner.allowance, rtol=1e-9)
    np.testing.assert_array_equal(fast.faults, slow.faults)
    assert len(calls) == 400 * (1 + len(fast.fallbacks))
    assert between
