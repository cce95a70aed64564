import math

import numpy as np
import pytest

from cfc_gym import Norm

EXPONENTS = [1, 1.5, 2, 4, math.inf]


@pytest.mark.parametrize("p", EXPONENTS)
@pytest.mark.parametrize("scale", [1e-200, 1, 1e200])
def test_matches_numpy_without_overflow(p, scale, rng):
    v, weight = rng.normal(size=(7, 3)), rng.uniform(0.5, 2, 3)
    expected = np.linalg.norm(weight * v, p, axis=1)
    np.testing.assert_allclose(Norm(p, weight)(v * scale) / scale, expected)


@pytest.mark.parametrize("p", EXPONENTS)
def test_gradient_matches_finite_differences(p, rng):
    norm, v = Norm(p, [1, 2, 3]), rng.normal(size=3)
    numeric = (norm(v + 1e-6 * np.eye(3)) - norm(v - 1e-6 * np.eye(3))) / 2e-6
    np.testing.assert_allclose(norm.gradient(v), numeric, atol=1e-6)


@pytest.mark.parametrize(
    ("p", "dim", "mu", "k"),
    [
        (1, 1, 1, 1),
        (2, 5, math.sqrt(2), 1),
        (1, 2, 3, 2),
        (math.inf, 2, 3, 2),
        (1.5, 2, math.sqrt(3), math.sqrt(3)),  # sqrt(p / (p - 1)) is the lesser bound here
        (1.1, 2, (1 + (2**10 - 1) ** 0.1) ** (1 / 1.1), 2),
        (4, 2, (1 + 7 ** (1 / 3)) ** 0.75, 2),
        (1e9, 2, 3, 2),
    ],
)
def test_constants_follow_the_papers_formulas(p, dim, mu, k):
    assert Norm(p).rectangular_constant(dim) == pytest.approx(mu)
    assert Norm(p).retraction_constant(dim) == pytest.approx(k)


@pytest.mark.parametrize("p", [1.1, 1.5, 2, 4, 20])
def test_constants_bound_their_definitions(p, rng):
    norm, (x, y) = Norm(p), rng.normal(size=(2, 20_000, 2))
    tangent = norm.gradient(x)[:, ::-1] * [1, -1] * y[:, :1]  # Birkhoff-orthogonal to x
    rectangular = (norm(x) + norm(tangent)) / norm(x + tangent)
    assert rectangular.max() <= norm.rectangular_constant(2) + 1e-12
    a, b = (v / np.maximum(norm(v), 1)[:, None] for v in (x, x + 0.1 * y))
    assert (norm(a - b) / norm(0.1 * y)).max() <= norm.retraction_constant(2) + 1e-9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"p": 0.5}, "from 1 to inf"),
        ({"p": math.nan}, "from 1 to inf"),
        ({"weight": -1}, "must be positive"),
        ({"weight": [1, 0]}, "must be positive"),
        ({"weight": math.inf}, "finite"),
        ({"weight": [[1]]}, "one per coordinate"),
    ],
)
def test_bad_norms_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        Norm(**arguments)
