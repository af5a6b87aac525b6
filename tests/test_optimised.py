"""The reference gaits, from programs compiled as a user's are: with LLVM's optimiser on.

The rest of the suite switches it off. It fuses and reorders arithmetic, so its round-off differs.
"""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

SCRIPT = """
import sys
import natloco_jax as nl
from natloco_jax._runtime import builds

with builds.job(small=False):
    nl.save({call}, sys.argv[1])
"""


@pytest.fixture
def table_of(tmp_path):
    def run(call):
        environment = {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
        command = [sys.executable, "-c", SCRIPT.format(call=call), tmp_path / "gaits.csv"]
        subprocess.run(command, env=environment, check=True)
        return pd.read_csv(tmp_path / "gaits.csv")

    return run


def test_natural_gaits_and_their_multipliers(table_of, data):
    expected = pd.read_csv(data / "gaits.csv").query("mechanism == '2seg'")
    found = table_of(f"nl.families(nl.two_segment(), {expected['mean_speed'].tolist()})")
    assert found["certified"].all()
    for name in ("period", "stride"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-8)
    np.testing.assert_allclose(found["max_multiplier"], expected["max_multiplier"], 0, 1e-7)


def test_driven_gaits(table_of, data):
    expected = pd.read_csv(data / "driven.csv").query("robot == 'twistcar'")
    frequencies = expected["frequency"].tolist()
    found = table_of(f"nl.drive(nl.load_mechanism('twistcar'), frequencies={frequencies})")
    assert found["certified"].all() and len(frequencies) == 3
    for name in ("mean_speed", "stride", "work"):
        np.testing.assert_allclose(found.query("from_rest")[name], expected[name], rtol=1e-6)
