"""Files that a release wrote must open in every later one. Never regenerate them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from cfc_gym import Guard, costs
from cfc_gym.advice import load_policy, resume
from cfc_gym.evaluation import Results, evaluate, sweep
from cfc_gym.evaluation.sweeps import backends

V1 = Path(__file__).with_name("v1")
# What that release did next, recorded when the files were written.
EXPECTED = json.loads((V1 / "expected.json").read_text())


def test_a_saved_guard_goes_on_as_it_would_have():
    guard = Guard.load(V1 / "guard.json")
    for t, expected in enumerate(EXPECTED["guard"], 20):
        f = costs.Asymmetric([50 + 20 * np.sin(t / 4), 30 + t], 1, 5)
        np.testing.assert_allclose(guard.step(f, [55 + 20 * np.sin(t / 4 + 1), 36 + t]), expected)
    assert guard.faults == 1


def test_a_run_acts_and_scores_as_it_did():
    action = load_policy(V1 / "run")(np.linspace(-0.2, 0.2, 19))
    np.testing.assert_allclose(action, EXPECTED["action"], atol=1e-6)
    now, then = evaluate(V1 / "run", episodes=2, methods=[]), Results.load(V1 / "results.json")
    assert now.row("advice")["cost"] == pytest.approx(then.row("advice")["cost"], rel=1e-5)
    assert list(now.rows[0])[: len(then.rows[0])] == list(then.rows[0])


def test_stored_results_still_make_a_report(tmp_path):
    Results.load(V1 / "results.json").save(tmp_path)
    assert "2 episodes of 24 steps" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_checkpoint_resumes(tmp_path):
    run = resume(shutil.copytree(V1 / "unfinished", tmp_path / "run"))
    assert run.record["training"]["done"] == 6000


@pytest.mark.filterwarnings("ignore:this sweep began")
def test_a_sweep_keeps_its_finished_cells(tmp_path, monkeypatch):
    monkeypatch.setitem(backends.BACKENDS, "local", None)  # nothing may run again
    out = shutil.copytree(V1 / "study-results", tmp_path / "out")
    assert (
        sweep(V1 / "study.toml", out).rows
        == json.loads((V1 / "study-results/sweep.json").read_text())["rows"]
    )
