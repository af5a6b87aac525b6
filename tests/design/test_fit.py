"""Fits to recordings that other solvers made: a swimmer's file, and a sleigh in SciPy."""

import dataclasses

import numpy as np
import pandas
import pytest
from scipy.integrate import solve_ivp

import natloco_jax as nl
from natloco_jax.cli import run

pytestmark = pytest.mark.usefixtures("long_runs")

SWIMMER = {"body2.k2": 0.16, "drag1.across": 3.1, "drag3.across": 1.3}
SLEIGH = {"body2.k2": 0.6, "body2.damping": 0.03, "wheel1.rolling": 0.4}
MASSES = {"body1.mass": 1.0, "body2.mass": 0.2}


def assert_near(found, truth, share):
    for name, value in truth.items():
        miss, error = abs(found.values[name] - value), found.errors[name]
        assert miss < 3 * error and max(miss, error) < share * value


@pytest.fixture(scope="module")
def recording(data):
    return nl.load_recording(data / "swimmer.csv", 1)


def rough_swimmer():
    factors = zip(SWIMMER.items(), (3, 1 / 3, 3), strict=True)
    return nl.load_mechanism("swimmer").with_parameters({k: v * by for (k, v), by in factors})


def test_the_command_finds_the_swimmer_and_predicts_its_speed(data, tmp_path, capsys):
    line = f"--parameters {','.join(SWIMMER)} --frequency 1 --out".split()
    assert run(["fit", "swimmer", str(data / "swimmer.csv"), *line, str(tmp_path)]) == 0
    said = capsys.readouterr().out
    assert "look like noise" in said and "Record next at frequency" in said
    table, robot = pandas.read_csv(tmp_path / "fit.csv"), tmp_path / "mechanism.toml"
    for name, value, error in table.itertuples(index=False):
        assert abs(value - SWIMMER[name]) < min(3 * error, 0.05 * value) and error < 0.03 * value
        assert nl.load_mechanism(robot).parameters[name] == pytest.approx(value, 1e-12)
    # The recorded ground speed over its last three periods, by which it has settled.
    x, y = pandas.read_csv(data / "swimmer.csv")[["x", "y"]].to_numpy()[[-151, -1]].T
    speeds = pandas.read_csv(tmp_path / "speeds.csv")
    assert speeds.speed[3] == pytest.approx(np.hypot(*np.diff([x, y]))[0] / 3, 0.02)
    assert (speeds.error / speeds.speed).between(1e-4, 0.02).all()
    assert (tmp_path / "fit.png").exists() and "body2.k2" in (tmp_path / "report.html").read_text()


def test_gaps_outliers_uneven_times_and_no_frequency(recording):
    random = np.random.default_rng(0)
    kept = (random.random(500) > 0.03) & (abs(np.arange(500) - 200) > 12)
    series = {name: column[kept] for name, column in recording.columns.items()}
    for name in ("x", "heading", "joint1"):
        series[name] += random.choice([0, 1, np.nan], kept.sum(), p=[0.9, 0.05, 0.05])
    found = nl.fit(rough_swimmer(), nl.Recording(series), list(SWIMMER))
    assert_near(found, SWIMMER, 0.05)
    assert found.matches[0].frequency == pytest.approx(1, 1e-3) and found.widening == 1
    assert found.matches[0].noise["y"] == pytest.approx(0.001, 0.2)


def test_a_track_alone_will_do(recording):
    track = nl.Recording({name: recording.columns[name] for name in ("time", "x", "y")}, 1)
    assert_near(nl.fit(rough_swimmer(), track, list(SWIMMER)), SWIMMER, 0.3)


def test_a_wrong_model_is_called_wrong(recording):
    found = nl.fit(
        rough_swimmer().with_parameters({"drag2.along": 0.6}), recording, list(SWIMMER), starts=1
    )
    assert found.widening > 2 and "The model is wrong" in str(found)


def sleigh_run(torque, seed):
    """Markers on the sleigh's nose and on its rotor, and the rotor's angle."""

    def rates(t, z):
        _, _, heading, angle, v, w, spin = z
        net = torque(t) - 0.6 * angle - 0.03 * spin
        turn = (-net - 1.2 * 0.2 * v * w) / (0.05 + 1.2 * 0.2**2)
        push = 0.2 * w * w - 0.4 * v / 1.2
        return v * np.cos(heading), v * np.sin(heading), w, spin, push, turn, net / 0.02 - turn

    random = np.random.default_rng(seed)
    times, first = 3 + 0.03 * np.arange(120), [*random.normal(size=3), 0, 0, 0, 0]
    x, y, heading, angle, *_ = solve_ivp(rates, (0, 7), first, "DOP853", times, rtol=1e-9).y
    hub = x + 1j * y + 0.2 * np.exp(1j * heading)
    points = {
        "nose": hub + 0.2 * np.exp(1j * heading),
        "rim": hub + 0.1j * np.exp(1j * (heading + angle)),
    }
    series = {"x": x, "y": y}
    for name, point in points.items():
        series |= {f"{name}.x": point.real, f"{name}.y": point.imag}
    series = {name: own + random.normal(0, 5e-4, len(times)) for name, own in series.items()}
    return nl.Recording(series | {"time": times}, markers={"nose": (1, 0.4), "rim": (2, 0, 0.1)})


def test_markers_a_logged_torque_and_two_masses_of_which_only_the_sum_counts():
    def chirp(t):
        return 0.05 + 0.2 * np.sin(2 * t + 0.5 * t * t)

    logged = sleigh_run(chirp, 0)
    log = {"motor1": chirp(logged.columns["time"])}
    runs = [dataclasses.replace(sleigh_run(lambda t: 0.2 * np.sin(4 * t), 1), frequency=2 / np.pi)]
    runs.append(dataclasses.replace(logged, columns=logged.columns | log))
    rough = {"body2.k2": 0.2, "body2.damping": 0.09, "wheel1.rolling": 1.2, "body2.mass": 0.6}
    found = nl.fit(nl.load_mechanism("sleigh").with_parameters(rough), runs, [*SLEIGH, *MASSES])
    assert_near(found, SLEIGH, 0.1)
    assert [found.errors[name] for name in MASSES] == [np.inf] * 2
    assert sum(found.values[name] for name in MASSES) == pytest.approx(1.2, 0.01)
    (untold,) = found.untold
    assert list(untold) == list(MASSES) and found.widening == 1


@pytest.mark.parametrize(
    ("more", "parameter", "frequency", "said"),
    [
        ({}, "body2.k3", 1, "unknown parameter 'body2.k3'"),
        ({}, "drag1.across2", 1, "drag1.across2 is 0"),
        ({"joint3": 0}, "body2.k2", 1, "swimmer.csv, row 1: the column 'joint3' is unknown"),
        ({"fin.x": 0}, "body2.k2", 1, "--markers fin=BODY:X:Y"),
        ({}, "body2.k2", 0.05, "swimmer.csv, row 501: it is too short, with 0.5 of a period"),
    ],
)
def test_refusals(recording, more, parameter, frequency, said):
    columns = recording.columns | {name: np.zeros(500) for name in more}
    changed = dataclasses.replace(recording, columns=columns, frequency=frequency)
    with pytest.raises(nl.InputError, match=said):
        nl.fit(nl.load_mechanism("swimmer"), changed, parameter)
