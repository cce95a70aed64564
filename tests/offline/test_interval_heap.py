import numpy as np

from cfc_gym.offline.interval_heap import HIGH, LOW, end, pop, push


def test_behaves_like_a_sorted_list(rng):
    heap, size, expected = np.empty((4000, 3)), 0, []
    for step in range(4000):
        if size < 2 or rng.random() < (0.7 if step % 1000 < 500 else 0.3):
            key = float(rng.integers(200))
            size, expected = push(heap, size, (key, -key, 0.0)), sorted([*expected, key])
        else:
            side = int(rng.integers(2))
            size = pop(heap, size, side)
            expected.pop(-side)
        assert heap[[end(size, LOW), end(size, HIGH)], 0].tolist() == [expected[0], expected[-1]]
    assert sorted(-heap[:size, 1]) == expected
