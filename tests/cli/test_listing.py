import io

from cfc_gym.baselines import BASELINES
from cfc_gym.cli import main
from cfc_gym.combiners import COMBINERS
from cfc_gym.envs import ENV_IDS
from cfc_gym.scenarios.shifts import KINDS


def test_everything_is_listed_with_its_bound(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "400")
    assert main(["list"]) == 0
    out = capsys.readouterr().out
    for name, rule in (BASELINES | COMBINERS).items():
        row = next(line for line in out.splitlines() if line.startswith(f"│ {name} "))
        assert rule.bound in row
        assert rule.source in row
    assert all(word in out for word in [*ENV_IDS.values(), *KINDS])


def test_one_topic_on_a_narrow_ascii_terminal(monkeypatch):
    screen = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr("sys.stdout", screen)
    monkeypatch.setenv("COLUMNS", "80")
    assert main(["list", "baselines"]) == 0
    screen.seek(0)
    out = screen.read()
    assert "3 + 8/alpha" in out
    assert "functional-steiner" in out
    assert "bdinterp" not in out
