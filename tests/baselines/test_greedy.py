import numpy as np
import pytest

from cfc_gym import Norm, costs, make_baseline


def test_the_ratio_follows_the_flattest_cost_and_is_withdrawn_for_good():
    greedy, ratios = make_baseline("greedy", [0, 0], Norm(2, 2)), []
    for f in [costs.Distance([1, 1], slope) for slope in (8, 1, 4)] + [
        costs.Quadratic([1, 1], 1),
        costs.Distance([1, 1], 8),
    ]:
        assert greedy.step(f).tolist() == [1, 1]
        ratios.append(greedy.ratio)
    assert ratios == [1, 4, 4, None, None]


def test_a_minimiser_outside_the_box_weakens_the_ratio():
    greedy = make_baseline("greedy", [0, 0], Norm(), (0, 1))
    assert greedy.step(costs.Distance([2, 0.5], 2)).tolist() == [1, 0.5]
    assert greedy.ratio == 3


@pytest.mark.parametrize(("slope", "name", "ratio"), [(0.5, "work-function", 2), (4, "greedy", 1)])
def test_auto_takes_the_best_proven_ratio_and_says_why(slope, name, ratio):
    auto = make_baseline("auto", [0], Norm())
    assert auto.ratio is None
    auto.step(costs.Distance([1], slope))
    assert (auto.name, auto.ratio) == (name, ratio)
    assert auto.reason.startswith(f"{name} has the best proven ratio")


def test_the_explanation_never_understates_a_ratio():
    auto = make_baseline("auto", [0, 0], Norm(np.inf))
    auto.step(costs.Distance([1, 1], 0.6, np.inf))
    assert "ratio, 3.334 " in auto.reason


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match="did you mean 'greedy'"):
        make_baseline("gready", [0], Norm())
