import numpy as np
import pytest

from cfc_gym import Norm, make_combiner
from tests.combiners import contest as c

pytestmark = pytest.mark.filterwarnings("ignore:.* has no meaning")


@pytest.mark.parametrize(
    ("name", "options"),
    [("switch", {}), ("doubling", {}), ("erl", {}), ("erl", {"limit": 1, "slack": 3})],
)
@pytest.mark.parametrize("p", c.EXPONENTS)
def test_stated_bounds_hold_at_every_prefix(name, options, p):
    for seed, kind in enumerate(c.ADVICE):
        instance, advice, baseline = c.contest(p, 2, kind, seed, steps=30)
        combiner = make_combiner(name, instance.x0, instance.norm, cost_floor=0.1, **options)
        decisions = c.play(combiner, instance, advice, baseline)
        c.assert_bounds(combiner.guarantee, *c.totals(instance, decisions, advice, baseline))


def test_erl_goes_exactly_as_far_as_its_budget_allows():
    erl = make_combiner("erl", [0], Norm(), limit=2, slack=6)
    # The baseline pays nothing; x pays |x| to hit, |x| to move and reserves |x| to return.
    assert erl.step(abs, [10], [0]) == pytest.approx([2])
    assert make_combiner("erl", [0], Norm(), slack=6).step(abs, [1], [0]) == [1]
    assert erl.guarantee.consistency is None


def test_doubling_changes_sides_as_budgets_run_out():
    doubling = make_combiner("doubling", [0], Norm(1, 1e-9), cost_floor=1.01)
    sides = [doubling.step(lambda x: 1, [1], [0])[0] for _ in range(9)]
    assert sides == [1, 0, 1, 1, 0, 0, 0, 0, 1]  # budgets 1, 2, 4, 8 and 16


def test_a_fixed_blend_promises_nothing():
    blend = make_combiner("blend", [0, 0], Norm(), weight=0.25)
    assert blend.step(np.linalg.norm, [4, 8], [0, 4]).tolist() == [1, 5]
    assert str(blend.guarantee) == "There is no guarantee."
