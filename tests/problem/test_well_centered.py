"""The α and κ that costs state, against the definitions."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize

from cfc_gym import Instance, Norm, costs, offline_optimum
from cfc_gym.problem.bounds import as_bounds

CENTER, HESSIAN, WEIGHTS = np.array([0.5, -1.0]), [[3, 1], [1, 2]], np.array([1.0, 3.0])
ANGLES = np.linspace(0, 2 * np.pi, 20_001)
CIRCLE = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
COSTS = [
    costs.Quadratic(CENTER, HESSIAN, minimum=2),
    *(costs.WellCentered(CENTER, HESSIAN, exponent) for exponent in (1, 1.5, 2, np.pi)),
    *(costs.Distance(CENTER, 0.7, p) for p in (1, 2, 3, np.inf)),
    costs.Asymmetric(CENTER, [1, 2], [4, 0.5]),
]


@pytest.mark.parametrize("f", COSTS)
def test_kappa_is_the_spread_of_the_cost_on_every_sphere(f):
    shape = f.centering(WEIGHTS, as_bounds(None, 2))
    rise = [(f(CENTER + r * CIRCLE / WEIGHTS) - f(CENTER)) / r**shape.gamma for r in (0.5, 4)]
    assert shape.kappa == pytest.approx(np.max(rise) / np.min(rise), rel=1e-3)
    assert shape.inside
    assert not f.centering(WEIGHTS, as_bounds((0, 1), 2)).inside


@pytest.mark.parametrize("norm", [Norm(), Norm(1, WEIGHTS), Norm(np.inf, WEIGHTS)])
def test_exponent_one_is_polyhedral(norm):
    f = costs.WellCentered(CENTER, HESSIAN, 1)
    alpha, flattest = (
        f.growth(norm, as_bounds(None, 2))[0],
        (f(CENTER + CIRCLE) / norm(CIRCLE)).min(),
    )
    assert flattest / 2 < alpha <= flattest


def test_a_flat_direction_has_no_kappa():
    assert costs.Quadratic(CENTER, [1, 0]).centering(WEIGHTS, as_bounds(None, 2)) is None


@pytest.mark.parametrize("f", COSTS[:5])
def test_gradient_and_optimum_match_numerical_ones(f):
    start = np.array([4.0, 3.0])
    assert f.gradient(start) == pytest.approx(approx_fprime(start, f), rel=1e-5)
    instance = Instance(start, [f], Norm(weight=0.3))
    options = {"xatol": 1e-9, "fatol": 1e-9, "maxiter": 2000}
    search = minimize(lambda x: instance.cost([x]), CENTER, method="Nelder-Mead", options=options)
    assert offline_optimum(instance).cost == pytest.approx(search.fun, rel=1e-6)
