"""Modal supports, their lift, and the candidate tools that start from them."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import natloco_jax as nl
from natloco_jax import gaits, mechanics

CHAIN = nl.three_segment()


@pytest.fixture(scope="module")
def in_phase():
    return gaits.modal_supports(CHAIN, 1, [0.002, 0.1, 0.299, 0.3, 0.301])


@pytest.fixture(scope="module")
def lifted(in_phase):
    return gaits.lift_support(CHAIN, in_phase[3].cycle, 10.0)


@pytest.mark.parametrize(("mode", "frequency", "sign"), [(1, 5.835724, 1), (2, 24.230960, -1)])
def test_supports_leave_their_linear_mode_and_keep_its_sector(mode, frequency, sign):
    small, large = gaits.modal_supports(CHAIN, mode, [1e-4, 0.35])
    assert small.period == pytest.approx(2 * np.pi / frequency, rel=1e-6)
    assert large.period < 0.99 * small.period
    identity = gaits.modal_identity(CHAIN, large.cycle)
    assert (identity.mode, identity.sign) == (mode, sign)
    modes = mechanics.linear_modes(CHAIN)
    position, momentum = modes.coordinates(large.cycle.states[0])
    assert position[mode - 1] * np.abs(modes.shapes[:, mode - 1]).max() == pytest.approx(0.35)
    assert abs(momentum[mode - 1]) < 1e-12


def test_support_closes_under_scipy(in_phase):
    support, field = in_phase[3], jax.jit(mechanics.closed_field)
    cycle = support.cycle
    times, options = (0, support.period), {"rtol": 1e-12, "atol": 1e-12, "t_eval": cycle.times}
    path = solve_ivp(lambda _, y: field(CHAIN, y), times, cycle.states[0], "DOP853", **options)
    np.testing.assert_allclose(path.y.T, cycle.states, atol=1e-9)
    assert max(support.support_return, support.energy_drift, support.phase_residual) < 1e-10
    assert support.least_inertia > 0


def test_frequency_is_the_slope_of_energy_by_action(in_phase):
    low, middle, high = in_phase[2:]
    slope = (high.energy - low.energy) / (high.action - low.action)
    assert slope == pytest.approx(2 * np.pi / middle.period, rel=1e-5)


def test_mixed_chart_starts_at_its_targets(in_phase):
    modes, guess = mechanics.linear_modes(CHAIN), in_phase[1].cycle
    goal = in_phase[3]
    target = float(modes.coordinates(goal.cycle.states[0])[0][0])
    mixed = gaits.mixed_support(CHAIN, guess, {"Q1": target, "P2": 0.0})
    assert mixed.period == pytest.approx(goal.period, rel=1e-10)
    gauge = gaits.seed_gauge(CHAIN, goal.cycle, 0.25)
    speed = float(modes.coordinates(goal.cycle.at(goal.period / 4))[1][0])
    gauged = gaits.mixed_support(CHAIN, guess, {"P1": speed}, gauge)
    np.testing.assert_allclose(gauged.cycle.states[0], goal.cycle.at(goal.period / 4), atol=1e-8)


def test_closed_lift_keeps_the_channel_closed_and_goes_nowhere(in_phase):
    closed = gaits.lift_support(CHAIN, in_phase[3].cycle)
    seen = gaits.cycle_observables(CHAIN, closed)
    assert seen.carrier_energy.max() < 1e-18
    assert seen.energy_range == pytest.approx((in_phase[3].energy,) * 2, rel=1e-9)
    assert seen.action == pytest.approx(in_phase[3].action, rel=1e-9)
    screen = gaits.mobility_screen(CHAIN, closed, 1)
    assert (screen.identity, screen.mobile, screen.score) == (1.0, 0.0, 0.0)


def test_lift_of_a_gaits_own_shape_motion_is_the_gait(three):
    gait = three["IP-1"].at(10.0)
    lifted = gaits.lift_support(CHAIN, gait.cycle, 10.0)
    np.testing.assert_allclose(lifted.at(gait.cycle.times), gait.cycle.states, atol=1e-9)


def test_screen_ranks_a_gait_over_a_lift_over_a_wrong_sector(three, lifted):
    gait = three["IP-1"].at(10.0).cycle
    cases = ((gait, 1), (lifted, 1), (lifted, 2))
    best, rough, wrong = (gaits.mobility_screen(CHAIN, *case).score for case in cases)
    assert best == pytest.approx(1.0, abs=1e-7)
    assert 0.99 > rough > 5 * wrong


@pytest.mark.parametrize("speed", [10.0, -10.0])
def test_support_carrier_chart_takes_a_lift_to_the_gait(three, in_phase, speed):
    gait, lifted = three["IP-1"].at(speed), gaits.lift_support(CHAIN, in_phase[3].cycle, speed)
    assert gaits.support_carrier_residual(CHAIN, gait.cycle, speed, 1).norm < 1e-10
    missed = gaits.support_carrier_residual(CHAIN, gait.cycle, 1.1 * speed, 1)
    assert missed.speed * speed < 0
    assert gaits.support_carrier_residual(CHAIN, lifted, speed, 1).norm > 1e-3
    solved = gaits.solve_support_carrier(CHAIN, lifted, speed, 1)
    assert solved.cycle.period == pytest.approx(gait.period, rel=1e-9)
    assert nl.certify(CHAIN, solved.cycle).certified


def test_bad_requests_are_refused(in_phase, lifted):
    cycle = in_phase[1].cycle
    calls = {
        "no mode 3": lambda: gaits.modal_supports(CHAIN, 3, [0.1]),
        "above 0": lambda: gaits.modal_supports(CHAIN, 1, [0.1, -0.2]),
        "two targets among Q1": lambda: gaits.mixed_support(CHAIN, cycle, {"Q1": 0.1, "Q3": 0.0}),
        "tangent, modal or seed": lambda: gaits.mixed_support(
            CHAIN, cycle, {"Q1": 0.1}, gaits.blended_gauge(CHAIN, lifted, 1)
        ),
        "pass its": lambda: gaits.lift_support(CHAIN, in_phase[1]),
        "lift_support": lambda: gaits.mobility_screen(CHAIN, cycle, 1),
    }
    for words, call in calls.items():
        with pytest.raises(nl.InputError, match=words):
            call()
