"""The slope recursion against the same mathematics in rational numbers, at extreme scales."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from cfc_gym import Instance, Norm, costs, make_baseline, offline_optimum

FAR = Fraction(10) ** 40


class Rational:
    """The work function's slope as a polyline of (x, g), in which a jump repeats x."""

    def __init__(self, x0, w):
        x0, self.w = Fraction(x0), Fraction(w)
        self.line = [(-FAR, -self.w), (x0, -self.w), (x0, self.w), (FAR, self.w)]

    def take(self, kink, under, over, curvature):
        """Add the cost's slope and clip; returns the interval that was not clipped."""
        left = [point for point in self.line if point[0] < kink]
        right = self.line[len(left) :]
        (a, g), (b, h) = left[-1], right[0]
        at_kink = (kink, g + (h - g) * (kink - a) / (b - a))
        line = [(x, g - under + curvature * (x - kink)) for x, g in [*left, at_kink]]
        line += [(x, g + over + curvature * (x - kink)) for x, g in [at_kink, *right]]
        low = first_reaching(line, -self.w)
        high = -first_reaching([(-x, -g) for x, g in reversed(line)], -self.w)
        inner = [(x, g) for x, g in line if abs(g) <= self.w]
        line = [(-FAR, -self.w), (low, -self.w), *inner, (high, self.w), (FAR, self.w)]
        self.line = list(dict.fromkeys(line))
        return low, high

    def mean(self):
        return sum((h - g) * (a + b) for (a, g), (b, h) in pairwise(self.line)) / (4 * self.w)


def first_reaching(line, level):
    if line[0][1] >= level:
        return line[0][0]
    (a, g), (b, h) = next(pair for pair in pairwise(line) if pair[1][1] >= level)
    return a + (b - a) * (level - g) / (h - g)


def extreme(seed, steps=25):
    """A start, a weight and costs whose stiffness and spacing span many orders of magnitude."""
    rng = np.random.default_rng(seed)
    w, unit = 10 ** rng.uniform(-9, 9), 10 ** rng.uniform(-6, 6)
    x0 = unit * rng.choice([0, 1, 1e4, -1e8])
    sequence, kinks = [], [x0]
    for _ in range(steps):
        hop = unit * rng.normal() * rng.choice([0, 1, 1, 10 ** rng.uniform(-14, 3)])
        kinks.append(rng.choice(kinks[-3:]) + hop)
        if rng.random() < 0.5:
            stiffness = 10 ** rng.uniform(*[(-4, 1), (-4, 1), (0, 12), (10, 30)][rng.integers(4)])
            sequence.append(costs.Quadratic([kinks[-1]], stiffness * w / unit))
        else:
            slopes = rng.choice(
                [0, 1e-9, 0.05, 0.3, 1, 1e15], 2, p=[0.1, 0.1, 0.3, 0.3, 0.15, 0.05]
            )
            sequence.append(costs.Asymmetric([kinks[-1]], *(w * slopes * rng.uniform(0.5, 1, 2))))
    return x0, w, sequence


def pieces(f):
    return [Fraction(0 if part is None else part[0]) for part in f.slopes()]


def price(x0, w, sequence, path):
    total, path = 0, [Fraction(x) for x in (x0, *path)]
    for f, (before, x) in zip(sequence, pairwise(path), strict=True):
        kink, under, over, curvature = pieces(f)
        total += max(over * (x - kink), under * (kink - x)) + curvature * (x - kink) ** 2 / 2
        total += Fraction(w) * abs(x - before)
    return total


@pytest.mark.parametrize("seed", range(60))
def test_optimum_and_work_function_match_rational_arithmetic(seed):
    x0, w, sequence = extreme(seed)
    exact, rule = Rational(x0, w), make_baseline("work-function", [x0], Norm(1, w))
    kinks, intervals = [x0], []
    for f in sequence:
        intervals.append(exact.take(*pieces(f)))
        kinks.append(f.slopes().kink[0])
        grain = np.spacing(np.abs(kinks).max())
        error = abs(rule.step(f)[0] - exact.mean())
        assert error <= 4 * grain + 1e-11 * np.ptp(kinks)
    path = [first_reaching(exact.line, 0)]
    for low, high in reversed(intervals):
        path.append(min(max(path[-1], low), high))
    best = price(x0, w, sequence, path[:0:-1])
    found = offline_optimum(Instance([x0], sequence, Norm(1, w)), "exact")
    assert price(x0, w, sequence, found.decisions[:, 0]) >= best
    assert found.cost == pytest.approx(float(best), rel=1e-11, abs=len(sequence) * w * grain)


@pytest.mark.parametrize(("name", "ratio"), [("work-function", 2), ("lcp", 3)])
@pytest.mark.parametrize("stiffness", [1e8, 1e12, 1e16, 1e30])
def test_one_stiff_cost_does_not_spoil_the_steps_after_it(name, ratio, stiffness, rng):
    for first, rest in 1e4 + rng.uniform(-1, 1, (5, 2)):
        sequence = [costs.Quadratic([first], stiffness)] + [costs.Distance([rest], 0.3)] * 100
        instance, best = Instance([1e4], sequence, Norm()), abs(first - 1e4) + abs(rest - first)
        assert offline_optimum(instance).cost == pytest.approx(best, abs=3 / stiffness + 1e-11)
        assert instance.cost(make_baseline(name, [1e4], Norm()).run(sequence)) <= ratio * best
