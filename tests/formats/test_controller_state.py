"""A controller as each format stored it, with the decisions that came next."""

import json
from pathlib import Path

import pytest

from cfc_gym import Controller

FOLDER = Path(__file__).with_name("controller")


def test_a_saved_controller_goes_on_as_it_would_have():
    controller = Controller.load(FOLDER / "v1.json")
    expected = json.loads((FOLDER / "v1-expected.json").read_text())
    assert controller.status()["cost"] == pytest.approx(expected["cost"])
    for time, demand, decision in expected["next"]:
        assert controller.step(time, demand) == [decision]
    assert controller.status()["cost"] == pytest.approx(expected["then"], rel=1e-6)
