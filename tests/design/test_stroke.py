"""The best stroke of a servo-steered cart, against CasADi's optimum and a separate simulator."""

import dataclasses
import tomllib
from pathlib import Path

import numpy as np
import pandas
import pytest

import natloco_jax as nl
from experiments.stroke_reference import replayed
from natloco_jax._runtime import batches
from natloco_jax.cli import run
from natloco_jax.design.strokes import best

ROBOTS = Path(__file__).parents[2] / "experiments" / "strokes"
FILE = ROBOTS / "servo-twistcar.toml"


@pytest.fixture(scope="module")
def car():
    return nl.load_mechanism(FILE)


@pytest.fixture(scope="module")
def fastest(car):
    return nl.stroke(car)


def test_the_fastest_stroke_and_sine_match_the_reference(fastest, data):
    rows = pandas.read_csv(data / "strokes.csv").set_index(["robot", "harmonics"])
    assert fastest.speed >= rows.loc["servo-twistcar", 7]["speed"]
    assert fastest.sine.speed == pytest.approx(rows.loc["servo-twistcar", 1]["speed"], rel=1e-3)
    gait = fastest.gait
    assert gait.certified and gait.from_rest and gait.stability.verdict == "stable"


def test_the_table_gives_that_speed_within_the_limits_in_another_simulator(fastest):
    found, numbers = (
        replayed(tomllib.loads(FILE.read_text("utf-8")), fastest.columns, 11),
        fastest.numbers,
    )
    assert found["speed"] == pytest.approx(fastest.speed, rel=1e-3) and abs(found["turn"]) < 1e-3
    assert 0.997 < found["most_used"] <= 1
    for name in ("power", "power_without_credit"):
        assert found[name] == pytest.approx(numbers[name], rel=2e-3)


def test_on_an_accelerator_each_step_of_all_starts_is_one_batch(car, fastest, monkeypatch):
    def counted(kernel, entries):
        sizes.append(len(entries))
        return [batches.to_host(kernel(*entry)) for entry in entries]

    def on_accelerator(search, starts):
        with monkeypatch.context() as patch:
            patch.setattr(batches, "side_by_side", lambda: True)
            patch.setattr(batches, "by_structure", counted)
            return batches.in_lockstep(search, starts)

    sizes = []
    monkeypatch.setattr(best, "in_lockstep", on_accelerator)
    assert nl.stroke(car).speed == pytest.approx(fastest.speed, rel=1e-6)
    assert sizes[0] == 8 and sum(sizes) > 2 * len(sizes)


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
    first = (page := tmp_path / "report.html").read_text()
    assert (tmp_path / "stroke.png").exists() and run(["report", str(tmp_path)]) == 0
    for text in (first, page.read_text()):
        assert '"label":"Best sine: speed 0.4,' in text and '"limited":' in text
        assert "Speed 0.7: no stroke" in text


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
