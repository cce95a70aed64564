import numpy as np
import pytest

from cfc_gym import Instance, Norm, costs, make_baseline, offline_optimum
from tests.separable import separable_instance


def play(instance):
    baseline = make_baseline("work-function", instance.x0, instance.norm, instance.bounds)
    return np.array([baseline.step(f) for f in instance.costs])


@pytest.mark.parametrize("seed", range(15))
def test_matches_dynamic_programming_on_a_fine_grid(seed):
    instance = separable_instance(seed, steps=15)
    low, high = max(instance.bounds.low[0], -12), min(instance.bounds.high[0], 12)
    grid, w = np.linspace(low, high, 24_001), instance.norm.weight[0]
    points = np.column_stack([grid, np.zeros((len(grid), instance.dim - 1))])
    work = w * np.abs(grid)
    for f, decision in zip(instance.costs, play(instance), strict=True):
        work = work + f(points)
        work = np.minimum.accumulate(work - w * grid) + w * grid
        work = np.minimum.accumulate((work + w * grid)[::-1])[::-1] - w * grid
        steiner = ((work + w * grid).min() - (work - w * grid).min()) / (2 * w)
        assert decision[0] == pytest.approx(steiner, abs=5e-3)


@pytest.mark.parametrize("seed", range(30))
def test_costs_at_most_twice_the_optimum_at_every_prefix(seed):
    instance = separable_instance(seed)
    running = instance.step_costs(play(instance)).cumsum()
    for t, cost in enumerate(running, 1):
        prefix = Instance(instance.x0, instance.costs[:t], instance.norm, instance.bounds)
        assert cost <= 2 * offline_optimum(prefix).cost + 1e-9


def test_a_batch_equals_separate_runs(rng):
    targets, norm = rng.normal(size=(40, 3, 2)), Norm(1, [1, 3])
    batch = make_baseline("work-function", np.zeros((3, 2)), norm)
    together = np.array([batch.step(costs.Asymmetric(row, 0.1, 0.3)) for row in targets])
    for i in range(3):
        alone = play(Instance([0, 0], costs.Asymmetric(targets[:, i], 0.1, 0.3), norm))
        np.testing.assert_array_equal(together[:, i], alone)


def test_a_coupled_cost_is_refused_and_changes_nothing():
    baseline = make_baseline("work-function", [0, 0], Norm(1, 6))
    with pytest.raises(ValueError, match="needs separable"):
        baseline.step(costs.Distance([1, 1], 1, p=2))
    assert baseline.step(costs.Asymmetric([12, 24], 1, 5)) == pytest.approx([5, 10])
