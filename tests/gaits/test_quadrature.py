"""The scalar support, against closed forms and SciPy."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import ellipe, ellipj, ellipk

import natloco_jax as nl
from experiments.mechanisms import lopsided
from natloco_jax import gaits


@pytest.mark.parametrize("amplitude", [1e-3, 0.5, 2.0, 3.0, 3.14])
def test_pendulum_has_its_elliptic_period_action_and_time_law(amplitude):
    mass, length, gravity = 0.7, 1.9, 9.81

    def potential(angle):
        return 2 * mass * gravity * length * math.sin(angle / 2) ** 2

    support = gaits.libration(lambda _: mass * length**2, potential, potential(amplitude))
    m, rate = math.sin(amplitude / 2) ** 2, math.sqrt(gravity / length)
    action = 8 * mass * length**2 * rate / np.pi * (ellipe(m) - (1 - m) * ellipk(m))
    assert support.turning_points == pytest.approx((-amplitude, amplitude), rel=1e-12)
    assert support.period == pytest.approx(4 * ellipk(m) / rate, rel=1e-9)
    assert support.action == pytest.approx(action, rel=1e-8)
    assert support.defect < 1e-10 * support.energy
    sine = ellipj(rate * support.cycle.times + ellipk(m), m)[0]
    assert support.cycle.states[:, 0] == pytest.approx(2 * np.arcsin(m**0.5 * sine), abs=1e-7)


@pytest.mark.parametrize("unit", [1e-6, 1.0, 1e5])
def test_lopsided_well_with_varying_inertia_in_any_unit(unit):
    """The Morse oscillator in the coordinate q = unit sinh(x) keeps its period and action."""

    def potential(q):
        return (1 - math.exp(1 - math.asinh(q / unit))) ** 2

    support = gaits.libration(lambda q: 1 / (unit**2 + q**2), potential, 0.6, unit * math.sinh(1))
    assert support.period == pytest.approx(2 * np.pi / math.sqrt(2 * 0.4), rel=1e-11)
    assert support.action == pytest.approx(math.sqrt(2) * (1 - math.sqrt(0.4)), rel=1e-11)


def test_motion_passes_over_a_low_hill():
    support = gaits.libration(lambda _: 1.0, lambda q: (q**2 - 1) ** 2, 4.0, rest=1.0)
    assert support.turning_points == pytest.approx((-(3**0.5), 3**0.5))


def test_two_segment_support_is_the_papers_quadrature():
    chain = nl.two_segment()
    chart, support = gaits.TwoSegmentChart.of(chain), gaits.scalar_support(chain, 3.0)
    angles = np.polynomial.chebyshev.chebpts1(32)
    inertia = np.polynomial.Chebyshev.fit(angles, chart.coefficients(angles).effective_inertia, 31)

    def slowness(delta):  # 3 - U = (1 - delta^2) (3 + 2.5 delta^2)
        return math.sqrt(inertia(delta) / (6 + 5 * delta**2))

    half = quad(slowness, -1, 1, weight="alg", wvar=(-0.5, -0.5), epsabs=1e-13)[0]
    assert support.amplitude == pytest.approx(1.0, rel=1e-14)
    assert support.period == pytest.approx(2 * half, rel=1e-11)
    low, high = (gaits.scalar_support(chain, 3.0 + change).action for change in (-1e-4, 1e-4))
    assert (high - low) / 2e-4 == pytest.approx(support.period / (2 * np.pi), rel=1e-8)


def test_support_surrounds_a_bent_rest():
    support = gaits.scalar_support(lopsided(), 3.0)
    assert support.turning_points == pytest.approx((-0.7, 1.3), rel=1e-10)
    assert support.defect < 1e-10


@pytest.mark.parametrize(
    ("inertia", "energy", "words"),
    [
        (1.0, 2.5, "separatrix"),
        (1.0, 0.0, "exceed"),
        (1.0, np.nan, "finite"),
        (-1.0, 1.0, "inertia"),
    ],
)
def test_no_libration_is_refused(inertia, energy, words):
    with pytest.raises(nl.InputError, match=words):
        gaits.libration(lambda _: inertia, lambda q: 1 - math.cos(q), energy)


def test_two_joints_are_refused():
    with pytest.raises(nl.InputError, match="modal_supports"):
        gaits.scalar_support(nl.three_segment(), 1.0)
