import numpy as np

from cfc_gym import Guarantee


def test_printed_bounds_round_up():
    assert "at most 1.915 × the advice's" in str(Guarantee(2**0.5 + 0.5, 10.0))
    assert "+ 123,500" in str(Guarantee(1.5, 10.0, 123_401.0, 2.0))


def test_nothing_is_claimed_against_the_optimum_without_a_baseline_ratio():
    assert "× the optimum" not in str(Guarantee(1.5, 10.0))
    assert "no proven ratio" in str(Guarantee(1.5, 10.0))


def test_holds_fails_on_either_bound():
    kept = Guarantee(1.5, 2.0, 1.0).holds([3, 3.01, 3.01, np.nan], [2, 2, 9, 9], [1, 9, 1, 9])
    assert kept.tolist() == [True, False, False, False]
