import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback, CheckpointCallback, EvalCallback

from cfc_gym import CFCEnv
from cfc_gym.advice import load_run, resume, train
from cfc_gym.cli import main

QUICK = {"algo": "ppo", "steps": 1024, "n_steps": 4, "batch_size": 256, "horizon": 4}


class Watch(BaseCallback):
    def __init__(self, stop_after=None, error=None):
        super().__init__()
        self.stop_after, self.error, self.infos = stop_after, error, []

    def _on_step(self):
        self.infos += self.locals["infos"]
        if self.n_calls == self.stop_after and self.error:
            raise self.error
        return self.n_calls != self.stop_after


def test_settings_and_the_networks_shape_reach_sb3(tmp_path):
    shape = {"net_arch": {"pi": [8], "vf": [5, 5]}, "activation_fn": torch.nn.Tanh}
    run = train(tmp_path, **QUICK, gamma=0.5, learning_rate=lambda _: 0.125, policy_kwargs=shape)
    model = PPO.load(tmp_path / "model.zip")
    assert (model.gamma, model.n_steps) == (0.5, 4)
    assert model.policy.optimizer.param_groups[0]["lr"] == 0.125
    assert model.policy.net_arch == run.network().net_arch == shape["net_arch"]
    observation = CFCEnv().reset(seed=0)[0]
    expected = model.predict(observation, deterministic=True)[0]
    np.testing.assert_allclose(run.actor()(observation), expected, atol=1e-5)


def test_a_callback_sees_the_guard_and_can_stop_training(tmp_path):
    watch = Watch(stop_after=6)
    run = train(tmp_path, **QUICK, callback=watch, guard={"epsilon": 0.2})
    assert len(watch.infos) == run.record["training"]["done"] == 6 * 128
    assert all("trust" in info for info in watch.infos)


def test_a_callback_predicts_and_saves_for_the_envs_own_observations(tmp_path):
    watch, observation = Watch(), CFCEnv().reset(seed=0)[0]
    expected = train(tmp_path / "run", **QUICK, callback=[watch]).actor()(observation)
    watch.model.save(tmp_path / "best")
    for model in (watch.model, PPO.load(tmp_path / "best")):
        action = model.predict(observation, deterministic=True)[0]
        np.testing.assert_allclose(action, expected, atol=1e-5)


@pytest.mark.filterwarnings("ignore:Training and eval env", "ignore:Evaluation environment")
def test_sb3s_own_callbacks_work(tmp_path):
    judge = EvalCallback(CFCEnv(horizon=4), eval_freq=4, best_model_save_path=tmp_path, verbose=0)
    train(tmp_path / "run", **QUICK, callback=[judge, CheckpointCallback(4, str(tmp_path))])
    assert np.isfinite(judge.best_mean_reward)
    assert {"best_model.zip", "rl_model_512_steps.zip"} <= {f.name for f in tmp_path.iterdir()}


def test_a_setting_under_the_wrong_flag_is_sent_to_the_right_one(tmp_path, capsys):
    assert main(["train", "--out", str(tmp_path), "--set", "learning_rate=1e-3"]) != 0
    assert "--sb3" in capsys.readouterr().err


def test_resuming_asks_for_what_could_not_be_stored(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        train(tmp_path, **QUICK, gamma=0.5, callback=Watch(6, KeyboardInterrupt))
    with pytest.raises(ValueError, match="could not store callback"):
        resume(tmp_path)
    resume(tmp_path, callback=(watch := Watch()))
    assert (watch.model.gamma, watch.n_calls) == (0.5, 4)


def test_the_command_steers_logs_and_says_what_it_read_and_reached(tmp_path, demand_csv, capsys):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    flags = "--steps 9000 --finetune 1024 --sb3 n_steps=4 batch_size=256 --net-arch 16 --horizon 4"
    flags += " --guard epsilon=0.2 --callback tests.advice.test_steering:Watch --until 2024-01-03"
    paths = ["--out", tmp_path / "run", "--trace", demand_csv, "--tensorboard", tmp_path / "board"]
    assert main(["train", *flags.split(), *map(str, paths)]) == 0
    said, record = capsys.readouterr().out, load_run(tmp_path / "run").record
    assert "Read 144 rows of load" in said and "every 1800 s" in said and "× the optimum" in said
    assert record["network"]["net_arch"] == [16]
    assert record["training"]["rl"]["guard"] == {"epsilon": 0.2}
    tags = events.EventAccumulator(str(tmp_path / "board")).Reload().Tags()["scalars"]
    assert {"pretrain/cost", "rollout/ep_rew_mean", "train/loss"} <= set(tags)


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ({"learning_rat": 1e-3}, "did you mean 'learning_rate'"),
        ({"horizn": 5}, "did you mean 'horizon'"),
        ({"learning_rate": -1}, "positive"),
        ({"gamma": 0.9}, "--algo ppo"),
        ({"guard": True}, "--algo ppo"),
        ({"algo": "ppo", "tau": 0.1}, "sac, td3, ddpg"),
        ({"algo": "ppo", "batch_size": 1}, "PPO refuses"),
        ({"algo": "ppo", "use_sde": True}, "SB3 itself"),
        ({"algo": "ppo", "callback": Watch}, "instances"),
        ({"algo": "ppo", "guard": {"epsilon": -1}}, "epsilon"),
        ({"net_arch": 64}, r"\[64, 64\]"),
        ({"policy_kwargs": {"activation_fn": torch.nn.ELU}}, "ReLU, Tanh"),
    ],
)
def test_a_setting_is_applied_or_refused_before_anything_is_written(how, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        train(tmp_path / "run", **how)
    assert not list(tmp_path.iterdir())
