import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor

from cfc_gym import RobustifyWrapper
from cfc_gym.advice import load_policy
from cfc_gym.envs.sb3 import CFCVecEnv
from tests.envs.rollout import DATACENTER, TRACKING, assert_same

CASES = pytest.mark.parametrize(
    ("env_id", "name"), [(DATACENTER, "datacenter"), (TRACKING, "tracking")]
)
GUARDS = pytest.mark.parametrize("guard", [False, {"epsilon": 0.3}])
OPTIONS = {"horizon": 7, "dim": 2}


def makers(env_id, guard):
    def make():
        env = gym.make(env_id, **OPTIONS)
        return RobustifyWrapper(env, **guard) if guard else env

    return [make] * 3


def actions(guard):
    batch = np.random.default_rng(0).uniform(-1, 1, (20, 3, 2)).astype(np.float32)
    if guard:
        batch[3, 1, 0] = np.nan
    return batch


@CASES
@GUARDS
def test_matches_sync_vector_env_through_autoresets(env_id, name, guard):
    native = gym.make_vec(env_id, 3, guard=guard, **OPTIONS)
    runs = [
        [
            venv.reset(seed=5),
            *map(venv.step, actions(guard)),
            venv.reset(),
            venv.reset(seed=[1, 2, 9]),
        ]
        for venv in (native, gym.vector.SyncVectorEnv(makers(env_id, guard)))
    ]
    assert type(native).__name__ == "CFCVectorEnv"
    assert_same(*runs)  # kept until now, so a reused buffer would show


@CASES
@GUARDS
def test_matches_dummy_vec_env_through_autoresets(env_id, name, guard):
    runs = []
    for venv in (CFCVecEnv(3, name, guard=guard, **OPTIONS), DummyVecEnv(makers(env_id, guard))):
        venv.seed(5)
        runs.append([venv.reset(), *map(venv.step, actions(guard)), venv.reset()])
    earned = np.zeros(3)
    for _, rewards, dones, infos in runs[0][1:-1]:
        earned += rewards
        if dones.all():
            totals = [info.pop("episode") for info in infos]
            assert [total["r"] for total in totals] == pytest.approx(earned, rel=1e-5)
            assert {total["l"] for total in totals} == {OPTIONS["horizon"]}
            earned[:] = 0
    assert_same(*runs)


def test_a_reset_mask_must_be_all_true():
    venv = gym.make_vec(DATACENTER, 2)
    first = venv.reset(seed=3)[0]
    assert_same(venv.reset(seed=3, options={"reset_mask": np.ones(2, bool)})[0], first)
    with pytest.raises(ValueError, match="reset together"):
        venv.reset(options={"reset_mask": np.array([True, False])})


def test_sb3_evaluates_it_behind_a_monitor():
    venv = CFCVecEnv(2, horizon=5, guard=True)
    policy = load_policy(lambda observation: observation[-2:-1])
    _, lengths = evaluate_policy(policy, VecMonitor(venv), 4, return_episode_rewards=True)
    assert lengths == [5] * 4
    assert venv.get_attr("guarantee", [1])[0].consistency == 1.5
    with pytest.raises(AttributeError):
        venv.get_attr("nothing")


def test_both_render_every_copy():
    native = gym.make_vec(DATACENTER, 2, render_mode="rgb_array")
    native.reset(seed=0)
    sb3 = CFCVecEnv(2, render_mode="rgb_array")
    sb3.seed(0)
    sb3.reset()
    np.testing.assert_array_equal(native.render(), sb3.get_images())
