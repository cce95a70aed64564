import json

import numpy as np
import pytest

from cfc_gym import Trace, make_scenario


def test_capacity_is_fitted_on_the_chosen_period_only(demand_csv):
    scenario = make_scenario("datacenter", demand_csv, ["load"], until="2024-01-03")
    assert len(scenario.targets) == 144
    assert scenario.bounds.high == pytest.approx(1.3 * scenario.targets.max())


@pytest.mark.parametrize("name", ["datacenter", "tracking"])
def test_settings_carry_the_scaling_to_other_data(name, rng):
    first = make_scenario(name, Trace(rng.uniform(1, 9, (99, 2))))
    second = make_scenario(name, Trace(first.targets / 9), **json.loads(json.dumps(first.settings)))
    np.testing.assert_array_equal(first.span, second.span)
    assert second.features[:, :2].mean() < first.features[:, :2].mean() - 0.5


def test_neither_episodes_nor_history_cross_a_long_gap():
    scenario = make_scenario("datacenter", Trace([1.0] * 5 + [9.0] * 7, breaks=(5,)), horizon=3)
    assert scenario.starts.tolist() == [0, 1, 2, 5, 6, 7, 8, 9]
    assert scenario.episodes().tolist() == [0, 5, 8]
    assert scenario.episodes(2).tolist() == [0, 8]
    assert not scenario.features[:, 1:5].any()


def test_the_calendar_knows_the_hour_and_the_weekend():
    times = np.array(["2024-01-05T06", "2024-01-06T06"], "datetime64[h]")  # Friday, Saturday
    calendar = make_scenario("datacenter", Trace([1, 1], times), horizon=1).features[:, 5:]
    np.testing.assert_allclose(calendar[:, [0, -1]], [[1, 0], [1, 1]])


def test_generated_data_depends_on_its_seed_alone():
    a, b, other = (make_scenario("tracking", data_seed=seed).targets for seed in (3, 3, 4))
    np.testing.assert_array_equal(a, b)
    assert not np.array_equal(a, other)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "datacentre"}, "did you mean 'datacenter'"),
        ({"trace": Trace([1, 2, 3])}, "3 unbroken rows, fewer than the horizon of 96"),
        ({"trace": Trace([1] * 99), "columns": ["cpu"]}, "cpu"),
        ({"trace": Trace([1] * 99), "dim": 2}, "has 1 columns"),
        ({"trace": Trace([0] * 99)}, "capacity must be positive"),
        ({"columns": ["cpu"]}, "--trace"),
        ({"under": -1}, "under is negative"),
        ({"switching": 0}, "must be positive"),
        ({"horizon": 0}, "at least 1"),
        ({"horizon": 10**9}, "above the limit"),
        ({"dim": 10**6}, "above the limit"),
        ({"alpha": 1}, "no option 'alpha'"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        make_scenario(**options)
