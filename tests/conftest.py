import numpy as np
import pytest
import torch

from tests.demand import write_demand

torch.set_num_threads(1)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def demand_csv(tmp_path_factory):
    """Forty days of half-hourly demand from 2024-01-01."""
    return write_demand(tmp_path_factory.mktemp("data") / "demand.csv")


@pytest.fixture(scope="session")
def trained(tmp_path_factory, demand_csv):
    """A run on the first thirty of those days."""
    from cfc_gym.advice import train

    folder = tmp_path_factory.mktemp("runs") / "run"
    return train(folder, trace=demand_csv, until="2024-01-30", steps=600_000)
