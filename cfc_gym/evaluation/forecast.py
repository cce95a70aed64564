"""The adviser without learning: receding-horizon control on a seasonal forecast."""

from typing import Any

import numpy as np

from cfc_gym.checks import Array
from cfc_gym.offline.slope_recursion import hindsight
from cfc_gym.scenarios import Scenario
from cfc_gym.scenarios.features import DAY_SECONDS
from cfc_gym.scenarios.scenario import Rows

_LOOKAHEAD = 24


def can_forecast(scenario: Scenario) -> bool:
    timed = scenario.trace is not None and scenario.trace.step is not None
    return timed and scenario.is_separable()


def receding_horizon(scenario: Scenario, starts: Rows) -> Array:
    """Decisions (T, n, d): at each step, the first move of the best plan for the forecast.

    The forecast is today's level plus the changes of one week ago; of one day ago if the
    history is shorter; and flat if it is shorter still.
    """
    slopes, trace = scenario.costs.slopes(), scenario.trace
    if slopes is None or trace is None or trace.step is None or not can_forecast(scenario):
        raise ValueError("mpc needs a trace with times, and separable costs under ℓ1; leave it out")
    day, week = (max(1, round(days * DAY_SECONDS / trace.step)) for days in (1, 7))
    firsts, x = scenario.segment_starts(starts), scenario.origins(starts)
    weights = np.tile(scenario.norm.weights(scenario.dim), len(starts))
    path = []
    for t in range(scenario.horizon):
        now = starts + t
        season = np.select([now - firsts >= week, now - firsts >= day], [week, day], 0)
        ahead = np.arange(min(_LOOKAHEAD, scenario.horizon - t))[:, None]
        then = now - season + np.minimum(ahead, season)  # never later than now
        kinks = slopes.kink[now] + slopes.kink[then] - slopes.kink[now - season]
        # Each coordinate of each episode is a separate problem, so all are solved as columns.
        prices: list[Any] = [
            None if p is None else np.tile(p[now].ravel(), (len(ahead), 1)) for p in slopes[1:]
        ]
        plan = hindsight(x.ravel(), weights, kinks.reshape(len(ahead), -1), *prices)
        x = scenario.bounds.clip(plan[0].reshape(x.shape))
        path.append(x)
    return np.array(path)
