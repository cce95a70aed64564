import numpy as np
import pytest

from cfc_gym import Instance, Norm, costs, offline_optimum


class TwoKinks(costs.Cost):
    """The sum of two Asymmetric costs that are both least at the first one's target."""

    def __init__(self, rng, flip):
        target, (over, under, extra) = rng.integers(0, 6, 2), rng.integers(0, 4, (3, 2)) / 2
        parts = [costs.Asymmetric(target, over, under), costs.Asymmetric(target - 1, 0, extra)]
        self.parts, self.dim = parts[::-1] if flip else parts, 2

    def __call__(self, x):
        return sum(f(x) for f in self.parts)

    def program(self, u, frame):
        return sum(f.program(u, frame)[0] for f in self.parts), []

    def layers(self):
        return tuple(f.slopes() for f in self.parts)


@pytest.mark.parametrize("seed", range(8))
def test_layered_costs_have_an_exact_optimum_also_among_plain_ones(seed):
    rng = np.random.default_rng(seed)
    sequence = [TwoKinks(rng, seed % 2) for _ in range(12)]
    sequence.insert(5, costs.Quadratic([1, 4], 0.7))
    instance = Instance([2, 2], sequence, Norm(1, [1, 2.5]), (0, 4) if seed > 3 else None)
    exact, reference = (offline_optimum(instance, method).cost for method in ("exact", "cvxpy"))
    assert exact == pytest.approx(reference, rel=1e-6)
