"""The best stroke of a servo-steered cart, against CasADi's optimum and a separate simulator."""

import dataclasses
import tomllib
from pathlib import Path

import numpy as np
import pandas
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

import natloco_jax as nl
from natloco_jax.cli import run
from natloco_jax.design.strokes import best
from tests.support.multipliers import world_dynamics

ROBOTS = Path(__file__).parents[2] / "experiments" / "strokes"
FILE = ROBOTS / "servo-twistcar.toml"


@pytest.fixture(scope="module")
def car():
    return nl.load_mechanism(FILE)


@pytest.fixture(scope="module")
def fastest(car):
    return nl.stroke(car)


def replayed(table, periods=11):
    """The last period of a run from rest: its step, and the angle, the rate and the torque."""
    tables, period = tomllib.loads(FILE.read_text("utf-8")), table["time"][-1]
    angle = CubicSpline(table["time"], table["motor1"], bc_type="periodic")
    dynamics = world_dynamics(tables)

    def solved(time, y):
        """The rates of (x, y, heading, forward speed), and the torque. No wheel slips."""
        bend, rate, ahead = angle(time), angle(time, 1), np.array([np.cos(y[2]), np.sin(y[2])])
        yaw = (y[3] * np.sin(bend) + 0.15 * rate) / (0.6 * np.cos(bend) - 0.15)
        # At time zero, a cosine of angular frequency 1 has the spline's acceleration.
        tables["motor"][0] |= {"angle": -angle(time, 2), "phase": np.pi / 2}
        velocity = np.r_[y[3] * ahead, yaw, rate]
        change, torques, _ = dynamics(np.r_[y[:3], bend], velocity, 0.0, 1 / (2 * np.pi))
        return np.r_[velocity[:3], change[:2] @ ahead], torques[0]

    times = period * (periods - 1 + np.linspace(0, 1, 301))
    settings = {"t_eval": times, "rtol": 1e-6, "atol": 1e-6}
    y = solve_ivp(lambda t, y: solved(t, y)[0], (0, times[-1]), np.zeros(4), **settings).y
    torques = np.array([solved(*moment)[1] for moment in zip(times, y.T, strict=True)])
    return y[:3, -1] - y[:3, 0], angle(times), angle(times, 1), torques


def test_the_fastest_stroke_and_sine_match_the_reference(fastest, data):
    rows = pandas.read_csv(data / "strokes.csv").set_index(["robot", "harmonics"])
    assert fastest.speed >= rows.loc["servo-twistcar", 7]["speed"]
    assert fastest.sine.speed == pytest.approx(rows.loc["servo-twistcar", 1]["speed"], rel=1e-3)
    gait = fastest.gait
    assert gait.certified and gait.from_rest and gait.stability.verdict == "stable"


def test_the_table_gives_that_speed_within_the_limits_in_another_simulator(fastest):
    step, angles, rates, torques = replayed(fastest.columns)
    numbers = fastest.numbers
    assert np.hypot(*step[:2]) * numbers["frequency"] == pytest.approx(fastest.speed, rel=1e-3)
    assert abs(step[2]) < 1e-3
    assert abs(angles).max() <= 0.9 and abs(rates).max() <= 5
    assert abs(torques).max() == pytest.approx(4, rel=3e-3)
    powers = (torques * rates)[1:]
    assert powers.mean() == pytest.approx(numbers["power"], rel=2e-3)
    assert powers.clip(0).mean() == pytest.approx(numbers["power_without_credit"], rel=2e-3)


def test_the_gain_of_a_limit_is_what_widening_it_gives(car, fastest):
    wider = nl.stroke(car.with_parameters({"motor1.max_torque": 4.2}))
    gain = np.log(wider.speed / fastest.speed) / np.log(1.05)
    assert fastest.gains == {"motor1.max_torque": pytest.approx(gain, rel=0.05)}


def test_other_units_give_the_same_stroke(car, fastest):
    length, mass, time = 1e3, 1e-2, 60.0
    torque = mass * length**2 / time**2
    units = {"mass": mass, "inertia": mass * length**2, "rolling": mass / time}
    units |= {"com": length, "length": length, "at": length}
    units |= {"max_rate": 1 / time, "max_torque": torque}
    values = {k: v * units.get(k.partition(".")[2], 1) for k, v in car.parameters.items()}
    other = nl.stroke(car.with_parameters(values))
    assert other.speed * time / length == pytest.approx(fastest.speed, rel=1e-3)


def test_a_turn_and_a_frequency_are_held(car):
    gait = nl.stroke(car, frequency=2.0, turn=-0.02).gait
    assert gait.frequency == 2 and gait.displacement[2] == pytest.approx(-0.02, abs=1e-5)
    assert gait.torque <= 4


def test_a_slow_clock_does_not_repeat_a_quicker_stroke(car):
    found = nl.stroke(car, frequency=0.2)
    squares = found.mechanism.motors[0].amplitude ** 2
    assert squares[0] / squares.sum() == pytest.approx(0.25, abs=1e-4)
    assert "a higher frequency would do better" in repr(found)


def test_a_stroke_that_rest_does_not_reach_is_named_and_passed_over(car, fastest, monkeypatch):
    def settled(mechanism, frequencies):
        (gait,) = true(mechanism, frequencies)
        return [dataclasses.replace(gait, status="not-settled") if gait.speed > 0.45 else gait]

    true = best.settled_gaits
    monkeypatch.setattr(best, "settled_gaits", settled)
    monkeypatch.setattr(best, "_RETRIES", 0)
    found = nl.stroke(car)
    assert found.speed == pytest.approx(fastest.sine.speed, rel=1e-4) and found.gait.certified
    assert "is rejected: its run from rest ends as not-settled" in found.remarks[0]


def test_the_command_writes_a_front_and_says_what_it_cannot_reach(tmp_path, capsys, fastest):
    assert run(["stroke", str(FILE), "--speeds", "0.3,0.4,0.7", "--out", str(tmp_path)]) == 1
    said = capsys.readouterr().out
    assert "within the limits was found at speed 0.7: the fastest has 0.507" in said
    front, table = (pandas.read_csv(tmp_path / name) for name in ("front.csv", "stroke.csv"))
    np.testing.assert_allclose(front["speed"], [0.3, 0.4], rtol=1e-5)
    assert front["power"].is_monotonic_increasing and (tmp_path / "stroke-1.csv").exists()
    assert len(table) > 200 and table["motor1"].iloc[-1] == table["motor1"][0]
    (gait,) = nl.load(tmp_path)
    assert gait.mechanism.parameters == nl.load_mechanism(tmp_path / "mechanism.toml").parameters
    assert gait.period == pytest.approx(table["time"].iloc[-1])
    assert gait.work / gait.period == pytest.approx(front["power"][1])
    assert run(["verify", str(tmp_path)]) == 0
    assert (tmp_path / "stroke.png").exists() and '"beside":' in (
        tmp_path / "report.html"
    ).read_text()


@pytest.mark.parametrize(
    ("robot", "request_", "message"),
    [
        ("2seg", {}, "no motor"),
        ("twistcar", {}, "no limit bounds the speed"),
        (ROBOTS / "purcell.toml", {}, "no limit bounds the speed"),
        (FILE, {"speed": [0.1, -1]}, "give a positive one"),
        (FILE, {"frequency": 0}, "give a positive one"),
        (FILE, {"harmonics": 0}, "whole number from 1"),
        (FILE, {"parameters": {"motor1.angle": (0, 1)}}, "belongs to the stroke"),
        (FILE, {"parameters": {"body1.mass": (1, 2)}}, "outside its bounds"),
    ],
)
def test_an_impossible_request_names_its_cause(robot, request_, message):
    with pytest.raises(nl.InputError, match=message):
        nl.stroke(nl.load_mechanism(robot), **request_)
