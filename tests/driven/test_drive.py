import csv
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid, solve_ivp

import natloco_jax as nl
from natloco_jax import cli
from natloco_jax.driven.certify import assessed
from natloco_jax.mechanics.model import model_of

acceleration = jax.jit(lambda chain, z, force: chain.acceleration(z[:1], z[1:], force))


def integrate(gait, loss, wave=np.sin, start=None):
    """SciPy's end state and input work, one period on."""

    def rate(t, y):
        torque = gait.torque * wave(2 * np.pi * t / gait.period + gait.phase)
        force = np.array([0, 0, torque]) - loss(y[1:4])
        return [y[3], *np.asarray(acceleration(gait.mechanism, y[:4], force)), torque * y[3]]

    start = np.append(gait.cycle.states[0] if start is None else start, 0.0)
    end = solve_ivp(rate, (0, gait.period), start, "DOP853", rtol=1e-12, atol=1e-12).y[:, -1]
    return end[:4], end[4]


def assert_returns(gait, loss, wave=np.sin):
    end, work = integrate(gait, loss, wave)
    assert gait.certified
    np.testing.assert_allclose(end, gait.cycle.states[0], atol=1e-8)
    assert work == pytest.approx(gait.work, rel=1e-8)


def test_both_responses_of_the_thesis_are_found(thesis):
    np.testing.assert_allclose(thesis["period"], [0.60392282, 0.60282650], rtol=0, atol=1e-8)
    np.testing.assert_allclose(thesis["work"], [0.10456319, 0.10450886], rtol=0, atol=1e-8)
    np.testing.assert_allclose(thesis["parent_period"], 0.67499472, rtol=0, atol=1e-8)
    np.testing.assert_allclose(thesis["mean_speed"], 10.43581096, rtol=1e-10)
    np.testing.assert_allclose(thesis["cost_of_transport"], thesis["work"] / thesis["stride"])
    for gait in thesis:
        assert_returns(gait, lambda nu: 1e-3 * nu)


def test_multipliers_match_differences_of_the_period_map(thesis):
    assert list(thesis["stability"]) == ["stable", "unstable"]
    gait = thesis[1]

    def end(shift):
        return integrate(gait, lambda nu: 1e-3 * nu, start=gait.cycle.states[0] + shift)[0]

    matrix = np.array([(end(h) - end(-h)) / 2e-5 for h in 1e-5 * np.eye(4)])
    moduli = np.sort(np.abs(np.linalg.eigvals(matrix)))[::-1]
    np.testing.assert_allclose(np.abs(gait.stability.multipliers), moduli, atol=1e-5)


def test_the_least_torque_parts_no_response_from_two(least):
    assert least.response == "least"
    above = nl.drive(least.parent, damping=1e-3, torque=least.torque * (1 + 1e-7))
    assert list(above["response"]) == ["1", "2"]
    assert above["phase"][0] < least.phase < above["phase"][1] < above["phase"][0] + 2e-3
    for torque in (least.torque * (1 - 1e-7), 1e-3, 0.0):
        below = nl.drive(least.parent, damping=1e-3, torque=torque)
        assert [gait.torque for gait in below] == pytest.approx([least.torque], rel=1e-10)
        assert f"this family need {least.torque:.9g} or more" in repr(below)
        assert "Others, which were not searched for, may need less" in repr(below)


def test_the_driven_gait_tends_to_the_natural_one(least):
    natural = least.parent
    gaits = [nl.drive(natural, damping=c, torque=50 * c)[0] for c in (1e-6, 1e-8, 1e-10)]
    assert all(gait.certified for gait in gaits)
    for name in ("period", "stride", "joint_ptp", "nonv_ptp"):
        gaps = np.abs([getattr(gait, name) / getattr(natural, name) - 1 for gait in gaits])
        assert gaps[0] / gaps[1] == pytest.approx(100, rel=0.02)
        assert gaps[2] < 1e-7


def test_each_speed_gets_its_own_answer():
    result = nl.drive(nl.two_segment(), [-10, -1, 0, 1, 160], damping=1e-3)
    assert list(result["status"]) == ["no-response", "ok", "stationary", "ok", "max-angle"]
    assert not result.failed
    assert 0 < result[0].loss_reached < 1
    assert_returns(result[1], lambda nu: 1e-3 * nu)
    # The share that was reached is a damping that works.
    assert nl.drive(result[0].parent, damping=0.8e-3 * result[0].loss_reached)[0].certified


def test_each_velocity_may_have_its_own_coefficient(least):
    coefficients = np.array([2e-3, 0.0, 5e-4])
    assert_returns(nl.drive(least.parent, damping=coefficients)[0], lambda nu: coefficients * nu)


def test_a_loss_and_a_waveform_without_half_wave_symmetry(two):
    def loss(shape, nu):
        return 1e-3 * nu * (1 + 0.05 * nu[2] + 0.01 * nu**2)

    def wave(angle, xp=jnp):
        return xp.sin(angle) + 0.3 * xp.cos(2 * angle)

    result = nl.drive(two["IP-1"].at(1.0), damping=loss, torque=0.03, waveform=wave)
    assert len(result) == 2
    for gait in result:
        assert_returns(gait, lambda nu: loss(None, nu), lambda angle: wave(angle, np))
        assert abs(gait.cycle.states[:, 0].mean()) > 1e-6


def test_the_certificate_refuses_a_wrong_torque(thesis):
    gait = thesis[0]
    edits = [{}, {"torque": gait.torque * 1.0001}, {"phase": gait.phase + 1e-4}]
    judged = assessed(model_of(gait.mechanism), [dataclasses.replace(gait, **e) for e in edits])
    both = ("state_return", "work_balance")
    assert [own.certificate.failures for own in judged] == [(), both, both]


def test_a_driven_gait_moves_as_a_simulation_does(thesis):
    gait = thesis[0]
    fine = gait.cycle.resample(4096)
    v, omega = fine.states[:, 1], fine.states[:, 2]
    heading = cumulative_trapezoid(omega, fine.times, initial=0)
    moved = (v * np.exp(1j * heading)).mean() * gait.period
    np.testing.assert_allclose(gait.displacement, [moved.real, moved.imag, 0], atol=1e-6)


def test_driven_gaits_are_saved_loaded_verified_and_drawn(thesis, tmp_path):
    loaded = nl.load(nl.save(thesis, tmp_path / "gaits.nc"))
    assert repr(loaded) == repr(thesis) and repr(loaded.parents) == repr(thesis.parents)
    assert loaded.to_pandas().equals(thesis.to_pandas())
    for ours, theirs in ((loaded[1], thesis[1]), (loaded[1].parent, thesis[1].parent)):
        np.testing.assert_array_equal(ours.cycle.states, theirs.cycle.states)
        assert ours.certificate == theirs.certificate
    assert repr(nl.verify(tmp_path)).startswith("Verified: 2 of 2")
    for command in ("verify", "plot", "animate"):
        assert cli.run([command, str(tmp_path)]) == 0
    assert {".png", ".gif"} <= {path.suffix for path in tmp_path.iterdir()}
    assert len(nl.plots.choreography(loaded[0])) == 4 and nl.plots.energy_exchange(loaded[0]).lines
    assert nl.frequency_response(loaded[0], (1.65, 1.66))["certified"].all()
    wrong = dataclasses.replace(thesis[0], work=1.001 * thesis[0].work)
    assert nl.verify(nl.save(wrong, tmp_path / "one.nc")).faults[0][2] == "differs:work"


def test_a_damping_function_is_not_stored_and_can_be_given_again(two, tmp_path):
    def loss(shape, nu):
        return 1e-3 * nu

    path = nl.save(nl.drive(two["IP-1"].at(1.0), damping=loss), tmp_path / "gaits.nc")
    assert nl.load(path)[0].certified and nl.verify(path, damping=loss)
    assert not nl.verify(path, damping=lambda shape, nu: 2e-3 * nu)
    with pytest.raises(nl.InputError, match="holds no code"):
        nl.verify(path)


def test_a_driven_cycle_is_never_natural(thesis):
    assert not isinstance(thesis[0], nl.Gait)
    assert not nl.certify(nl.two_segment(), thesis[0].cycle).certified
    assert "natural" not in repr(thesis) + repr(thesis[0]) + thesis.to_pandas().to_csv()


def test_the_frequency_response_passes_through_both_responses(thesis):
    curve = nl.frequency_response(thesis[0], (1.6, 1.8))
    assert curve["certified"].all()
    np.testing.assert_allclose(curve["torque"], 0.0371395, rtol=1e-12)
    np.testing.assert_allclose(1 / curve["period"][[0, -1]], 1.6)
    order = np.argsort(curve["phase"])
    periods = np.interp(thesis["phase"], curve["phase"][order], curve["period"][order])
    np.testing.assert_allclose(periods, thesis["period"], atol=2e-4)
    detuned = nl.frequency_response(thesis[0], (1.64, 1.67), hold="speed")
    np.testing.assert_allclose(detuned["mean_speed"], 10.43581096, rtol=1e-9)
    assert_returns(detuned[0], lambda nu: 1e-3 * nu)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"damping": -1e-3}, "none negative"),
        ({"damping": 0}, "one at least positive"),
        ({"damping": np.nan}, "finite"),
        ({"damping": [1e-3, 1e-3]}, "one for each of v, omega, sigma1"),
        ({"damping": "wet"}, "give real numbers"),
        ({"damping": lambda shape, nu: nu[0]}, "has the shape"),
        ({"torque": -1}, "positive amplitude"),
        ({"torque": [1, 2]}, "give one number"),
        ({"joint": 2}, "count from 1 to 1"),
        ({"joint": 0}, "count from 1 to 1"),
        ({"waveform": lambda angle: jnp.ones(3)}, "returns shape"),
    ],
)
def test_bad_input_names_its_mend(options, message):
    with pytest.raises(nl.InputError, match=message):
        nl.drive(nl.two_segment(), 10, **{"damping": 1e-3} | options)


def test_the_command_writes_each_response(tmp_path, capsys, thesis):
    arguments = ["drive", "2seg", "--damping", "1e-3", "--torque", "0.0371395"]
    assert cli.run([*arguments, "--speeds", "10.43581096,20", "--out", str(tmp_path)]) == 0
    with (tmp_path / "gaits.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["response"] for row in rows] == ["1", "2", "least"]
    assert [float(row["work"]) for row in rows[:2]] == pytest.approx(thesis["work"], rel=1e-9)
    assert "was reached at speed 20" in capsys.readouterr().out
    assert (tmp_path / "gaits.png").stat().st_size > 10_000


def test_the_command_answers_a_mechanism_without_gaits(tmp_path, data):
    arguments = ["drive", str(data / "no-gait.toml"), "--damping", "1e-3", "--speeds", "1"]
    assert cli.run([*arguments, "--out", str(tmp_path)]) == 0
    assert len((tmp_path / "gaits.csv").read_text().splitlines()) == 1


@pytest.mark.parametrize(
    "bad", [["--damping", "-1"], ["--damping", "a"], ["--damping", "1", "--joint", "3"]]
)
def test_the_command_refuses_bad_input_before_it_writes(tmp_path, bad):
    assert cli.run(["drive", "2seg", *bad, "--out", str(tmp_path / "out")]) == 2
    assert not (tmp_path / "out").exists()
