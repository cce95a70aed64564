"""Random instances that the exact recursion admits, ties and zero slopes included."""

import numpy as np

from cfc_gym import Instance, Norm, costs


def separable_instance(seed, steps=30):
    rng = np.random.default_rng(seed)
    dim, slope = rng.integers(1, 4), 10 ** rng.uniform(-1.5, 1)

    def cost():
        center = rng.normal(0, 3, dim) if seed % 2 else rng.integers(-1, 4, dim)
        return [
            costs.Asymmetric(center, slope * rng.integers(0, 3, dim), slope * rng.random(dim)),
            costs.Quadratic(center, slope * rng.random(dim)),
            costs.Distance(center, slope, p=1),
        ][rng.integers(3) if seed % 3 == 2 else seed % 3]

    bounds = [(-1, 2), (0, None), None][seed % 5 % 3]
    return Instance(
        np.zeros(dim), [cost() for _ in range(steps)], Norm(1, rng.random(dim) + 0.1), bounds
    )
