import json

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import TQC, RecurrentPPO
from stable_baselines3 import A2C, DDPG, DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

from cfc_gym import CFCEnv, make_scenario
from cfc_gym.advice import load_policy
from cfc_gym.advice.runs.algorithms import detect_algorithm
from cfc_gym.cli import main
from cfc_gym.evaluation import evaluate

pytestmark = pytest.mark.filterwarnings("ignore:.*can run code", "ignore:the policy failed")

ALGORITHMS = {
    "ppo": PPO,
    "a2c": A2C,
    "sac": SAC,
    "td3": TD3,
    "ddpg": DDPG,
    "dqn": DQN,
    "recurrent-ppo": RecurrentPPO,
    "tqc": TQC,
}
OPTIONS = {"horizon": 10, "dim": 2}


def plain_model(name, inner=None, outer=None):
    """What a user's own SB3 code would make."""

    def make():
        env = CFCEnv(**OPTIONS)
        return (
            inner(env) if inner else gym.wrappers.DiscretizeAction(env, 4) if name == "dqn" else env
        )

    venv = outer(DummyVecEnv([make])) if outer else DummyVecEnv([make])
    small = {"n_steps": 16, "batch_size": 16} if "ppo" in name else {}
    if name not in ("ppo", "a2c", "recurrent-ppo"):
        small = {"learning_starts": 20, "buffer_size": 99, "batch_size": 8}
    policy = "MlpLstmPolicy" if name == "recurrent-ppo" else "MlpPolicy"
    model = ALGORITHMS[name](policy, venv, seed=0, policy_kwargs={"net_arch": [8]}, **small)
    return model.learn(32), venv


def assert_same_episodes(model, venv, policy):
    """Two episodes by SB3's own loop, against ours on the bare env."""
    env, state, start = CFCEnv(**OPTIONS), None, np.array([True])
    venv.seed(3)
    theirs, ours = venv.reset(), env.reset(seed=3)[0]
    for _ in range(20):
        action, state = model.predict(theirs, state, start, deterministic=True)
        theirs, _, start, infos = venv.step(action)
        ours, _, done, _, info = env.step(policy(ours))
        np.testing.assert_allclose(info["decision"], infos[0]["decision"], rtol=1e-5)
        if done:
            ours = env.reset()[0]
            policy.reset()


@pytest.mark.parametrize("name", ALGORITHMS)
def test_every_algorithm_evaluates_guarded_also_with_nan_weights(name, tmp_path, capsys):
    model, venv = plain_model(name)
    path = tmp_path / "model.zip"

    def rows():
        model.save(path)
        options = ["--horizon", "10", "--set", "dim=2", "--episodes", "3", "--json"]
        assert main(["evaluate", str(path), *options]) == 0
        return {row["method"]: row for row in json.loads(capsys.readouterr().out)["rows"]}

    healthy = rows()
    assert (healthy["guarded"]["bounds_hold"], healthy["guarded"]["faults"]) == (True, 0)
    assert detect_algorithm(path.read_bytes(), path) == name
    assert_same_episodes(model, venv, load_policy(path, CFCEnv(**OPTIONS)))
    for weights in model.policy.parameters():
        weights.data.fill_(torch.nan)
    broken = rows()
    assert broken["guarded"]["faults"] == 30
    assert broken["guarded"]["cost"] == pytest.approx(broken["baseline"]["cost"])


@pytest.mark.parametrize(
    ("name", "inner", "outer"),
    [
        ("ppo", None, VecNormalize),
        ("ppo", None, lambda venv: VecNormalize(venv, norm_obs=False)),
        ("ppo", None, lambda venv: VecFrameStack(venv, 3)),
        ("ppo", None, lambda venv: VecFrameStack(VecNormalize(venv), 3)),
        ("sac", None, lambda venv: VecNormalize(VecFrameStack(venv, 3))),
        ("recurrent-ppo", None, VecNormalize),
        ("td3", lambda env: gym.wrappers.FrameStackObservation(env, 3), None),
        ("td3", lambda env: gym.wrappers.RescaleAction(env, np.float32(0), np.float32(5)), None),
        ("a2c", lambda env: gym.wrappers.DiscretizeAction(env, 3, multidiscrete=True), None),
    ],
)
def test_training_wrappers_are_reproduced(name, inner, outer, tmp_path):
    model, venv = plain_model(name, inner, outer)
    model.save(tmp_path / "agent")
    if statistics := model.get_vec_normalize_env():
        statistics.save(tmp_path / "vecnormalize.pkl")
        statistics.training = False
    for source in (tmp_path / "agent.zip", model):
        assert_same_episodes(model, venv, load_policy(source, CFCEnv(**OPTIONS)))


def test_a_foreign_zip_warns_and_does_not_reseed(tmp_path):
    plain_model("ppo")[0].save(tmp_path / "model")
    draws = []
    for _ in range(2):
        with pytest.warns(UserWarning, match="can run code"):
            load_policy(tmp_path / "model")
        draws.append(np.random.random())  # noqa: NPY002 (the global generator is the point)
    assert draws[0] != draws[1]


def test_statistics_that_may_be_another_models_are_not_guessed(tmp_path):
    model, venv = plain_model("ppo", outer=VecNormalize)
    for name in ("a", "b"):
        model.save(tmp_path / name)
    venv.save(tmp_path / "vecnormalize.pkl")
    with pytest.warns(UserWarning, match="--vecnormalize"):
        load_policy(tmp_path / "a.zip")


def test_a_model_for_another_env_is_an_error_and_not_a_fault():
    model = plain_model("ppo")[0]
    with pytest.raises(ValueError, match="acts in 2 dimensions"):
        evaluate(model, make_scenario())
    with pytest.raises(ValueError, match="observations of shape"):
        load_policy(model)(np.zeros(19))
    with pytest.raises(ValueError, match="action has shape"):
        evaluate(lambda _: [0, 0], make_scenario())


class Counter:
    def predict(self, observation, state=None):
        state = (state or 0) + 1
        return [state], state


def test_any_object_with_predict_keeps_a_state_for_each_episode():
    policy = load_policy(Counter())
    assert [policy(np.zeros((2, 3))).tolist() for _ in range(2)] == [[[1], [1]], [[2], [2]]]
    actions, _ = policy.predict(np.zeros((2, 3)), episode_start=[True, False])
    assert actions.tolist() == [[1], [3]]


def test_a_callable_that_raises_is_counted_and_reported():
    policy = load_policy(lambda observation: [1 / float(observation[0])])
    with pytest.warns(UserWarning, match="ZeroDivisionError"):
        actions = policy([[2.0], [0.0]])
    np.testing.assert_array_equal(actions, [[0.5], [np.nan]])
    assert policy.faults == 1


def test_things_that_are_no_policy(tmp_path):
    (tmp_path / "text.zip").write_text("hello")
    for source, message in [
        (3, "no policy"),
        (tmp_path / "text.zip", "not a model"),
        ("nil", "cannot read"),
    ]:
        with pytest.raises(ValueError, match=message):
            load_policy(source)
