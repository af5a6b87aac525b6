"""Solved walkers. All with straight legs have one form, and so share their compiled programs."""

import pytest

import natloco_jax as nl
from natloco_jax.walking import search


@pytest.fixture(scope="session")
def compass():
    return nl.load_mechanism("compass")


@pytest.fixture(scope="session")
def walks(compass):
    """The compass walker's seven gaits at the reference slopes."""
    return nl.walk(compass, [0.02, 0.0525, 0.082], starts=0)


@pytest.fixture(scope="session")
def steady(walks):
    """Its stable gait at its own slope."""
    return walks[3]


@pytest.fixture
def few_starts(monkeypatch):
    """A smaller search, which must find the same. Runs are slow without LLVM's optimiser."""
    monkeypatch.setattr(search, "_STARTS", 128)
    monkeypatch.setattr(search, "_TRIED", 14)
