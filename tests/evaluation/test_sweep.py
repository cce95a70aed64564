import json
import shutil

import pytest

from cfc_gym.cli import main
from cfc_gym.evaluation import backends, sweep, sweeping
from cfc_gym.evaluation.cells import read_study, run_cell
from tests.demand import write_demand

STUDY = """
algorithms = ["pretrain", "a2c"]
steps = 3000
shifts = ["scale=0.5"]
epsilons = [0.2, 0.5]
methods = []

[[scenarios]]
label = "=load"
trace = "load.csv"
until = 2024-01-30
horizon = 48
"""


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    write_demand(folder / "load.csv")
    (folder / "study.toml").write_text(STUDY)
    assert main(["sweep", str(folder / "study.toml")]) == 0
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def saved_rows(folder):
    return json.loads((folder / "study-results" / "sweep.json").read_text())["rows"]


def test_every_cell_gives_its_rows_on_held_out_data(finished):
    rows = saved_rows(finished)
    assert len(rows) == 2 * 2 * 4
    assert {(row["algorithm"], row["episodes"]) for row in rows} == {("pretrain", 10), ("a2c", 10)}
    assert "\n'=load,a2c,0," in (finished / "study-results" / "sweep.csv").read_text()


def test_ray_gives_the_same_rows(folder):
    outcome = sweep(folder / "study.toml", folder / "on-ray", backend="ray", workers=2)
    assert outcome.failures == {}
    assert outcome.rows == saved_rows(folder)


def test_only_missing_cells_run_again_and_a_failure_loses_no_other(folder, monkeypatch):
    expected, out, ran = saved_rows(folder), folder / "study-results", []
    next(out.glob("cells/*a2c*/results.json")).unlink()  # as a kill would leave it

    def inline(work, jobs, *_):
        for job in jobs:
            ran.append(job.algorithm)
            yield job, RuntimeError("boom") if len(ran) == 1 else work(job)

    monkeypatch.setitem(sweeping.BACKENDS, "local", inline)
    failed = sweep(folder / "study.toml", out)
    assert (list(failed.failures.values()), failed.rows) == (["boom"], expected[:8])
    assert sweep(folder / "study.toml", out).rows == expected
    assert ran == ["a2c", "a2c"]


def test_a_worker_that_raises_or_dies_takes_no_other_with_it():
    jobs = ["1 / 0", "__import__('os')._exit(9)", "6 * 7"]
    outcomes = dict(backends.local(eval, jobs, 2, None))
    assert [str(outcomes[job])[:15] for job in jobs] == ["ZeroDivisionErr", "the worker died", "42"]


def test_a_cell_needs_no_file(folder):
    cell = read_study(folder / "study.toml")[0]
    expected = saved_rows(folder)[0]["cost"]
    shutil.rmtree(folder)
    assert json.loads(run_cell(cell)["results.json"])["rows"][0]["cost"] == expected


def test_another_study_does_not_replace_the_summary(folder):
    (folder / "study.toml").write_text(STUDY.replace("3000", "4000"))
    with pytest.raises(ValueError, match="--force"):
        sweep(folder / "study.toml", folder / "study-results")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seeds = [", "not valid TOML"),
        ("seed = [1]", "did you mean 'seeds'"),
        ("seeds = 1", "must be a list"),
        ("algorithms = ['dqn']", "unknown algorithm"),
        ("epsilons = [0]", "epsilon"),
        ("shifts = ['warp=1']", "unknown shift"),
        ("methods = ['best']", "unknown method"),
        ("episodes = 0", "episodes"),
        ("scenarios = ['tracking', 'tracking']", "label"),
        ("[[scenarios]]\nunder = -1", "negative"),
        ("[[scenarios]]\nuntil = 2024-01-01", "add trace"),
    ],
)
def test_a_bad_study_is_refused_before_any_cell_runs(text, message, tmp_path):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        sweep(tmp_path / "study.toml", tmp_path / "out")
