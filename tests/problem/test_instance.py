import numpy as np
import pytest

from cfc_gym import Instance, Norm, costs

F = costs.Distance([0, 0], 1)


def test_cost_adds_hitting_and_switching_from_the_start():
    instance = Instance([0, 0], [F, lambda x: x[0] ** 2], Norm(1, [1, 10]))
    assert instance.step_costs([[3, 4], [2, 4]]).tolist() == [5 + 43, 4 + 1]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Instance([2, 0], [F], Norm(), (0, 1)), "outside the bounds"),
        (lambda: Instance([0, 0], [F], Norm(), (1, 0)), "low <= high"),
        (lambda: Instance([0, 0], [F], Norm(), (0, 1, 2)), "pair"),
        (lambda: Instance([0], [F], Norm()), "dimension 2"),
        (lambda: Instance([0, 0], F, Norm()), "sequence"),
        (lambda: Instance([0, 0], [3], Norm()), "callable"),
        (lambda: Instance([0, 0], [F], 2), "must be a Norm"),
        (lambda: Instance([0, 0], [F], Norm(2, [1, 1, 1])), "3 weights"),
        (lambda: Instance([0, 0], [F], Norm()).cost([[0, 0], [0, 0]]), "shape"),
        (lambda: Instance([0, 0], [F], Norm()).cost([[0, np.nan]]), "NaN"),
        (lambda: Instance([0, 0], [F], Norm(), (0, 1)).cost([[0, 2]]), "outside the bounds"),
    ],
)
def test_bad_instances_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()
