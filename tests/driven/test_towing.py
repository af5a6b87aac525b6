"""A torque on a robot of which some joint rates are no states."""

import numpy as np
import pytest

import natloco_jax as nl
from natloco_jax.driven.at_speed.torque import drive_of
from natloco_jax.mechanics.model import scales_of


@pytest.mark.parametrize("joint", [1, 2])
def test_the_torque_acts_on_its_own_joint(joint):
    """The trailer's wheel decides the rate of joint 2, so the last state is the rate of joint 1."""
    robot = nl.load_mechanism("trailer").passive
    model, drive = scales_of(robot), drive_of(robot, None, joint, None)
    state, scalars = np.array([0.3, -0.2, 1.0, 0.5]), {"period": 1.0, "sine": 0.0, "cosine": 2.0}
    put_in = drive.powers(model, scalars, state, 0.0)[0]
    rate = np.asarray(drive.rate(model, scalars, state, 0.0))
    assert put_in == pytest.approx(2.0 * rate[joint - 1], rel=1e-12)
    gain = (robot.energy(state + 1e-6 * rate) - robot.energy(state - 1e-6 * rate)) / 2e-6
    assert gain == pytest.approx(float(put_in), rel=1e-6)
