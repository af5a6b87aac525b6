import functools

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import natloco_jax as nl
from natloco_jax.gaits.certificate.judge import WIDTH
from natloco_jax.gaits.forces import GaitField
from natloco_jax.gaits.gait_problem import cycle_grid
from natloco_jax.mechanics.model import model_of
from natloco_jax.orbits.floquet import analysis
from natloco_jax.orbits.floquet.stability import Stability
from natloco_jax.orbits.floquet.variational import linearised_return
from tests.support.kane import chain_field


def test_verdicts_along_the_ip_family(three):
    assert list(three["IP-1"]["stability"][:6]) == ["unstable"] * 3 + ["stable"] * 3
    assert three["IP-1"].at(10).stability.trivial_error < 1e-9
    assert Stability(np.array([1e-11 + 0j]), 1e-12, 1e-10).verdict == "marginal"


def test_backward_multipliers_match_differences_of_an_independent_flow(three):
    gait, kane = three["IP-1"].at(-1), chain_field(three.mechanism)

    def end(shift):
        def rate(_, z):
            return [*z[4:], *np.delete(kane(z[:2], np.insert(z[2:], 1, 0.0), [0, 0]), 1)]

        start, span = gait.cycle.states[0] + shift, (0, gait.period)
        return solve_ivp(rate, span, start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]

    values = np.linalg.eigvals([(end(h) - end(-h)) / 2e-5 for h in 1e-5 * np.eye(6)])
    assert gait.stability.max_multiplier == pytest.approx(np.abs(values).max(), rel=1e-6)
    # The two trivial multipliers are a Jordan block, so compare polynomials and not roots.
    expected = np.poly([*gait.stability.multipliers, 1, 1])
    np.testing.assert_allclose(np.poly(values), expected.real, rtol=1e-6)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_fast_multiplier_agrees_with_a_product_of_segments(three, sign):
    """The sweep takes it from the divergence. Here the integration alone must give it."""
    gait, model = three["IP-1"].at(sign * 160), model_of(three.mechanism)
    grid = cycle_grid(model, gait.cycle)
    kernel = functools.partial(linearised_return, GaitField(model), np.float64(1e-9))
    own = np.array([gait.period]), np.array(sign / 2), np.array(1.0)
    product = (
        2 * analysis.by_intervals(kernel, WIDTH, grid, gait.cycle.states[: grid.size], *own).real
    )
    found = gait.stability.log_multipliers.real
    np.testing.assert_allclose(np.sort(sign * product)[::-1], found, atol=1e-6)
    assert np.abs(found).max() == pytest.approx(267.8, abs=0.1)


def drift_from(gait, periods):
    """The oscillator's smoothed energy, period by period, after a nudge."""
    mechanism, start = gait.mechanism, gait.cycle.states[0].copy()
    start[: mechanism.joints] *= 1 + 1e-4
    path = nl.simulate(mechanism, start, np.arange(periods * 64) * gait.period / 64)
    np.testing.assert_allclose(path.energy, path.energy[0], rtol=1e-8)
    window = np.hanning(64 * 8)
    return np.convolve(path.transverse_energy, window / window.sum(), "valid")[::64]


def growth(levels, gap):
    """The factor for each period by which the change over `gap` periods grows."""
    first, second, third = levels[-1 - 2 * gap :: gap]
    return ((third - second) / (second - first)) ** (1 / gap)


def test_long_simulation_confirms_a_stable_gait(two):
    gait = two["IP-1"].at(10)
    assert gait.stability.verdict == "stable"
    assert growth(drift_from(gait, 100), 30) == pytest.approx(0.9715, abs=2e-3)


def test_long_simulation_confirms_an_unstable_gait(three):
    gait = three["IP-2"].at(10)
    assert gait.stability.verdict == "unstable"
    assert growth(drift_from(gait, 400), 120) == pytest.approx(1.0086, abs=1e-3)


def test_simulated_work_of_a_torque_is_the_change_of_energy(two):
    path = nl.simulate(two.mechanism, [0.1, 2, 0, 0], [0, 1.5], torque=lambda t, z: 0.7)
    assert np.diff(path.energy)[0] == pytest.approx(0.7 * np.diff(path.states[:, 0])[0], rel=1e-8)
    with pytest.raises(nl.InputError, match="delta1, v, omega, sigma1"):
        nl.simulate(two.mechanism, [0.1, 2], [0, 1])
