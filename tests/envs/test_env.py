import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.env_checker import check_env as check_sb3
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from cfc_gym import CFCEnv, Norm, RobustifyWrapper, Scenario, Trace, costs, offline_optimum
from cfc_gym.envs import ENV_IDS
from tests.demand import daily_demand, write_demand
from tests.envs.rollout import DATACENTER, TRACKING, assert_same, rollout

SHAPES = {"bare": lambda env: env, "wrapped": RobustifyWrapper}


@pytest.mark.filterwarnings("error", "ignore:.*different from the unwrapped version")
@pytest.mark.parametrize("env_id", ENV_IDS.values())
@pytest.mark.parametrize("shape", SHAPES)
def test_passes_both_checkers(env_id, shape):
    env = SHAPES[shape](gym.make(env_id))
    check_env(env)
    check_sb3(env)


@pytest.mark.parametrize("env_id", ENV_IDS.values())
@pytest.mark.parametrize("shape", SHAPES)
def test_survives_pickling_in_mid_episode_and_rebuilding_from_spec(env_id, shape):
    env = SHAPES[shape](gym.make(env_id, horizon=4))
    rebuilt = gym.make(gym.envs.registration.EnvSpec.from_json(env.spec.to_json()))
    assert_same(rollout(rebuilt), rollout(env))
    env.reset(seed=1)
    action = np.full(env.action_space.shape, 0.3)
    env.step(action)
    assert_same(pickle.loads(pickle.dumps(env)).step(action), env.step(action))


def test_runs_in_spawned_workers():
    def make(wrap):
        return lambda: SHAPES[wrap](gym.make(f"cfc_gym:{DATACENTER}", horizon=3))

    makers, seen = [make("bare"), make("wrapped")], []
    for venv in (SubprocVecEnv(makers, start_method="spawn"), DummyVecEnv(makers)):
        venv.seed(0)
        seen.append([venv.reset(), *(venv.step(np.full((2, 1), 0.2))[0] for _ in range(5))])
        venv.close()
    np.testing.assert_array_equal(*seen)


@pytest.mark.parametrize("env_id", [DATACENTER, TRACKING])
@pytest.mark.parametrize("shape", SHAPES)
def test_costs_and_rewards_agree_with_the_instance(env_id, shape):
    env = SHAPES[shape](gym.make(env_id, horizon=20, dim=3))
    steps = rollout(env)
    infos, instance = [step[4] for step in steps], env.unwrapped.instance
    paid = [info["cost"] for info in infos]
    np.testing.assert_allclose(paid, instance.step_costs([i["decision"] for i in infos]), 1e-12)
    np.testing.assert_allclose(paid, [i["hitting_cost"] + i["switching_cost"] for i in infos])
    assert [step[1] for step in steps] == [-cost * env.unwrapped.reward_scale for cost in paid]
    assert [step[2:4] for step in steps] == [(False, False)] * 19 + [(True, False)]
    assert offline_optimum(instance).cost < sum(paid)


def test_actions_and_observations_are_as_documented():
    trace = Trace([40.0, 50.0, 60.0, 60.0])
    env = CFCEnv(trace=trace, capacity=100, horizon=4)
    env.reset()
    observation, _, _, _, info = env.step([0.2])
    assert (info["decision"], info["cost"]) == ([45], 5 + 6 * 5)
    np.testing.assert_allclose(observation[:5], [0, 0.4, 0.4, 0.4, 0.4])
    np.testing.assert_allclose(observation[-3:], [-0.1, 0.2, 3 / 24])
    assert [env.step([7])[4]["decision"] for _ in range(3)] == [70, 95, 100]
    absolute = CFCEnv(trace=trace, capacity=100, horizon=4, action_mode="absolute")
    absolute.reset()
    assert [absolute.step([a])[4]["decision"] for a in (-1, 0.5, 1)] == [0, 75, 100]


@pytest.mark.parametrize("env_id", [DATACENTER, TRACKING])
@pytest.mark.parametrize("shape", SHAPES)
def test_the_future_changes_nothing_in_the_present(env_id, shape, tmp_path):
    values, runs = daily_demand(120), []
    for future in (values[60:], values[60:][::-1]):  # the same range, so the same scaling
        path = write_demand(tmp_path / "load.csv", np.concatenate([values[:60], future]))
        runs.append(rollout(SHAPES[shape](gym.make(env_id, trace=path, horizon=120))))
    assert_same([step[0] for step in runs[0][:59]], [step[0] for step in runs[1][:59]])
    assert_same([step[4] for step in runs[0][:60]], [step[4] for step in runs[1][:60]])
    assert not np.array_equal(runs[0][59][0], runs[1][59][0])


def test_the_last_observation_does_not_peek():
    ends = []
    for after in (1.0, 9.0):
        env = CFCEnv(trace=Trace([5.0, 6.0, after]), capacity=10, horizon=2)
        env.reset(options={"start": 0})
        ends.append([env.step([0]) for _ in range(2)][-1][0])
    np.testing.assert_array_equal(*ends)


def test_a_users_scenario_runs_guarded(rng):
    centers = rng.normal(size=(30, 2))
    scenario = Scenario(costs.Distance(centers, 1), Norm(), centers, horizon=9, bounds=(-4, 4))
    env = RobustifyWrapper(CFCEnv(scenario))
    assert len(rollout(env)) == 9
    assert env.guarantee.baseline_ratio == 2


@pytest.mark.parametrize("env_id", [DATACENTER, TRACKING])
def test_frames_show_progress(env_id):
    env = gym.make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    env.step(env.action_space.high)
    assert (first.shape, first.dtype) == ((400, 640, 3), np.uint8)
    assert (first != env.render()).any()


@pytest.mark.parametrize(
    ("action", "message"),
    [([np.nan], "NaN"), ([np.inf], "NaN"), ([0, 0], "shape"), ("up", "number")],
)
def test_a_bad_action_is_refused_and_costs_no_step(action, message):
    env = CFCEnv()
    env.reset()
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert len(env.instance) == 0


def test_stepping_past_the_end_asks_for_a_reset():
    env = CFCEnv(horizon=2)
    rollout(env)
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0])
