"""Modes that exchange nothing with propulsion, and so have a gait at every amplitude."""

import dataclasses

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import ellipk

import natloco_jax as nl
from natloco_jax.plots.sketch import sketch_of
from tests.support.robots import tables_of

K2, K4, INERTIA = 1.0, 2.0, 0.5  # the last is that of the rotor against the carrier


def rotor(offset=0.0):
    """A sprung rotor over the wheel, or an `offset` ahead of it."""
    sizes = {"com": [offset, 0], "length": [offset]}
    return nl.Chain(mass=[1, 0.1], inertia=[1, 1], k2=[K2], k4=[K4], **sizes)


@pytest.fixture(scope="module")
def rolling():
    return nl.families(rotor(), [-3, 0, 1])


def test_a_balanced_rotor_is_a_duffing_oscillator_at_every_amplitude(rolling):
    assert rolling.names[:4] == ("IP@0.05", "IP@0.1", "IP@0.25", "IP@0.5") and len(rolling) > 6
    table = rolling.columns
    stiffness = K2 + K4 * (table["joint_ptp"] / 2) ** 2
    period = 4 * ellipk((stiffness - K2) / (2 * stiffness)) * np.sqrt(INERTIA / stiffness)
    np.testing.assert_allclose(table["period"], period, rtol=1e-9)
    assert table["status"].tolist() == ["ok", "stationary", "ok"] * len(rolling)
    # Beside the phase and the energy, it keeps its speed and its momentum in yaw.
    assert set(table["trivial_multipliers"]) == {4} and set(table["stability"]) == {"marginal"}
    assert rolling.census.complete and not rolling.failed and not rolling.exchange["growth"].any()
    assert "a gait at every amplitude" in repr(rolling) and "Incomplete" not in repr(rolling)


@pytest.mark.parametrize("offset", [1e-9, 1e-11])
def test_a_weak_exchange_is_not_none(offset):
    found = nl.families(rotor(offset), [1])
    assert not len(found) and "dies out" in found.explanation


def test_any_amplitude_is_certified_but_only_without_an_exchange(rolling):
    gait = rolling["IP@0.5"].at(1)
    again = nl.certify(rotor(), gait.cycle, stability=True)
    assert again.certified and again.amplitude == pytest.approx(0.5)
    assert again.stability.multipliers.tolist() == [1]
    assert nl.certify(rotor(1e-10), gait.cycle).status == "rejected:error_estimate"
    assert not nl.certify(rotor(), nl.Cycle(gait.cycle.states, gait.period * (1 + 1e-7))).certified


def test_a_sweep_keeps_the_amplitude_and_no_design_starts_from_it(rolling):
    gait = rolling["IP@1"].at(1)
    faster = nl.sweep(gait, [7])
    assert faster[0].certified and faster["period"][0] == pytest.approx(gait.period, rel=1e-9)
    assert faster.amplitude == pytest.approx(1)
    with pytest.raises(nl.InputError, match="gaits at every amplitude"):
        nl.solve(rotor(), 1.0, near=gait)
    assert "No isolated gait" in repr(nl.sensitivities(rolling))


def test_amplitudes_are_stored_verified_and_drawn(rolling, tmp_path):
    path = nl.save(rolling, tmp_path / "gaits.nc")
    assert nl.load(path).to_pandas().equals(rolling.to_pandas()) and nl.verify(path)
    wrong = dataclasses.replace(rolling["IP@0.5"], amplitude=0.6)
    assert {word for *_, word in nl.verify(wrong).faults} == {"differs:amplitude"}
    panel = nl.plots.families_overview(rolling).flat[0]
    assert panel.get_xlabel() == "amplitude (rad)"
    assert panel.lines[0].get_xdata().tolist() == [family.amplitude for family in rolling]


def test_a_swimmer_in_a_perfect_fluid_has_scipys_cycle_and_multipliers():
    swimmer = nl.Robot(**tables_of("swimmer"))
    found = nl.families(swimmer, [0.3, 50], max_angle=0.6)
    gait = found["AP@0.5"].at(0.3)
    assert gait.certified and not found.failed and found["AP@0.5"].at(50).status == "absent"
    field = jax.jit(jax.vmap(lambda z: nl.mechanics.opened_field(swimmer, z)))
    starts = gait.cycle.states[0] + 1e-5 * np.vstack([np.zeros(7), np.eye(7), -np.eye(7)])
    ends = (
        solve_ivp(
            lambda _, z: np.asarray(field(z.reshape(-1, 7))).ravel(),
            (0, gait.period),
            starts.ravel(),
            "DOP853",
            rtol=1e-12,
            atol=1e-12,
        )
        .y[:, -1]
        .reshape(-1, 7)
    )
    np.testing.assert_allclose(ends[0], starts[0], atol=1e-8)
    values = np.linalg.eigvals((ends[1:8] - ends[8:]) / 2e-5)
    # The phase, the energy and the size of the momentum have the three that are nearest to one.
    values = values[np.argsort(np.abs(values - 1))[3:]]
    ours = gait.stability.multipliers
    np.testing.assert_allclose(np.sort(np.abs(ours)), np.sort(np.abs(values)), rtol=1e-4)


def test_a_rotor_with_no_mass_is_drawn_as_a_bar():
    def parts(shape, p):
        return [nl.Body(1.0, 1.0), nl.Body(0.0, 1.0, angle=shape[0])]

    robot = nl.from_bodies(parts, lambda s, p: s[0] ** 2 / 2, lambda s, p: [(0, 0, 0)], joints=1)
    sketch = sketch_of(robot, np.array([[0.5]]))
    (bar,) = [span for span in np.diff(sketch.segments[0, sketch.owners == 1])[:, 0] if span]
    assert np.isfinite(sketch.segments).all() and np.angle(bar) == pytest.approx(0.5)
