"""`natloco simulate`, and the ways in which a command is given a robot."""

import csv
import dataclasses
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import natloco_jax as nl
from natloco_jax.cli import run
from natloco_jax.cli.options import mechanism_of, source_of
from natloco_jax.cli.user_code import split_name
from natloco_jax.io.mechanism_file import GALLERY

TWISTCAR = GALLERY["twistcar"].read_text()
BODY = "[[body]]\nmass = 1\ninertia = 0.1\ncom = 0.1\nlength = 0.4\n"
CODE = """import natloco_jax as nl

chain = nl.two_segment(k4=3.0)
number, lossy = 3, nl.equip(nl.two_segment(), lambda shape, velocity: velocity)

def build(k4=10.0):
    return nl.two_segment(k4=k4)

def broken():
    return 1 / 0

if __name__ == "__main__":
    raise SystemExit("run as a script")
"""
STUDY = '[atlas]\nspeed = 1\n[[vary]]\nparameter = "k4"\nmin = 1\nmax = 2\ncount = 2\n'


@pytest.fixture(autouse=True)
def in_a_new_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.py").write_text(CODE)


def columns(path):
    with open(path) as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, np.array(rows, float).T, strict=True))


def refusal(line, capsys):
    assert run(line.split()) == 2 and not Path("results").exists()
    (said,) = capsys.readouterr().err.splitlines()
    return said


def test_a_run_from_rest():
    assert run(["simulate", "twistcar", "--duration", "10.1", "--frequency", "2"]) == 0
    table = columns("results/twistcar-simulate/motion.csv")
    assert list(table)[:6] == ["time", "x", "y", "heading", "joint1", "rate1"]
    time = table["time"]
    assert time[-1] == 10.1 and np.diff(time).max() < 0.5 / 50
    np.testing.assert_allclose(table["joint1"], 0.5 * np.sin(4 * np.pi * time), atol=1e-8)
    np.testing.assert_allclose(table["rate1"], 2 * np.pi * np.cos(4 * np.pi * time), atol=1e-7)
    work = np.trapezoid(table["torque1"] * table["rate1"], time)
    assert work == pytest.approx(table["work"][-1], rel=1e-3)
    gained = table["energy"] - table["energy"][0]
    np.testing.assert_allclose(gained, table["work"] - table["losses"], atol=1e-6)
    with Image.open("results/twistcar-simulate/motion.png") as figure:
        assert np.asarray(figure).std() > 10


def test_straight_motion_from_a_state_of_a_python_mechanism():
    line = "simulate mine.py:build --duration 3 --state 0,-2,0,0 --samples 4 --no-figures"
    assert run(line.split()) == 0
    table = columns("results/mine-build-simulate/motion.csv")
    np.testing.assert_allclose([table["x"], table["v"]], [[0, -2, -4, -6], [-2] * 4], atol=1e-9)


def test_a_run_that_stops_keeps_its_samples(capsys, monkeypatch):
    whole = nl.simulate(nl.two_segment(), [0, 1, 0, 0], [0.0, 0.5])

    def stop(*_, **__):
        error = nl.SimulationError("more")
        error.trajectory, error.reason = whole, "the simulation stops at time 0.7"
        raise error

    monkeypatch.setattr(nl, "simulate", stop)
    assert run(["simulate", "2seg", "--duration", "2", "--samples", "5", "--no-figures"]) == 1
    assert capsys.readouterr().err == "natloco: the simulation stops at time 0.7\n"
    assert columns("results/2seg-simulate/motion.csv")["time"].tolist() == [0, 0.5]


def wheels(*places):
    return "".join(f"[[wheel]]\nbody = {b}\nat = {at}\nangle = {a}\n" for b, at, a in places)


@pytest.mark.parametrize(
    ("text", "place", "mend"),
    [
        (f"{BODY}{BODY}parent = 3\n{BODY}", "line 11: body2.parent", "hang it on"),
        (f"{BODY}[[wheel]]\nbody = 4", "line 7: wheel1.body", "from 1 to 1"),
        (BODY * 2 + "[[motor]]\njoint = 1\ntorque = 1\n" * 2, "line 15: motor2.joint", "keep one"),
        (BODY + wheels((1, 0, 0), (1, 1, 0), (1, 0, 1)), "line 14: wheel3 locks", "Remove it"),
        (
            BODY * 2 + wheels((1, 0, 0), (1, 1, 0), (2, 1, 0)) + "[[motor]]\njoint = 1\nangle = 1",
            "line 25: motor1.angle fights",
            "a torque instead",
        ),
        ('model = "gone.urdf"', "line 1: model names 'gone.urdf'", "give its path"),
    ],
    ids=["loop", "no body", "two motors", "locked", "fight", "no model"],
)
def test_a_bad_robot_gets_one_line_with_its_place_and_mend(capsys, text, place, mend):
    Path("robot.toml").write_text(text)
    said = refusal("simulate robot.toml --duration 1 --frequency 1", capsys)
    assert f"robot.toml, {place}" in said and mend in said


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("simulate twistcar --duration 1", "add --frequency"),
        ("simulate twistcar --duration 1 --frequency -1", "positive"),
        ("simulate 2seg --duration 0", "positive"),
        ("simulate 2seg --duration 1 --samples 1", "from 2"),
        ("simulate 2seg --duration 1 --state 1,2", "delta1, v, omega, sigma1"),
        ("families gone.py:build", "gone.py: no such file"),
        ("families mine.py", "mine.py:NAME"),
        ("families mine.py:other", "choose from chain, lossy, build, broken"),
        ("families mine.py:number", "name a mechanism"),
        ("follow mine.py:broken", "mine.py, line 10: ZeroDivisionError"),
    ],
)
def test_bad_arguments_claim_no_folder(capsys, line, message):
    assert message in refusal(line, capsys)


@pytest.mark.parametrize(
    "line",
    ["follow {} --parameter body2.damping", "sensitivity {} --speeds 1 --parameters motor1.torque"],
)
def test_natural_gaits_are_not_studied_by_what_they_ignore(capsys, data, line):
    Path("robot.toml").write_text((data / "v2" / "robot.toml").read_text())
    assert "changes no natural gait" in refusal(line.format("robot.toml"), capsys)


def test_python_is_run_only_where_the_command_line_names_it(capsys):
    assert split_name(r"C:\robots\mine.py:build") == (Path(r"C:\robots\mine.py"), "build")
    assert split_name(r"C:\robots.py\mine.toml") is None
    assert mechanism_of("mine.py:chain").parameters["body2.k4"] == 3
    Path("marks.py").write_text("open('ran', 'w').close()\nif True\n")
    assert "marks.py, line 2: SyntaxError" in refusal("families marks.py:robot", capsys)
    Path("marks.py").write_text("open('ran', 'w').close()\n")
    Path("study.toml").write_text(f'mechanism = "marks.py:robot"\n{STUDY}')
    assert "study.toml, line 1" in refusal("atlas study.toml", capsys)
    with pytest.raises(nl.InputError, match="only from the command line"):
        nl.load_mechanism("marks.py:robot")
    plan = nl.load_study("study.toml", source_of("mine.py:build")).plan
    assert plan.architecture(1).parameters["body2.k4"] == 2 and not Path("ran").exists()


def test_a_python_result_is_given_its_code_on_the_command_line(two, capsys):
    nl.save(dataclasses.replace(two, mechanism=mechanism_of("mine.py:lossy")), "own.nc")
    assert "--mechanism file.py:NAME" in refusal("animate own.nc", capsys)
    assert "its loss functions" in refusal("plot own.nc --mechanism mine.py:build", capsys)
    nl.save(dataclasses.replace(nl.load("own.nc"), families=()), "none.nc")
    assert run(["verify", "none.nc"]) == 2
    assert run(["verify", "none.nc", "--mechanism", "mine.py:lossy"]) == 0
