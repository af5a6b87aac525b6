"""Wheeled robots on a slope, against equations that are written out here."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import natloco_jax as nl


@pytest.fixture(scope="module")
def sleigh():
    return nl.Robot(**nl.load_mechanism("sleigh").tables, gravity=9.81, slope=0.02)


def run(start, times, frequency):
    """The sleigh's states, and then how far it has gone down the slope."""
    mass, arm, pull = 1.2, 0.2, 9.81 * np.sin(0.02)

    def rates(t, z):
        delta, v, omega, sigma, heading, _ = z
        torque = 0.2 * np.sin(2 * np.pi * frequency * t) - 0.6 * delta - 0.03 * sigma
        sideways = v * omega + pull * np.sin(heading)
        turn = -(torque + mass * arm * sideways) / (0.05 + mass * arm**2)
        surge = arm * omega**2 - 0.4 * v / mass + pull * np.cos(heading)
        return [sigma, surge, turn, torque / 0.02 - turn, omega, v * np.cos(heading)]

    span = times[0], times[-1]
    return solve_ivp(rates, span, [*start, 0], "DOP853", times, rtol=1e-12, atol=1e-12).y.T


def test_a_sleigh_turns_down_the_slope(sleigh):
    path = nl.simulate(sleigh, duration=4, frequency=1, pose=(0, 0, 2.0))
    expected = run([0, 0, 0, 0, 2.0], path.times, 1)
    np.testing.assert_allclose(path.states, expected[:, :5], atol=1e-7)
    np.testing.assert_allclose(path.pose[:, [2, 0]], expected[:, 4:], atol=1e-7)
    energy = path.kinetic_energy + path.potential_energy
    np.testing.assert_allclose(energy - energy[0], path.work - path.losses, atol=1e-8)
    assert (np.diff(path.losses) > 0).all()


def test_its_driven_gait_is_certified_and_stored(sleigh, tmp_path):
    found = nl.drive(sleigh, frequencies=[1], starts=0)
    first = (gait := found.from_rest(1)).cycle.states[0]
    *last, descent = run(first, [0, 1], 1)[-1]
    np.testing.assert_allclose(last, first, atol=1e-8)
    assert gait.certified and gait.stride == pytest.approx(descent, rel=1e-7)
    assert nl.load(nl.save(found, tmp_path / "gaits.nc")).mechanism.tables == sleigh.tables


def test_what_a_slope_refuses(sleigh):
    with pytest.raises(nl.InputError, match="a slope leaves no natural gait"):
        nl.families(sleigh, [1])
    with pytest.raises(nl.InputError, match="gravity is missing"):
        nl.Robot(**sleigh.tables | {"gravity": None})
